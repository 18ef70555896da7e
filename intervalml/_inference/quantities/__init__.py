"""Functions of the parameters, written against a row's fitted distribution."""
