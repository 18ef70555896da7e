"""Estimates and limits for a batch of many small fits at once. Each fit is a *member* of the batch.

Only Wald's method and Newton's method for profile limits are batched. Any result that needs more,
or that would come with a warning, is NaN, and that member is then fitted by itself.
"""
