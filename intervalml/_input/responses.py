"""The left side of a formula, as bounds."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.laws import Array
from .._errors import DataError, check_choice, listing, warn
from .algebra import spelling
from .columns import as_typed, kind_of, plain
from .expressions.binding import Scope
from .expressions.expression import Expression
from .expressions.operators import unboxed
from .expressions.tokens import Token, as_call, keyword_of, written
from .ranges import Studies, from_summaries
from .table import Table
from .values import events
from .values.reported import Reading, stated_mark, survey


@dataclass(frozen=True)
class Bounds:
    """Each row's interval. An open end is infinite, and a missing row is NaN."""

    lower: Array
    upper: Array
    entry: Array | None = None
    studies: Studies | None = None  # if set, the bounds are each study's outermost statistics
    limits: Array | None = None  # n x 2: where each value would be censored
    implied: bool = False  # the bounds were worked out, so one may reach below what is possible


def open_ends(lower: Array, upper: Array, implied: bool = False) -> Bounds:
    lower, upper = np.fmax(lower, -np.inf), np.fmin(upper, np.inf)
    blank = (lower == -np.inf) & (upper == np.inf)
    if blank.any():
        lower[blank] = upper[blank] = np.nan
    return Bounds(lower, upper, implied=implied)


def of_studies(studies: Studies) -> Bounds:
    return Bounds(studies.values[:, 0], np.fmax.reduce(studies.values, axis=1), studies=studies)


def _unless(missing: Array, lower: Array, upper: Array, entry: Array | None = None) -> Bounds:
    return Bounds(np.where(missing, np.nan, lower), np.where(missing, np.nan, upper), entry)


