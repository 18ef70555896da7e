"""Random effects: a wrapper that integrates any model over a group. Start at `model`."""
