"""Checks of a fit, and values within each row's interval."""
