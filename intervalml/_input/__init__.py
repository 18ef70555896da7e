"""Formulas, bounds, reported text, ranges and files. All end in rows."""
