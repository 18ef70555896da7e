"""A baseline that is any rising step function, as in Cox's model. Start at `model`."""
