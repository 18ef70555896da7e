"""Writes a fixture of a factor that is kept as codes: ``python -m tests.saved.levels``."""

import numpy as np
import pandas as pd

import intervalml as iml
from intervalml._saving.migrations import VERSION

from .make import write

AT = np.arange(400)
ROWS = pd.DataFrame({"y": 2 + np.sin(AT**2), "x": np.cos(AT), "site": AT % 100})
NEW = {"x": [0.5, 1], "site": [0, 57]}

CASES = {
    "plain": lambda: iml.survreg("y ~ x + C(site)", ROWS),
    "sandwich": lambda: iml.survreg("y ~ x + C(site)", ROWS, "lognormal", robust=True),
}


def answers(saved):
    found = {
        "bse": saved.bse.iloc[::20],
        "refitted": saved.model.fit().params.iloc[::20],
        "medians": saved.quantile(0.5, NEW).iloc[:, :4],
    }
    return {name: np.ravel(value).tolist() for name, value in found.items()}


if __name__ == "__main__":
    write(f"format{VERSION}-levels", CASES, answers)
