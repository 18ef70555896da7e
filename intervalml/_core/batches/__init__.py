"""Many small data sets of one model, fitted together.

A *batch* holds its data sets one after another, and they are its *members*. Each has its own basis
and its own theta. Only easy members are fitted here: the rest are left to the careful search.
"""
