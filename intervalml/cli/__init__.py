"""The ``intervalml`` command: arguments in, text out.

A flag is declared in `arguments` and used in `fitting`. `spellings` matches what was typed to a
file's columns, and `messages` turns the keywords in the library's messages into flags.
"""

from .commands import main

__all__ = ["main"]
