"""The speed of penalised terms: ``python -m tests.benchmarks.smooth --write``.

The peers need ``Rscript`` with the mgcv and survival packages. Times are of the processor, and the
best of five runs from the formula to the standard errors.
"""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from intervalml import survreg

from .groups import timed
from .speed import HERE, measure, tabulate

CASES = [  # The rows, the right side, and the peer.
    (10_000, "z + s(x)", "gam"),
    (10_000, "s(z) + s(x)", "gam"),
    (10_000, "z + pspline(x)", "survreg"),
    (10_000, "z + pspline(x, theta=0.9)", "survreg"),
    (100_000, "z + s(x)", None),
    (1_000_000, "z + s(x)", None),
]
AGREES = 0.02  # in the location. survreg meets its df only to 0.1


def intervals(n):
    """Each normal value is known to a cell of a grid that has its own origin."""
    rng = np.random.default_rng(n)
    x, z, origin = rng.uniform(size=n), rng.normal(size=n), rng.uniform(size=n)
    y = np.sin(6 * x) + 0.3 * z + rng.normal(0, 0.5, n)
    lower = (np.floor(2 * y - origin) + origin) / 2
    return pd.DataFrame({"lower": lower, "upper": lower + 0.5, "x": x, "z": z})


def compare(n, right, peer):
    data = intervals(n)

    def fit():
        with warnings.catch_warnings():  # So many rows could bear a larger basis.
            warnings.filterwarnings("ignore", "The rows still show a pattern")
            return survreg(f"Interval(lower, upper) ~ {right}", data, "normal")

    seconds = min(timed(lambda: fit().bse) for _ in range(5))
    row = {
        "Rows": f"{n:,}",
        "Terms": right,
        "ms": f"{1e3 * seconds:,.0f}",
        "Peer": "",
        "Its time": "",
    }
    if not (peer and shutil.which("Rscript")):
        return row
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "rows.csv"), index=False)
        found = measure(("Rscript", HERE / "smooth.R"), peer, path, right)
    gap = np.abs(fit().predict(data.head(20), "linear") - found["answer"]).max()
    if gap > AGREES:
        raise RuntimeError(f"{right}: the fit of {peer} differs from ours by {gap}.")
    return {**row, "Peer": peer, "Its time": f"{found['seconds'] / seconds:.3g}"}


def main(argv=None):
    note = "A peer's time is a multiple of ours. It is left out if there is no Rscript."
    tabulate("smooth", __doc__, compare, CASES, argv, note=note)


if __name__ == "__main__":
    main()