class _Forms:
    """The functions that a left side can call. Their signatures are the public ones."""

    def __init__(self, table: Table, evidence: set[Any]) -> None:
        self.table, self.evidence = table, evidence

    def _amounts(self, value: Any, what: str) -> Array:
        """Numbers on the response's scale, which flags are not."""
        if isinstance(value, bool) or (isinstance(value, pd.Series) and kind_of(value) == "truth"):
            raise DataError(f"{what} is True and False, but must be numbers. {_FLAGS_GO_IN_SURV}")
        return self.table.numbers(value, what)

    def Interval(self, lower: Any, upper: Any) -> Bounds:
        amounts = self._amounts
        return open_ends(amounts(lower, "The lower bound"), amounts(upper, "The upper bound"))

    def Surv(
        self, time: Any, time2: Any = None, event: Any = None, type: str | None = None
    ) -> Bounds:
        if type is not None:
            check_choice("type", type, ["right", "left", "interval", "interval2", "counting"])
        given = 1 + (time2 is not None) + (event is not None)
        type = type or ("counting" if given == 3 else "right")
        needed = {"interval2": [2], "interval": [3], "counting": [3]}.get(type, [1, 2])
        if given not in needed:
            raise ValueError(f'Surv with type="{type}" takes {needed[-1]} columns, not {given}.')
        if type == "interval2":
            return self.Interval(time, event if time2 is None else time2)
        time = self._amounts(time, "The time")
        if type == "interval":
            return self._coded(time, self._amounts(time2, "The second time"), event)
        entry = None
        if type == "counting":
            entry, time, time2 = time, self._amounts(time2, "The stop time"), None
            self.table.refuse(
                time <= entry, "The stop time is not after the start", "Correct or remove them."
            )
        event = time2 if event is None else event
        happened = events.happened(
            1 if event is None else event,
            self.table,
            set() if event is None else self.evidence,
            type != "left",
        )
        missing = np.isnan(time) | np.isnan(happened) | (entry is not None and np.isnan(entry))
        if type == "left":
            return _unless(missing, np.where(happened == 1, time, -np.inf), time)
        return _unless(missing, time, np.where(happened == 1, time, np.inf), entry)

    def _coded(self, first: Array, second: Array, event: Any) -> Bounds:
        code = self.table.numbers(event, "The event code")
        self.table.refuse(
            ~np.isin(code, [0, 1, 2, 3]) & ~np.isnan(code),
            "The event code is unknown",
            "Use 0 for right-censored, 1 for exact, 2 for left-censored and 3 for an interval.",
        )
        upper = np.select([code == 0, code == 3], [np.inf, second], first)
        missing = np.isnan(first) | np.isnan(upper) | np.isnan(code)
        return _unless(missing, np.where(code == 2, -np.inf, first), upper)

    def Censored(self, y: Any, left: Any = None, right: Any = None) -> Bounds:
        y = self._amounts(y, "The value")
        left = np.fmax(self._limit(left, y, "The left limit"), -np.inf)
        right = np.fmin(self._limit(right, y, "The right limit"), np.inf)
        self.table.refuse(
            left >= right, "The left limit is not below the right limit", "Correct the limits."
        )
        lower = np.where(y <= left, -np.inf, np.minimum(y, right))
        bounds = _unless(np.isnan(y), lower, np.where(y >= right, np.inf, np.maximum(y, left)))
        return replace(bounds, limits=np.column_stack([left, right]))

    def _limit(self, given: Any, y: Array, what: str) -> Array:
        if given is None:
            return np.full(len(y), np.nan)
        limit = self._amounts(given, what)
        if np.ndim(given) and limit.any() and not limit.all() and np.isin(limit, [0, 1]).all():
            warn(f"{what} is all 0 and 1, which are taken as limits. {_FLAGS_GO_IN_SURV}")
        # One of the two may have been float32 before it came to us.
        with np.errstate(over="ignore"):
            near = np.flatnonzero((y != limit) & (y.astype("f4") == limit.astype("f4")))
        at = near[(as_typed(y[near]) == limit[near]) & (y[near].astype("f4") == y[near])]
        also = near[(as_typed(limit[near]) == y[near]) & (limit[near].astype("f4") == limit[near])]
        limit = limit.copy()
        limit[at], limit[also] = y[at], y[also]
        return limit

    def Rounded(self, y: Any, step: Any) -> Bounds:
        y, step = self._amounts(y, "The value"), self._amounts(step, "The step")
        self.table.refuse(
            (step < 0) | np.isinf(step),
            "The step is negative or infinite",
            "Use 0 for no rounding.",
        )
        return Bounds(y - step / 2, y + step / 2, implied=True)

    def Reported(
        self,
        text: Any,
        decimal: str | None = None,
        rounding: str = "nearest",
        limit: Any = None,
        qualifier: Any = None,
        significant: int | None = None,
        dilution: float | None = None,
        units: Any = None,
        to: str | None = None,
    ) -> Bounds:
        reading = Reading(decimal, rounding, significant, dilution, units, to)
        lower, upper = reading.bounds(self.table, text, limit, qualifier, self.evidence)
        return Bounds(lower, upper, implied=True)

    def Range(
        self,
        minimum: Any = None,
        maximum: Any = None,
        n: Any = None,
        median: Any = None,
        q1: Any = None,
        q3: Any = None,
        likelihood: str | None = None,
        scale: Any = None,
        step: Any = None,
    ) -> Bounds:
        if n is None:
            raise TypeError("A range needs n, the number of values in each study.")
        statistics = [minimum, q1, median, q3, maximum]
        return of_studies(from_summaries(self.table, statistics, n, likelihood, step))

    def bare(self, y: Any) -> Bounds:
        y = plain(y) if np.ndim(y) == 1 else self.table.numbers(y, "The response")
        if y.ndim == 2 and y.shape[1] == 2:
            return self.Interval(y[:, 0], y[:, 1])
        if y.shape != (len(self.table),) or y.dtype.kind == "b":
            raise DataError("The response must be one number, or one interval, for each row.")
        if isinstance(y.dtype, pd.CategoricalDtype):
            values = y.cat.categories
        else:
            values = y.dropna() if y.dtype == object else y
        content = pd.api.types.infer_dtype(values)
        if content in ("string", "mixed", "mixed-integer"):
            return self.Reported(y)
        if content == "interval":
            codes, intervals = pd.factorize(y)
            ends = np.array([*((each.left, each.right) for each in intervals), (np.nan, np.nan)])
            lower, upper = self.table.numbers(ends[codes], "An interval").T
            return open_ends(lower, upper, implied=True)
        y = np.array(self.table.numbers(y, "The response"))
        return Bounds(y, y)


FORMS = ("Interval", "Surv", "Censored", "Rounded", "Reported", "Range")
_FLAGS_GO_IN_SURV = (
    'For a flag that marks a non-detect, use Surv(y, !flag, type="left"), and for one that marks a '
    "survivor, Surv(y, !flag)."
)


