"""The command's way in. Nothing slow loads until the flags have been read."""

from __future__ import annotations

import argparse
import gc
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any

from .._errors import collect
from .._progress import Task
from .._report.text.exports import one_line
from .arguments import make_parser
from .messages import with_flags


def _load(command: str, owns_process: bool) -> Callable[[argparse.Namespace, Any], str]:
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
    return {"fit": fitting.fit, "compare": fitting.rank, "table": fitting.tabulate}[command]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``intervalml`` command, which prints its results. See :doc:`/reference/command`.

    Parameters
    ----------
    argv : list of str, optional
        The words after the command's name. The default is the process's own.

    Returns
    -------
    int
        The exit status: 0, or 1 for any error after the flags were parsed, or 130 if interrupted.

    Raises
    ------
    SystemExit
        With the status 2 if the flags cannot be parsed, and 0 after ``--help`` or ``--version``.

    Examples
    --------
    >>> from intervalml.cli import main
    >>> main(["fit", "leukemia", "Surv(weeks, relapsed) ~ 1", "--format", "csv"])
    term,estimate,se,z,p,lower,upper,method
    Intercept,3.356...
    0
    """
    owns_process = argv is None  # otherwise a program has called it, whose settings must stay
    try:
        with redirect_stdout(io.StringIO()) if owns_process else nullcontext() as shown:
            arguments = make_parser().parse_args(argv)
    except SystemExit:  # argparse says nothing if it cannot print the help
        if shown is not None and shown.getvalue() and _print(shown.getvalue(), owns_process):
            return 1
        raise
    arguments.line = ["intervalml", *(sys.argv[1:] if argv is None else argv)]
    try:  # first, so that what libraries warn of as they load is not taken for the fit's
        run = _load(arguments.command, owns_process)
    except KeyboardInterrupt:
        return 130
    with collect() as caught, _libraries_warnings(caught) if owns_process else nullcontext():
        try:
            with Task("Working"):
                text, failure = run(arguments, caught), None
        except (ValueError, TypeError, ImportError, OSError, MemoryError) as error:
            text, failure = "", str(error) or type(error).__name__
        except KeyboardInterrupt:
            return 130
    for message in caught:
        _say("warning", message)
    if failure is not None:
        _say("error", failure)
        return 1
    return _print(text, owns_process)


@contextmanager
def _libraries_warnings(caught: dict[str, type[Warning]]) -> Iterator[None]:
    """They join the package's own. This sets the filters of every thread."""

    def keep(message: Warning | str, category: type[Warning], *_: Any) -> None:
        caught[str(message)] = category

    with warnings.catch_warnings():
        warnings.simplefilter("default")
        warnings.showwarning = keep  # type: ignore[assignment]
        yield


def _say(kind: str, message: str) -> None:
    print(f"intervalml: {kind}: {one_line(with_flags(message))}", file=sys.stderr)


def _print(text: str, owns_process: bool) -> int:
    """Print the results, and give the exit status."""
    out = sys.stdout
    if out is None or getattr(out, "closed", False):
        _say("error", "The output could not be written: it is closed.")
        return 1
    if owns_process and isinstance(out, io.TextIOWrapper) and out.encoding == "ascii":
        out.reconfigure(encoding="utf-8")
    encoding = getattr(out, "encoding", None) or "utf-8"
    try:
        print(text.rstrip("\n").encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        if out is sys.__stdout__ and (owns_process or isinstance(error, BrokenPipeError)):
            # What is left in the buffer would fail again as Python exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # a reader such as head has had enough
            _say("error", f"The output could not be written: {error.strerror or error}.")
            return 1
    return 0
