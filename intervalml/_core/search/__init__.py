"""Newton's method, its starts, and whether a maximum exists."""
