"""The speed of the semiparametric model: ``python -m tests.benchmarks.steps --write``.

Times are of the processor, and the best of three runs from the formula to the standard errors.
"""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

from intervalml import survreg  # which loads it, before any memory is counted

from .groups import timed
from .speed import tabulate

FORMULA = "Interval(lower, upper) ~ x0 + x1 + x2 + x3 + x4"
CASES = [(n, exact) for exact in (0, 0.3) for n in (1_000, 10_000, 100_000, 1_000_000)]


def visited(n, exact):
    """Each unit has six visits at random gaps, and a share of the times are seen exactly."""
    rng = np.random.default_rng(n)
    x = rng.normal(size=(n, 5))
    t = rng.weibull(1.5, n) * np.exp(x @ np.linspace(-0.3, 0.3, 5))
    visits = np.c_[np.zeros(n), rng.uniform(0.1, 0.7, (n, 6)).cumsum(axis=1), np.full(n, np.inf)]
    after, is_exact = (visits < t[:, None]).sum(axis=1), rng.random(n) < exact
    lower, upper = (np.where(is_exact, t, visits[np.arange(n), after - k]) for k in (1, 0))
    return pd.DataFrame(x).add_prefix("x").assign(lower=lower, upper=upper)


def errors(data, dist):
    return survreg(FORMULA, data, dist).bse


def compare(n, exact):
    data = visited(n, exact)
    tracemalloc.start()
    res = survreg(FORMULA, data, "semiparametric")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    spline = survreg(FORMULA, data, "spline")
    if (abs(res.params - spline.params[res.params.index]) > res.bse).any():
        raise RuntimeError("The two models differ by more than a standard error.")
    ours, theirs = (
        min(timed(partial(errors, data, dist)) for _ in range(3))
        for dist in ("semiparametric", "spline")
    )
    return {
        "Rows": f"{n:,}",
        "Exact": f"{exact:.0%}",
        "Seconds": f"{ours:.2g}",
        "Over spline": f"{ours / theirs:.1f}",
        "MB": f"{peak / 1e6:.0f}",
        "Ten profile limits, seconds": f"{timed(res.hazard_ratios):.2g}",
    }


def main(argv=None):
    tabulate("steps", __doc__, compare, CASES, argv)


if __name__ == "__main__":
    main()
