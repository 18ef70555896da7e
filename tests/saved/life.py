"""Writes a fixture of thresholds and failure modes: ``python -m tests.saved.life``."""

import numpy as np

import intervalml as iml
from intervalml._saving.migrations import VERSION

from .make import DATA, write

LATE = DATA.assign(time=DATA.time + 10, celsius=80 + 20 * DATA.arm)
AT = {"celsius": [60]}


def fit(**options):
    return iml.survreg("Surv(time, status) ~ arrhenius(celsius)", LATE, "lognormal", **options)


def without_data():
    res = fit(threshold=True)
    res.remove_data()
    return res


CASES = {
    "estimated": lambda: fit(threshold=True),
    "fixed": lambda: fit(threshold=9),
    "without data": without_data,
    "first": lambda: iml.First(fit(threshold=True), iml.survreg("time ~ 1", LATE), exog=AT),
}


def answers(saved):
    if isinstance(saved, iml.First):
        found = {"sf": saved.sf(15).iloc[:, :4]}
    else:
        found = {name: getattr(saved, name) for name in ("params", "bse", "llf", "llnull")}
        method = "wald" if saved.model.endog is None else "profile"
        found["quantile"] = saved.quantile(0.1, AT, method=method).iloc[:, :4]
    return {name: np.ravel(value).tolist() for name, value in found.items()}


if __name__ == "__main__":
    write(f"format{VERSION}-life", CASES, answers)
