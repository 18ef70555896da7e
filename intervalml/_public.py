"""What the package's public calls share: a full signature, short tracebacks, and progress."""

from __future__ import annotations

import dis
import inspect
import re
import sys
from collections.abc import Callable
from functools import cache, wraps
from types import TracebackType
from typing import Any, TypeVar, cast, get_type_hints

from . import _keywords
from ._errors import unknown_keyword
from ._progress import Task

F = TypeVar("F", bound=Callable[..., Any])

CALLER = 2  # A public call's caller is so many frames up: the first is the wrapper's.


def public(function: F) -> F:
    """Name the keywords behind ``**options``, and keep our own frames out of a refusal's traceback.

    A keyword that is given its default is treated as if it were left out.
    """
    signature, defaults = _spelt_out(inspect.signature(function))
    label = "Fitting" if function.__name__ in ("survreg", "fit") else "Working"

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for name in defaults.keys() & keywords.keys():
            if keywords[name] is defaults[name]:
                del keywords[name]
        try:
            with Task(label):
                return function(*arguments, **keywords)
        except (ValueError, TypeError) as error:
            unknown = [x for x in keywords if f"keyword argument {x!r}" in str(error)]
            if unknown and unknown[0] not in signature.parameters:
                # The function that met it knows only some of this call's keywords.
                known = [name for name in signature.parameters if name not in ("self", "cls")]
                raise unknown_keyword(unknown[0], known) from None
            if sys.flags.dev_mode or not _is_refusal(error):
                raise
            raise _shortened(error) from error.__cause__

    call.__signature__ = signature  # type: ignore[attr-defined]
    return cast(F, call)


def _spelt_out(signature: inspect.Signature) -> tuple[inspect.Signature, dict[str, Any]]:
    """Give the signature with the keywords of ``Unpack[...]``, and give those keywords' defaults.

    The annotations are left out, because nearly all are ``Any`` and they would crowd the help.
    """
    shown, defaults = [], {}
    for each in signature.parameters.values():
        if unpacked := re.fullmatch(r"Unpack\[(\w+)\]", str(each.annotation)):
            defaults = _defaults(unpacked[1])
        else:
            shown.append(each.replace(annotation=each.empty))
    only = inspect.Parameter.KEYWORD_ONLY
    shown += [inspect.Parameter(name, only, default=value) for name, value in defaults.items()]
    return inspect.Signature(shown), defaults


@cache
def _defaults(options: str) -> dict[str, Any]:
    hints = get_type_hints(getattr(_keywords, options), include_extras=True)
    return {name: getattr(hint, "__metadata__", [None])[0] for name, hint in hints.items()}


def _entries(error: BaseException) -> list[TracebackType]:
    found, entry = [], error.__traceback__
    while entry is not None:
        found.append(entry)
        entry = entry.tb_next
    return found


def _package_of(entry: TracebackType) -> str:
    return entry.tb_frame.f_globals.get("__name__", "").partition(".")[0]


def _is_refusal(error: BaseException) -> bool:
    """Whether a ``raise`` statement of ours made the error. Any other may be a fault to report."""
    origin = _entries(error)[-1]
    instruction = dis.opname[origin.tb_frame.f_code.co_code[origin.tb_lasti]]
    return _package_of(origin) == __package__ and instruction == "RAISE_VARARGS"


def _shortened(error: Exception) -> Exception:
    """Drop the frames of this package and of the standard library. A user's callback stays."""
    kept = None
    for entry in reversed(_entries(error)):
        package = _package_of(entry)
        if package != __package__ and package not in sys.stdlib_module_names:
            kept = TracebackType(kept, entry.tb_frame, entry.tb_lasti, entry.tb_lineno)
    return error.with_traceback(kept)
