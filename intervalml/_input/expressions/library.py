"""The names that a formula knows without being told, and advice for some that it does not."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from .functions import OF_A_COLUMN, OF_COLUMNS, SUMMARIES, sequence
from .operators import is_in
from .transforms import TRANSFORMS

FUNCTIONS: dict[str, Any] = {
    **OF_A_COLUMN,
    **OF_COLUMNS,
    **SUMMARIES,
    "_in_": is_in,
    "_to_": sequence,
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

_RANDOM_EFFECTS = "For a normal random effect on the location, use (1 | g)."
_SCALE_MODEL = (
    'For a scale, and so a Weibull shape, that depends on g, use strata(g) or scale_formula="~ g".'
)
_SPLINE = "For a smooth effect, use ns(x, df=3), which has no penalty."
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
}
ADVICE = {
    **FORMS,
    **dict.fromkeys(["frailty", "frailty.gaussian", "frailty.gamma"], _RANDOM_EFFECTS),
    **dict.fromkeys(["shape", "sdlog", "sigma"], _SCALE_MODEL),
    **dict.fromkeys(["pspline", "s"], _SPLINE),
    "rcs": "For a restricted cubic spline with k knots, use ns(x, df=k - 1).",
    "ridge": "There are no penalties. Enter the variables as plain terms.",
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


def identifier(name: str) -> str:
    """What one of our names is called in a bound tree."""
    return "_own_" + name.replace(".", "_")


BY_IDENTIFIER = {identifier(name): value for name, value in {**VALUES, **FUNCTIONS}.items()}
