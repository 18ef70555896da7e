"""survreg's model: ``g(Y) = location + scale * Z``. Start reading at `model`."""
