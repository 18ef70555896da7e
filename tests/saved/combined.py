"""Writes a fixture of fits that combine parts: ``python -m tests.saved.combined``."""

from functools import partial

import numpy as np

from intervalml._saving.migrations import VERSION

from ..core.composed import COMBINATIONS, PARTS, model_of, sample
from .make import write

DATA = sample(np.random.default_rng(0), 60, 5, sd=0.7)
AT = {"x": [0, 1]}


def fit(parts):
    return model_of(DATA, parts).fit()


def without_data():
    res = fit(PARTS)
    res.remove_data()
    return res


CASES = {"-".join(parts): partial(fit, parts) for parts in COMBINATIONS}
CASES["without data"] = without_data


def answers(res):
    found = {name: getattr(res, name) for name in ("params", "bse", "llf")}
    found["sf"] = res.sf(4, AT, method="wald")[["estimate", "lower", "upper"]]
    if res.model.endog is not None:
        found["loglike"] = res.model.loglike(res.params)
    return {name: np.ravel(value).tolist() for name, value in found.items()}


if __name__ == "__main__":
    write(f"format{VERSION}-combined", CASES, answers)
