"""From a fit to estimates, limits and tests, through the two seams of the core."""
