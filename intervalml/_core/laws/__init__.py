"""Standard laws: the mathematics of Z in ``g(Y) = location + scale * Z``.

A new law goes here, but the list of families is in `intervalml.models`. `family` is only the record
that joins a law to a transform.
"""
