"""The command's way in. Nothing slow loads until the flags have been read."""

from __future__ import annotations

import argparse
import gc
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from .._report.text.exports import one_line
from .arguments import make_parser
from .messages import with_flags


def _load(command: str, owns_process: bool) -> Callable[[argparse.Namespace, list[Any]], str]:
    if command == "datasets":
        from . import bundled  # deferred: the help needs no pandas

        return bundled.show
    # Searching the libraries' objects for garbage, as they load and again at exit, would take a
    # sixth of a small fit's run. The collector of a program that calls `main` is not ours to set.
    pauses = owns_process and gc.isenabled()
    if pauses:
        gc.disable()
    try:
        from . import fitting  # deferred: the help needs no statsmodels
    finally:
        if pauses:
            gc.freeze()
            gc.enable()
    return {"fit": fitting.fit, "compare": fitting.rank}[command]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = make_parser().parse_args(argv)
    arguments.line = ["intervalml", *(sys.argv[1:] if argv is None else argv)]
    try:  # first, so that what libraries warn of as they load is not taken for the fit's
        run = _load(arguments.command, owns_process=argv is None)
    except KeyboardInterrupt:
        return 130
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        try:
            text, failure = run(arguments, caught), None
        except (ValueError, TypeError, ImportError, OSError, MemoryError) as error:
            text, failure = "", str(error) or type(error).__name__
        except KeyboardInterrupt:
            return 130
    for message in dict.fromkeys(str(each.message) for each in caught):
        print(f"intervalml: warning: {one_line(with_flags(message))}", file=sys.stderr)
    if failure is not None:
        print(f"intervalml: error: {one_line(with_flags(failure))}", file=sys.stderr)
        return 1
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = "utf-8" if sys.stdout.encoding == "ascii" else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        print(text.rstrip("\n"), flush=True)
    except BrokenPipeError:  # as when piped to head
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
