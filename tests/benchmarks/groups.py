"""The speed of random effects: ``python -m tests.benchmarks.groups --write``.

glmer needs ``Rscript`` with the lme4 package. Times are of the processor, and the best of two runs.
"""

import shutil
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from intervalml import survreg  # which loads it, before any memory is counted

from .speed import HERE, measure, tabulate

CASES = [  # groups of ten rows, their effects, and what is timed
    (1_000, "1", "fit"),
    (10_000, "1", "fit"),
    (100_000, "1", "fit"),
    (30, "1 + x", "fit"),
    (30, "1 + x", "profile interval of a coefficient"),
    (1_000, "1 + x", "fit"),
]


def current_status(groups, has_slope):
    """Each unit is inspected once."""
    rng, g = np.random.default_rng(groups), np.arange(groups).repeat(10)
    x, inspected = rng.normal(size=len(g)), rng.lognormal(size=len(g))
    intercept, slope = rng.normal(size=(2, groups))[:, g]
    y = np.exp((0.5 + 0.6 * has_slope * slope) * x + 0.8 * intercept + rng.normal(size=len(g)))
    lower, upper = np.where(y > inspected, inspected, 0), np.where(y > inspected, np.inf, inspected)
    return pd.DataFrame({"lower": lower, "upper": upper, "x": x, "g": g})


def timed(run):
    start = time.process_time()
    run()
    return time.process_time() - start


def glmer(data, llf):
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "rows.csv"), index=False)
        found = measure(("Rscript", HERE / "groups.R"), "glmer", Path(folder, "rows.csv"))
    if abs(found["answer"] - llf) > 1e-3:
        raise RuntimeError(f"glmer found {found['answer']}, and we {llf}.")
    return found["seconds"]


def compare(groups, effects, task):
    data = current_status(groups, effects != "1")

    def fit():
        return survreg(f"Interval(lower, upper) ~ x + ({effects} | g)", data, "lognormal")

    tracemalloc.start()
    res = fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    run = fit if task == "fit" else lambda: res.profile("x").conf_int()
    seconds = min(timed(run) for _ in range(2))
    row = {"Groups": f"{groups:,}", "Effects": effects, "Work": task, "Seconds": f"{seconds:.3g}"}
    row["MB"] = f"{peak / 1e6:.0f}" if task == "fit" else ""
    has_peer = (groups, effects) == (1_000, "1") and shutil.which("Rscript")
    return {**row, "glmer": f"{glmer(data, res.llf) / seconds:.3g}" if has_peer else ""}


def main(argv=None):
    note = "glmer's time is a multiple of ours. It is left out if there is no Rscript."
    tabulate("groups", __doc__, compare, CASES, argv, counted="groups", note=note)


if __name__ == "__main__":
    main()
