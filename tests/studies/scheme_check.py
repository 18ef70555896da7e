"""How often a guessed scheme is refused: ``python -m tests.studies.scheme_check``.

The guess is tried on ordinary designs, where a refusal is a fault. On field data the check is also
given a wrong guess, that each unit was inspected once, which it should catch.
"""

import argparse
import zlib

import numpy as np
import pandas as pd

import intervalml as iml
from intervalml._inference.simulation import choosing, guesses, resemblance

from .fit_test_level import DESIGNS, between

SIZES = 8, 15, 30, 60, 120, 500
MONTHS = 0.05 * np.arange(1, 10)
UNEVEN = np.array([0.05, 0.1, 0.25, 0.3, 0.45])


def until(y, periods, age):
    return between(y, np.where(periods <= age[:, None], periods, np.inf))


def monthly(rng, y):
    return until(y, MONTHS, rng.choice(MONTHS, len(y)))


def uneven(rng, y):
    return until(y, UNEVEN, rng.choice(UNEVEN, len(y)))


def calendar(rng, y):
    """Lots enter service within a quarter, so their first periods differ."""
    age = rng.integers(1, 13, len(y)) / 30 + 0.01
    return until(y, age[:, None] % 0.1 + 0.1 * np.arange(5), age + 1e-9)


def exact(rng, y):
    age = rng.uniform(0, 0.45, len(y))
    return np.column_stack([np.minimum(y, age), np.where(y > age, np.inf, y)])


def early(rng, y):
    """Exact times, but a failure before the first service is found only there."""
    lower, upper = exact(rng, y).T
    return np.where((upper < 0.06)[:, None], [0, 0.06], np.column_stack([lower, upper]))


def laboratory(rng, y):
    """Two significant digits, and three limits of detection."""
    step, limit = 10 ** np.floor(np.log10(y) - 1), rng.choice([0.3, 0.5, 0.8], len(y))
    cells = step[:, None] * (np.round(y / step)[:, None] + [-0.5, 0.5])
    return np.where((y < limit)[:, None], limit[:, None] * [0, 1], cells)


FIELD = {
    "Monthly lots": monthly,
    "Uneven periods": uneven,
    "Calendar quarters": calendar,
    "Exact, staggered": exact,
    "Exact after a first service": early,
}
ALL = DESIGNS | {"Two digits, with non-detects": laboratory} | FIELD


def outcome(name, n, seed):
    """Samples take turns to have a covariate, and to be from a bathtub in place of a Weibull."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), n, seed])
    x, y = rng.normal(size=n) * (seed % 2), rng.weibull(2, n)
    if seed % 3 == 2:
        y = np.minimum(30 * rng.weibull(0.5, n), rng.weibull(6, n))
    bounds = ALL[name](rng, y * np.exp(0.3 * x))
    model = iml.WeibullModel(bounds, np.column_stack([np.ones(n), x]) if seed % 2 else None)
    data, found = (
        (model._data.observations, model._core_model.transform),
        {"refused": 0, "design": name},
    )
    try:
        choosing.choose(*data)
    except choosing.UnknownScheme:
        found["refused"] = 1
    with np.errstate(all="ignore"):
        once = [x for x in guesses.guesses(*data) if x.name == "one inspection each"]
        closed = ((bounds[:, 0] > 0) & (bounds[:, 1] < np.inf)).sum()
        if name in FIELD and once and closed:
            column = "caught, 5 or more" if closed >= 5 else "caught, fewer"
            found[column] = int(resemblance.difference(once[0], *data) is not None)
    return found


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=30, help="of each size, in each design")
    seeds = range(parser.parse_args(argv).samples)
    found = pd.DataFrame(outcome(x, n, at) for x in ALL for n in SIZES for at in seeds)
    table = found.groupby("design", sort=False).agg(["sum", "count"]).astype(int)
    table.loc["All"] = table.sum()
    print("Wrong guesses are split by their number of failures that are not left-censored.")
    print(table.to_string())
    return table


if __name__ == "__main__":
    main()
