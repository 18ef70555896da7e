"""Confidence limits. A method is named in `request`, chosen in `estimates`, and has a module.

`peak`, `constrained` and `profile_walk` are parts of the `profiler`, and `adjusted_root` is one of
`adjusted`. `sandwich` is a covariance, not a method.
"""
