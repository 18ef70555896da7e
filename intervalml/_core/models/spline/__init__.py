"""A flexible baseline: a rising spline in log t takes the place of log t. Start at `model`."""
