"""The fitted-distribution seam: what a fit says of each row, whatever its kind of model.

A new family needs nothing here. It is a law in `laws`, and a class in `intervalml.models`.
"""
