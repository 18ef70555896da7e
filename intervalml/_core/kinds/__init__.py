"""Kinds of model. Each pairs a likelihood with a fitted distribution."""
