"""Laws, the likelihood and its optimiser. Arrays only: no pandas or statsmodels."""
