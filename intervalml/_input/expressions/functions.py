"""R's everyday functions, on plain columns. Each is given R's arguments, with _ for a dot."""

from __future__ import annotations

import functools
import re
import string
from collections.abc import Callable, Sized
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
from scipy import special

from ..._core.arrays import Array
from ..._errors import DataError, check_choice
from ..tables.columns import days_since_1970, plain
from ..tables.sizes import MAX_MADE_ROWS
from .factors import Factor, as_factor, label
from .operators import as_dates, as_truths, is_missing, kind, numbers, truths, unboxed

_POSIX_CLASSES = {
    **{"digit": "0-9", "upper": "A-Z", "lower": "a-z", "alpha": "A-Za-z", "alnum": "A-Za-z0-9"},
    **{"space": r"\s", "blank": r" \t", "punct": re.escape(string.punctuation)},
}
_SERIAL_DATES = 30_000  # days: from 1970 this is 2052, and in a spreadsheet 1982
_MAX_LEVELS = 10**6  # that a call lists. Only those that have rows become columns
_DAYS = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}


def of_numbers(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x: function(numbers(x))


def log(x: Any, base: float | None = None) -> Array:
    return np.log(numbers(x)) / (1.0 if base is None else np.log(base))


def absolute(x: Any) -> Any:
    return abs(numbers(x) if kind(x) == "truth" else x)


def rounded(x: Any, digits: int | None = None, ndigits: int | None = None) -> Any:
    places = digits if ndigits is None else ndigits
    return round(x, places) if isinstance(x, int | float) else np.round(_amounts(x), places or 0)


def _amounts(x: Any) -> Any:
    """Numbers, with whole ones left whole."""
    return x if kind(x) == "number" and not isinstance(x, Factor) else numbers(x)


def signif(x: Any, digits: int = 6) -> Array:
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"), [float])(numbers(x))


def combine(*values: Any) -> Any:
    """R's ``c``. Numbers give an array, so that arithmetic is element by element."""
    are_plain = all(isinstance(x, int | float | np.ndarray) and kind(x) == "number" for x in values)
    if values and are_plain:  # a sequence may be too long to go through one by one
        return np.concatenate([np.atleast_1d(x) for x in values])
    items = [item for value in values for item in (value if np.ndim(value) else [value])]
    return np.array(items) if all(kind(item) == "number" for item in items) else items


def sequence(
    start: float, to: float | None = None, by: float | None = None, *, n_rows: int = 0
) -> Array:
    """R's ``seq`` and ``:``. It may always have a value for each of the table's rows."""
    start, to = (1, start) if to is None else (start, to)
    by = (1 if to >= start else -1) if by is None else by
    length = np.trunc((to - start) / by + 1e-10) + 1  # R's allowance for rounding
    if length > max(MAX_MADE_ROWS, n_rows):
        raise DataError(
            f"the sequence would have {length:,.0f} values, and the limit is {MAX_MADE_ROWS:,}. "
            "Take a longer step, or test for a range with >= and <="
        )
    return start + by * np.arange(int(length))


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    chosen = numbers(as_truths(test))
    if isinstance(yes, Factor) or isinstance(no, Factor):
        raise DataError("R would take the factor's codes. Put factor() around the whole ifelse()")
    kinds = {kind(x) for x in (yes, no) if np.ndim(x) or not is_missing(x)}
    if kinds <= {"number", "truth"} and kinds != {"truth"}:
        stored = [np.asarray(x) for x in (yes, no)]
        if not all(each.dtype.kind == "i" for each in stored):
            stored = [numbers(x) for x in (yes, no)]
        found = np.where(chosen == 1, *stored)
        return np.where(np.isnan(chosen), np.nan, found) if np.isnan(chosen).any() else found
    yes, no = (
        np.asarray(x.astype(object) if hasattr(x, "index") and np.ndim(x) else x, object)
        for x in (yes, no)
    )
    return np.where(np.isnan(chosen), np.array(None), np.where(chosen == 1, yes, no))


def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    """NumPy's ``select``, with R's rule for a missing condition."""
    for test, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = ifelse(test, choice, default)
        default = plain(pd.Series(default)) if np.ndim(default) else default[()]
    return default


def _extreme(keeping: Any, skipping: Any) -> Callable[..., Any]:
    def extreme(*values: Any, na_rm: bool = False) -> Any:
        if any(kind(x) == "date" for x in values):
            stamps = [np.asarray(x, "datetime64[us]") for x in as_dates(*values)]
            return functools.reduce(skipping if na_rm else keeping, stamps)
        return functools.reduce(skipping if na_rm else keeping, map(numbers, values))

    return extreme


def as_text(x: Any) -> Any:
    x = unboxed(x)
    return x.astype(object).map(label, na_action="ignore") if np.ndim(x) else label(x)


def _of_text(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, *more: as_text(x).map(lambda text: function(text, *more), na_action="ignore")


def paste(*values: Any, sep: str = " ") -> Any:
    return functools.reduce(lambda a, b: a + sep + b, map(as_text, values))


def grepl(pattern: str, x: Any, ignore_case: bool = False, fixed: bool = False) -> Array:
    for name, characters in _POSIX_CLASSES.items():
        pattern = pattern if fixed else pattern.replace(f"[:{name}:]", characters)
    search = re.compile(re.escape(pattern) if fixed else pattern, re.I * ignore_case).search
    return np.array([isinstance(text, str) and bool(search(text)) for text in as_text(x)], bool)


def as_date(x: Any, format: str | None = None, origin: str | None = None) -> Any:
    x = as_text(x) if kind(x) == "number" and format is not None else x
    if kind(x) == "number":
        if origin is None and np.nanmin(numbers(x), initial=np.inf) > _SERIAL_DATES:
            raise DataError(
                "these may be a spreadsheet's dates. If so, add origin=\"1899-12-30\". For R's, "
                'add origin="1970-01-01"'
            )
        return pd.Timestamp(origin or "1970-01-01") + pd.to_timedelta(np.floor(x), "D")
    (dates,) = as_dates(x, format=format)
    return dates.dt.normalize() if np.ndim(dates) else dates.normalize()


def difftime(time1: Any, time2: Any, units: str = "days") -> Array:
    known = [name for name in _DAYS if name.startswith(units)]
    check_choice("units", known[0] if known else units, _DAYS)
    end, start = as_dates(time1, time2)
    return numbers(end - start) / _DAYS[known[0]]


def as_amounts(x: Any, units: str = "days") -> Array:
    """R's ``as.numeric`` of anything but a factor."""
    if kind(x) == "date":
        return days_since_1970(pd.Series(x))[slice(None) if np.ndim(x) else 0]
    check_choice("units", units, _DAYS)
    return numbers(x) if units == "days" else numbers(x) / _DAYS[units]


def categorical(data: Any, contrast: Any = None, levels: Any = None) -> Factor:
    """patsy's ``C``."""
    if isinstance(levels, Sized) and len(levels) > _MAX_LEVELS:
        raise DataError(f"at most {_MAX_LEVELS:,} levels can be listed. List those that occur")
    factor = as_factor(data)
    return factor._replace(contrast=contrast, levels=factor.levels if levels is None else levels)


def factor(x: Any, levels: Any = None, ordered: bool = False) -> Factor:
    return categorical(x, patsy.builtins.Poly if ordered else None, levels)


def relevel(x: Any, ref: Any) -> Factor:
    return as_factor(x)._replace(reference=ref)


def _summary(function: Callable[..., Any]) -> Callable[..., Any]:
    """A summary of the values that are present. Without ``na.rm``, R would give no fit at all."""

    def summary(x: Any, *more: Any, na_rm: bool = True, **options: Any) -> Any:
        values = pd.Series(unboxed(x)).dropna()
        if kind(values) != "date":
            values = pd.Series(_amounts(values))
        return function(values, *more, **options)

    return summary


def _over_all(name: str) -> Callable[..., Any]:
    def over_all(*values: Any, na_rm: bool = True) -> Any:
        each = [_summary(getattr(pd.Series, name))(x) for x in values]
        return getattr(pd.Series(each), name)()

    return over_all


def _quantile(x: pd.Series, probs: Any = (0, 0.25, 0.5, 0.75, 1), names: bool = False) -> Any:
    return x.quantile(probs).to_numpy() if np.ndim(probs) else x.quantile(probs)


def _mean(x: pd.Series, trim: float = 0) -> Any:
    if not 0 <= trim < 0.5:
        raise DataError("trim must be at least 0 and below 0.5")
    cut = int(len(x) * trim)
    return x.sort_values().iloc[cut:-cut].mean() if cut else x.mean()


# One value from a whole column. It is learnt from the fitted rows, and then applies to new ones.
SUMMARIES: dict[str, Callable[..., Any]] = {
    "mean": _summary(_mean),
    "median": _summary(lambda x: x.median()),
    "sd": _summary(lambda x: x.std()),
    "var": _summary(lambda x: x.var()),
    "IQR": _summary(lambda x: x.quantile(0.75) - x.quantile(0.25)),
    "quantile": _summary(_quantile),
    "length": lambda x: len(unboxed(x)),
    **{name: _over_all(name) for name in ("min", "max", "sum")},
}
# Any of their arguments may be a column.
OF_COLUMNS: dict[str, Callable[..., Any]] = {
    "ifelse": ifelse,
    "pmin": _extreme(np.minimum, np.fmin),
    "pmax": _extreme(np.maximum, np.fmax),
    "xor": lambda a, b: truths(
        numbers(as_truths(a)) != numbers(as_truths(b)), is_missing(a) | is_missing(b)
    ),
    "paste": paste,
    "paste0": functools.partial(paste, sep=""),
    "grepl": grepl,
    "difftime": difftime,
    "cbind": lambda *columns: np.column_stack([numbers(x) for x in columns]),
}
# Only their first argument is a column.
OF_A_COLUMN: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "as.vector": lambda x: x,
    "C": categorical,
    "factor": factor,
    "as.factor": factor,
    "droplevels": as_factor,
    "ordered": functools.partial(factor, ordered=True),
    "as.ordered": functools.partial(factor, ordered=True),
    "relevel": relevel,
    "c": combine,
    "seq": sequence,
    "is.na": is_missing,
    "is.finite": of_numbers(np.isfinite),
    "is.infinite": of_numbers(np.isinf),
    "as.logical": as_truths,
    "as.character": as_text,
    "as.Date": as_date,
    "log": log,
    "abs": absolute,
    "round": rounded,
    "signif": signif,
    "ceiling": of_numbers(np.ceil),
    "plogis": of_numbers(special.expit),
    "qlogis": of_numbers(special.logit),
    "pnorm": of_numbers(special.ndtr),
    "qnorm": of_numbers(special.ndtri),
    "tolower": _of_text(str.lower),
    "toupper": _of_text(str.upper),
    "trimws": _of_text(str.strip),
    "nchar": _of_text(len),
    "substr": _of_text(lambda text, start, stop: text[max(start, 1) - 1 : stop]),
    **{
        name: of_numbers(getattr(np, name))
        for name in (
            *("log2", "log10", "log1p", "exp", "expm1", "sqrt", "floor", "trunc", "sign"),
            *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
        )
    },
    **{
        f"a{name}": of_numbers(getattr(np, f"arc{name}"))
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
}
