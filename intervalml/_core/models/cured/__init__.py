"""A share that never fails: a wrapper that mixes any model with "never". Start at `model`."""
