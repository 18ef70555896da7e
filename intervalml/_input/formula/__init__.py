"""A formula and a table to bounds and designs."""
