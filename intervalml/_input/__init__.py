"""The way in: a table, then observations and designs, then rows for the core."""
