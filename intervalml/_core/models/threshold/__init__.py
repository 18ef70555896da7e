"""A threshold below which no value can lie: ``g(Y) = log(Y - threshold)``."""
