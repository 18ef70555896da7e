"""Estimates and limits for every member of a batch at once.

Whatever is not plain is given as NaN, and that member is then left to be fitted by itself.
"""
