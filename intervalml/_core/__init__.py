"""The mathematics, on arrays alone, with no pandas or statsmodels. Start reading at `model`."""
