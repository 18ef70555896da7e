"""Gathers what the report says of a fit, for the page to lay out."""

from .gather import write_report

__all__ = ["write_report"]
