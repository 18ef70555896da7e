"""Writes a fixture of surveys and of responses: ``python -m tests.saved.scoring``."""

import numpy as np

import intervalml as iml
from intervalml._saving.migrations import VERSION

from .make import DATA, write

ROWS = DATA.assign(text=DATA.time.map("{:.1f} mg/L".format).str.replace(".", ",", regex=False))
NEW = ROWS[ROWS.status == 1].assign(text="1,200")  # Alone, these would be read otherwise.
DESIGN = {"sampling_weights": "count", "sampling_strata": "g", "cluster": "id"}

CASES = {
    "survey": lambda: iml.survreg(
        "Surv(time, status) ~ dose.mg", ROWS, subset="arm == 1", **DESIGN
    ),
    "text": lambda: iml.survreg("text ~ ns(dose.mg, 2)", ROWS, truncation=(0.1, None)),
}


def answers(saved):
    found = {"bse": saved.bse, "refitted": saved.model.fit().bse, "scores": saved.log_score(NEW)}
    return {name: np.ravel(value).tolist() for name, value in found.items()}


if __name__ == "__main__":
    write(f"format{VERSION}-scoring", CASES, answers)
