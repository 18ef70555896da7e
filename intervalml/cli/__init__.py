"""The ``intervalml`` command: arguments in, text out."""

from .commands import main

__all__ = ["main"]
