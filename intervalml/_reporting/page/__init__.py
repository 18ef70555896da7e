"""Gathers what the report says of a fit, for the page to lay out."""

from .gather import write_report
from .methods import differing

__all__ = ["differing", "write_report"]
