"""The expressions inside a formula: from R's or Python's spelling to a value for each row."""
