"""Confidence limits: one module for each method, and `estimates`, which chooses."""
