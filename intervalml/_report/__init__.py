"""Fits as text, plots and a page. Everything here is given plain records."""
