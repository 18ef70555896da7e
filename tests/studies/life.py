"""The coverage of forecasts and of a threshold's limits: ``python -m tests.studies.life --write``.

A forecast's interval is at 90%, and is set against the count that the same units then give. A
threshold's is at 95%. Every sample has its own seed.
"""

import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize, stats

import intervalml as iml

from .coverage import ENDS
from .running import run

FORMULA = "Interval(lower, upper) ~ "
MONTHS = np.arange(1.0, 13)


def fleet(rng, n, shape=2.0, size=1200, horizon=6.0, coarse=False, effect=0.0, cured=0.0, late=0.0):
    """Twelve monthly lots, with a characteristic life at which n failures are expected so far."""
    age, x = np.resize(MONTHS, size), np.arange(size) // 12 % 2
    entry = late * age

    def cdf(t, eta):
        return (1 - cured) * stats.weibull_min.cdf(t, shape, scale=eta * np.exp(effect * x))

    eta = optimize.brentq(lambda eta: (cdf(age, eta) - cdf(entry, eta)).sum() - n, 4, 1e7)
    t = eta * np.exp(effect * x) * rng.weibull(shape, size)
    t[rng.random(size) < cured] = np.inf
    upper = np.where(t > age, np.inf, np.ceil(t) if coarse else t)
    rows = {"lower": np.where(t > age, age, upper - coarse), "upper": upper, "x": x, "entry": entry}
    rows = pd.DataFrame(rows)[t > entry].value_counts().reset_index(name="count")
    options = {"truncation": ("entry", None)} if late else {}
    res = iml.survreg(
        FORMULA + ("x" if effect else "1"), rows, weights="count", cure=cured > 0, **options
    )
    return res.forecast(horizon, alpha=0.1), ((age < t) & (t <= age + horizon)).sum()


FORECASTS = {
    "Wear-out, six months ahead": (fleet, [5, 50]),
    "Early failures, six months ahead": (partial(fleet, shape=0.8), [5, 50]),
    "Wear-out, two years ahead": (partial(fleet, horizon=24.0), [5, 50]),
    "A chart of monthly returns": (partial(fleet, coarse=True), [5, 50]),
    "Delayed entry": (partial(fleet, late=0.5), [5, 50]),
    "A covariate": (partial(fleet, effect=0.3), [5, 50]),
    "A cured share of 0.9": (partial(fleet, cured=0.9, size=720), [50]),
}


def threshold(rng, n, shape, dist="weibull", step=0.0):
    """Lives that begin at 20, and go on for about 10 more."""
    t = 20 + 10 * rng.weibull(shape, n)
    lower = np.floor(t / step) * step if step else t
    res = iml.survreg(FORMULA + "1", {"lower": lower, "upper": lower + step}, dist, threshold=True)
    return res.dist_params().loc[["threshold"]], 20.0


THRESHOLDS = {
    "Weibull, shape 3": (partial(threshold, shape=3.0), [30, 100]),
    "Weibull, shape 1.5": (partial(threshold, shape=1.5), [30, 100]),
    "Weibull, shape 0.8, rounded": (partial(threshold, shape=0.8, step=0.3), [30, 100]),
    "Exponential": (partial(threshold, shape=1.0, dist="exponential"), [30, 100]),
}
STUDIES = {"life-forecasts": FORECASTS, "life-thresholds": THRESHOLDS}
SAMPLES = {"life-forecasts": 2000, "life-thresholds": 1000}


def attempt(study, case, n, seed):
    """The limits less the truth, and the method. It is None if the sample has no maximum."""
    rng = np.random.default_rng([zlib.crc32(case.encode()), n, seed])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            table, truth = STUDIES[study][case][0](rng, n)
        except iml.NoMaximumError:
            return None
    return *(table[ENDS].iloc[0] - truth), table["method"].iloc[0]


def summarise(case, n, results):
    low, high, methods = zip(*(each for each in results if each is not None), strict=True)
    below, above = np.array(high) < 0, np.array(low) > 0
    figures = {"coverage": 1 - np.mean(below | above), "below": below.mean(), "above": above.mean()}
    shown = {name: f"{value:.3f}" for name, value in figures.items()}
    yield {"Case": case, "n": n, "Fitted": len(low), "method": methods[0], **shown}


def main(argv=None):
    studies = {
        name: (name, {case: sizes for case, (_, sizes) in designs.items()}, SAMPLES[name])
        for name, designs in STUDIES.items()
    }
    run(__doc__, studies, attempt, summarise, argv)


if __name__ == "__main__":
    main()
