"""Estimates, limits and tests from distributions that are step functions."""
