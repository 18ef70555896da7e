"""The search for a maximum, which is the same for every model. Start reading at `solve`."""
