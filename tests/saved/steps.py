"""Writes a fixture of curves and semiparametric fits: ``python -m tests.saved.steps``."""

import numpy as np

import intervalml as iml
from intervalml._saving.migrations import VERSION

from ..support import BOUNDS
from .make import DATA, write

AT = {"x": [0, 1], "arm": [1, 2]}


def fit(right, **options):
    return iml.survreg(BOUNDS + right, DATA, "semiparametric", **options)


def without_data():
    res = fit("x + strata(arm)")
    res.remove_data()
    return res


CASES = {
    "counts": lambda: fit("x + factor(arm)", weights="count"),
    "options": lambda: fit("x + strata(arm) + cluster(id)", link="odds"),
    "without data": without_data,
    "curves": lambda: iml.survfit(BOUNDS + "g + arm", DATA, weights="count"),
}


def answers(saved):
    if isinstance(saved, iml.Curves):
        found = {"sf": saved.sf(6)[["estimate", "lower", "upper"]], "test": saved.test()}
    else:
        found = {name: getattr(saved, name) for name in ("params", "bse", "llf", "llnull")}
        found["predicted"] = saved.predict(AT, which="sf", t=6)
        if saved.model.endog is not None:
            found["sf"] = saved.sf(6, AT)[["estimate", "lower", "upper"]]
    return {name: np.ravel(value).tolist() for name, value in found.items()}


if __name__ == "__main__":
    write(f"format{VERSION}-steps", CASES, answers)
