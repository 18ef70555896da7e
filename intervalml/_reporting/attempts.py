"""Several families fitted in turn, where some may fail."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from .._errors import collect
from .._parts.protocol import Fitted
from .._progress import progress


class Attempt(NamedTuple):
    name: Any
    fitted: Fitted | None  # None unless the fit converged
    warnings: dict[str, type[Warning]]
    reason: str = ""  # why there is no fit
    error: ValueError | None = None


def attempts(classes: Mapping[Any, Any], fit: Callable[[Any], Fitted]) -> Iterator[Attempt]:
    """Fit them one at a time, so that only one fit's rows need be in memory."""
    for name, cls in progress(list(classes.items()), "Fitting"):
        try:
            with collect() as caught:
                fitted = fit(cls)
        except ValueError as error:
            yield Attempt(name, None, {}, str(error), error)
            continue
        if fitted.results.converged:
            yield Attempt(name, fitted, caught)
        else:
            yield Attempt(name, None, {}, fitted.warnings[-1])
