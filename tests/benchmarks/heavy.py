"""The speed of heavier jobs: ``python -m tests.benchmarks.heavy --write``.

Name some jobs to run only those. The peers need ``Rscript`` with the survival and lme4 packages.
Times are of the processor. Each is the best of at least two runs, but for R's slowest.
"""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import intervalml as iml

from .calls import ARMS, make_rows
from .everyday import best, in_r, row, run_jobs
from .groups import current_status

SAME = 1e-7  # survreg stops at a relative change of 1e-9 in the log-likelihood
LAPLACE = 0.01  # Laplace's approximation is only near the log-likelihood, for groups of ten


def make_visits(size, levels=1):
    """Weibull lives, each known to lie between two of a unit's six visits at random gaps."""
    rng = np.random.default_rng([size, levels])
    x, site = rng.normal(size=size), rng.permutation(size) % levels
    life = np.exp(1 + 0.3 * x + 0.3 * np.sin(site)) * rng.weibull(2, size)
    visits = rng.uniform(0.3, 1.5, (size, 6)).cumsum(axis=1)
    edges = np.column_stack([np.zeros(size), visits, np.full(size, np.inf)])
    passed = (life[:, None] > visits).sum(axis=1)
    lower, upper = (edges[np.arange(size), passed + end] for end in (0, 1))
    labels = pd.Series(site).map("s{:06}".format)
    return pd.DataFrame({"lower": lower, "upper": upper, "x": x, "site": labels})


def peer(job, data, budget, llf, rtol=SAME):
    return in_r("heavy.R", job, data, budget, llf, rtol)


def by_site(data):
    res = iml.survreg("Interval(lower, upper) ~ x + site", data)
    return res.bse, res


def levels(budget):
    found = []
    for count in 1_000, 10_000, 100_000:
        data = make_visits(20 * count, count)
        seconds, (_, res) = best(lambda data=data: by_site(data), budget)
        tracemalloc.start()
        by_site(data)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        theirs = peer("levels", data, budget, res.llf) if count == 1_000 else None
        job = f"{count:,} levels of 20 rows: a fit with errors"
        found.append(row(job, seconds, "survreg", theirs, peak))
    return found


def ratios(budget):
    _, res = by_site(make_visits(20_000, 1_000))
    return [row("1,000 levels of 20 rows: ``time_ratios()``", best(res.time_ratios, budget)[0])]


def slopes(budget):
    data = current_status(300, has_slope=True)

    def run():
        res = iml.survreg("Interval(lower, upper) ~ x + (1 + x | g)", data, "lognormal")
        return str(res.summary()), res

    seconds, (_, res) = best(run, budget)
    theirs = peer("slopes", data, budget, res.llf, LAPLACE)
    job = "300 groups of 10: a random slope, with the summary"
    return [row(job, seconds, "glmer, by Laplace's approximation", theirs)]


def margins(budget):
    data = make_visits(3_000, 150)
    _, res = by_site(data)
    seconds, _ = best(res.get_margeff, budget)
    theirs = peer("levels", data, budget, res.llf)
    return [row("150 levels of 20 rows: ``get_margeff()``", seconds, "one survreg fit", theirs)]


def tolerance(budget):
    data = make_visits(3_000)
    res = iml.survreg("Interval(lower, upper) ~ x", data)
    seconds, _ = best(lambda: res.tolerance_interval(0.9, {"x": [0]}), budget)
    theirs = peer("hundred", data, budget, res.llf)
    job = "3,000 rows with irregular visits: ``tolerance_interval``"
    return [row(job, seconds, "100 survreg fits", theirs)]


def averaged(budget):
    data = make_rows(100).assign(g=np.arange(100) // 4)
    res = iml.survreg("Interval(lower, upper) ~ x + arm + (1 | g)", data)
    job = "25 groups of 4: an averaged contrast of restricted means, {} limits"
    return [
        row(job.format(x), best(partial(res.contrast, "rmst", 4, **ARMS, method=x), budget)[0])
        for x in ("wald", "profile")
    ]


def total(budget):
    onset, growth = (iml.datasets.load(f"crack_{name}") for name in ("onset", "growth"))
    life = iml.Sum(
        iml.survreg("Interval(lower, upper) ~ 1", onset, weights="count"),
        iml.survreg("seconds ~ 1", growth),
    )
    seconds, _ = best(lambda: life.quantile(0.1, method="calibrated"), budget)
    return [row("The cracks: a calibrated ``Sum.quantile``", seconds)]


JOBS = {job.__name__: job for job in (levels, ratios, slopes, margins, tolerance, averaged, total)}

if __name__ == "__main__":
    run_jobs(JOBS, __doc__, "speed-heavy.csv")
