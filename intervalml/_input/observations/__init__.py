"""Checked rows, with their weights and labels."""
