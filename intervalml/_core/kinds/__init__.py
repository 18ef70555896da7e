"""Kinds of model, as against families. Each pairs a likelihood with a fitted distribution."""
