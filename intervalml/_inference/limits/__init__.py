"""Confidence limits. Each method has a module, and `estimates` calls the one that is requested.

`profiling` holds the parts of `profiler`, and `adjusted_root` is a part of `adjusted`. `sandwich`
is a covariance, not a method.
"""
