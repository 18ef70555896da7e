"""Matrices whose size is linear in the levels of a large factor. Start at `algebra`."""
