"""Writes a fixture of penalised fits: ``python -m tests.saved.smooth``."""

import warnings

import numpy as np
import pandas as pd

import intervalml as iml
from intervalml._saving.migrations import VERSION

from .make import write

AT = np.arange(80)
ROWS = pd.DataFrame({"x": AT / 80, "z": AT % 3, "w": AT % 5, "count": 1 + AT % 2})
ROWS["y"] = np.exp(np.sin(AT / 13) + ROWS.z / 4 + (AT**2 % 11) / 8)
ROWS["plain"] = np.exp(ROWS.z + ROWS.w + (AT**2 % 11) / 100)


def relative():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "With survreg's penalty")
        return iml.survreg("plain ~ ridge(z, w, df=1)", ROWS, "lognormal")


CASES = {
    "chosen": lambda: iml.survreg("y ~ s(x) + ridge(z, w, theta=5)", ROWS),
    "df": lambda: iml.survreg("y ~ pspline(x, df=3) + z", ROWS, "gamma", weights="count"),
    "sampled": lambda: iml.survreg("y ~ s(x, k=6)", ROWS, sampling_weights="count"),
    "relative": relative,
}


def answers(saved):
    found = {
        "bse": saved.bse,
        "edf": saved.edf,
        "llf": saved.llf,
        "tests": saved.wald_test_terms().table["statistic"].astype(float),
        "medians": saved.quantile(0.5, {"x": [0.5, 1.2], "z": 1, "w": 2}).iloc[:, :4],
    }
    return {name: np.ravel(value).tolist() for name, value in found.items()}


if __name__ == "__main__":
    write(f"format{VERSION}-smooth", CASES, answers)