def read_endog(endog: Any, table: Table) -> Bounds:
    """Bounds from n values, or from n x 2 bounds, that are lined up with the table."""
    if endog.ndim == 2 and endog.shape[1] == 1:
        endog = table.align(endog.iloc[:, 0] if hasattr(endog, "iloc") else endog[:, 0], "endog")
    return _Forms(table, stated_mark(endog, getattr(endog, "name", None))).bare(endog)


@dataclass(frozen=True)
class Response:
    text: str
    form: str
    arguments: dict[str, Expression]

    @classmethod
    def parse(cls, tokens: Sequence[Token], scope: Scope) -> Response:
        form, arguments = "bare", {"y": tokens}
        name, given = as_call(tokens) or ("", [])
        if name.capitalize() in FORMS and (name in FORMS or name not in scope.names):
            check_choice("function", name, FORMS)
            form, arguments = name, _bind(name, given)
        expressions = {key: scope.expression(spelling(each)) for key, each in arguments.items()}
        return cls(written(tokens), form, expressions)

    def changed(self, change: Callable[[Expression], Expression]) -> Response:
        return replace(self, arguments={key: change(x) for key, x in self.arguments.items()})

    @property
    def columns(self) -> list[Any]:
        return [name for each in self.arguments.values() for name in each.columns.values()]

    @property
    def _text_key(self) -> str:
        return {"bare": "y", "Reported": "text"}.get(self.form, "")

    @property
    def written(self) -> list[Any]:
        """The columns whose digits matter."""
        expression = self.arguments.get(self._text_key)
        return list(expression.columns.values()) if expression and expression.is_column else []

    def _may_be_blank(self, key: str) -> bool:
        """Whether a blank in this argument leaves the row in, as an open end does."""
        if self.form == "Surv" and "type" in self.arguments:
            return self.arguments["type"].constant() == "interval2"
        return self.form in ("Interval", "Range") or key in ("left", "right", "limit")

    def _value(self, key: str, table: Table) -> Any:
        expression = self.arguments[key]
        if key == "text" and self.written:
            column = table.written(*self.written)
            is_float = column.dtype.kind == "f"
            return plain(column) if is_float or isinstance(column.dtype, pd.SparseDtype) else column
        if expression.columns and not len(table):
            return pd.Series(np.empty(0), table.index)
        value, undefined = expression.evaluate(table, self._may_be_blank(key))
        if undefined is not None:  # a blank would be taken for an open end
            table.refuse(undefined, f"{expression.text} is not a number", "Correct or remove them.")
        value = unboxed(value)
        if (
            expression.is_column
            or isinstance(value, dict)
            or not (expression.columns or np.ndim(value))
        ):
            return value
        return table.option(value, expression.text) if np.ndim(value) else value

    def survey(self, table: Table) -> set[Any]:
        """What the whole column shows about its own coding, which a few of its rows may not."""
        key = next((x for x in (self._text_key, "event", "time2") if x in self.arguments), None)
        kind = self.arguments["type"].constant() if "type" in self.arguments else ""
        if key is None or kind in ("interval", "interval2") or not len(table):
            return set()
        expression = self.arguments[key]
        values = (
            table.written(*expression.columns.values())
            if expression.is_column
            else unboxed(expression.learnt_from(table).evaluate(table).data)
        )
        if self.form != "Surv":
            is_text = np.ndim(values) == 1 and getattr(values, "dtype", np.dtype(int)).kind in "OU"
            stated = (stated_mark(table.frame, name) for name in expression.columns.values())
            return survey(values).union(*stated) if is_text else set()
        return events.survey(values)

    def read(self, table: Table, evidence: set[Any]) -> Bounds:
        values = {key: self._value(key, table) for key in self.arguments}
        return getattr(_Forms(table, evidence), self.form)(**values)


def _bind(form: str, arguments: list[list[Token]]) -> dict[str, Any]:
    signature = inspect.signature(getattr(_Forms, form))
    named = {name: each[2:] for each in arguments if (name := keyword_of(each))}
    try:
        bound = signature.bind(None, *(x for x in arguments if not keyword_of(x)), **named)
    except TypeError as error:
        known = listing(list(signature.parameters)[1:], 12)
        raise TypeError(f"{form}(): {error}. Its arguments are {known}.") from None
    return dict(list(bound.arguments.items())[1:])
