"""Maximum likelihood over rising step functions, for Turnbull's estimate and for a baseline.

Probability can lie only in certain intervals, the *cells*. A step function has a *height* after
each cell, and a *jump* in it. The cells whose jumps are not 0 are its *support*. Heights are
numbered from 1, and ``heights[0]`` is a constant 0 that stands before the first cell. Start at
`solver`.
"""
