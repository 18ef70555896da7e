"""The likelihood seam, and the likelihood of independent location-scale rows."""
