"""Observation schemes, and samples drawn through them."""
