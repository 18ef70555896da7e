"""The speed of fits of delays: ``python -m tests.benchmarks.delays --write``.

Times are of the processor, and the best of five runs from the formula to the standard errors.
"""

import numpy as np
import pandas as pd

from intervalml import survreg

from .groups import timed
from .speed import tabulate

EXTRACT = 30
FAMILIES = "lognormal", "weibull", "gamma"
CASES = [  # The rows, the least and the greatest width of a start's window, and the families.
    (10_000, (0, 4), (*FAMILIES, "spline")),
    (10_000, (3, 10), FAMILIES),
    (1_000_000, (0, 4), FAMILIES),
]


def line_list(n, widths, until):
    """A large one has few distinct rows, and in a small one they all differ."""
    rng, size = np.random.default_rng(n), 2 * n
    s0, width = rng.integers(EXTRACT, size=size), rng.integers(widths[0], widths[1] + 1, size)
    x = rng.normal(size=size) if n <= 10_000 else rng.integers(2, size=size)
    e0 = np.floor(s0 + width * rng.random(size) + rng.lognormal(1.3 + 0.2 * x, 0.5))
    rows = pd.DataFrame({"s0": s0, "s1": s0 + width, "e0": e0, "e1": e0 + 1, "x": x})
    rows = rows.assign(lower=(e0 - rows.s1).clip(0), upper=rows.e1 - s0, longest=EXTRACT - s0)
    return rows[rows.e1 <= (until or np.inf)].head(n)


def compare(n, widths, dist, until):
    data = line_list(n, widths, until)
    calls = [
        (f"Delay(s0, s1, e0, e1, until={until}) ~ x", None),
        ("Interval(lower, upper) ~ x", until and (None, "longest")),
    ]
    ours, plain = (
        min(timed(lambda x=x, y=y: survreg(x, data, dist, truncation=y).bse) for _ in range(5))
        for x, y in calls
    )
    return {
        "Rows": f"{len(data):,}",
        "Windows, days": "{} to {}".format(*widths),
        "Family": dist,
        "Truncated": "yes" if until else "no",
        "Seconds": f"{ours:.2g}",
        "Over plain": f"{ours / plain:.2g}",
    }


def main(argv=None):
    cases = [(n, w, x, until) for n, w, dists in CASES for x in dists for until in (None, EXTRACT)]
    tabulate("delays", __doc__, compare, cases, argv)


if __name__ == "__main__":
    main()
