"""Many one-dimensional integrals against the normal density at once, each to a stated error."""
