"""How many of the units that are still working will fail, with limits for that count."""
