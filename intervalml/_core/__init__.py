"""Arrays only, with no pandas or statsmodels. The seams are the ``protocol`` modules."""
