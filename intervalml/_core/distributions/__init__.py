"""The fitted-distribution seam, and location-scale distributions."""
