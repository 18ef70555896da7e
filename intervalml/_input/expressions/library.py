"""The names that a formula knows without being told, and advice for some that it does not."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ..._errors import DataError, listing
from .calls.summaries import SUMMARIES
from .functions import OF_A_COLUMN, OF_COLUMNS, condition, sequence
from .operators import is_in
from .transforms import TRANSFORMS

FUNCTIONS: dict[str, Any] = {
    **OF_A_COLUMN,
    **OF_COLUMNS,
    **SUMMARIES,
    "_in_": is_in,
    "_to_": sequence,
    "_condition_": condition,
    "_no_blanks_": lambda x: x.astype(object).where(x.notna(), ""),
}
PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
VALUES: dict[str, Any] = {
    **PATSY,
    **{"np": np, "pd": pd, "pi": np.pi, "Inf": np.inf, "NA": np.nan, "NaN": np.nan, "NULL": None},
    **{"TRUE": True, "T": True, "FALSE": False, "F": False, "NA_real_": np.nan},
}
# These win over the caller's names, among which `log` is often a logger and `C` a matrix.
RESERVED = ("C", "I", "c", "factor", "log", "log2", "log10", "log1p", "exp", "sqrt")

# These are patsy's or Python's too. What the others give is R's, and R counts it from 1.
SHARED = ("C", "I", "bs", "scale", "abs", "round", "min", "max", "sum")

_RANDOM_EFFECTS = "For a normal random effect on the location, use (1 | g)."
_SCALE_MODEL = (
    'For a scale, and so a Weibull shape, that depends on g, use strata(g) or scale_formula="~ g".'
)
UNPENALISED = (
    "For a curve that interacts or has no penalty, use ns(x, df=4), as in ns(x, df=4) * g."
)
SURFACE = "For a surface with no penalty, use ns(x, df=3) * ns(z, df=3)."
_CENSORED_COVARIATE = (
    "A covariate needs one value in each row. For a censored one, first fit it as a response, "
    "with the other variables on the right. Then use each column of that fit's impute() as the "
    "covariate, and pool the fits."
)
# The functions that a left side can call, with advice for one that is called anywhere else.
FORMS = {
    **dict.fromkeys(["Interval", "Surv", "Censored", "Reported"], _CENSORED_COVARIATE),
    "Rounded": "For a rounded covariate, use the column itself.",
    "Range": "For a covariate of a study, use one of its statistics, such as its median.",
    "Delay": "For a delay as a covariate, subtract its start from its end.",
}
ADVICE = {
    **FORMS,
    **dict.fromkeys(["frailty", "frailty.gaussian", "frailty.gamma"], _RANDOM_EFFECTS),
    **dict.fromkeys(["shape", "sdlog", "sigma"], _SCALE_MODEL),
    **dict.fromkeys(["ti", "t2"], SURFACE),
    "rcs": "For a restricted cubic spline with k knots, use ns(x, df=k - 1).",
    "format": "For a part of a date, use as.Date(x).dt.year or as.Date(x).dt.month.",
    "tt": "There are no effects that change with time.",
}
CONTRASTS = {
    f"contr.{name.lower()}": f"For that contrast, write C(x, {name})."
    for name in ("Sum", "Helmert", "Poly", "Treatment")
}
KNOWN = [
    *(name for name in {**FUNCTIONS, **TRANSFORMS, **PATSY} if " " not in name and name[0] != "_")
]


def _signature(name: str) -> inspect.Signature:
    """The arguments that one of our functions takes. Those that start with _ are not the user's."""
    function = TRANSFORMS[name]().arguments if name in TRANSFORMS else FUNCTIONS[name]
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([x for x in parameters if not x.name.startswith("_")])


SIGNATURES = {name: _signature(name) for name in {**FUNCTIONS, **TRANSFORMS}}


def check_arguments(name: str, spelt: str, n_positional: int, keywords: list[str]) -> None:
    """Refuse a call of one of our functions that has an argument which it does not take."""
    signature = SIGNATURES[name]
    try:
        signature.bind(*range(n_positional), **dict.fromkeys(keywords))
    except TypeError as error:
        if name == "s" and (n_positional > 1 or "by" in keywords):
            what = "one column, and then k by name, as in s(x, k=10)"
            raise DataError(f"Cannot compute s(): it takes {what}. {UNPENALISED}") from None
        if name == "pspline" and {"method", "caic"} & set(keywords):
            raise DataError(
                "Cannot compute pspline(): it does not choose its df. For that, use s(x)."
            ) from None
        unknown = [word for word in keywords if word not in signature.parameters]
        why = f"the argument {_in_r(unknown[0])!r} is not known" if unknown else str(error)
        known = [_in_r(word) for word in signature.parameters]
        raise DataError(
            f"Cannot compute {spelt}(): {why}. Here it takes {listing(known, 12)}. Give all but "
            "the first by name, or compute the term as a column of the data."
        ) from None


def _in_r(argument: str) -> str:
    has_no_dot = argument in ("include_intercept", "lower_bound", "upper_bound", "ordered_result")
    return argument if has_no_dot else argument.rstrip("_").replace("_", ".")


def identifier(name: str) -> str:
    """What one of our names is called in a bound tree."""
    return "_own_" + name.replace(".", "_")


BY_IDENTIFIER = {identifier(name): value for name, value in {**VALUES, **FUNCTIONS}.items()}
