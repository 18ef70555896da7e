"""A likelihood and a search that share no code with the package."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

import intervalml as iml

REFERENCE = Path(__file__).parent / "reference"
SURVREG = json.loads((REFERENCE / "survreg.json").read_text())
BOUNDS = "Interval(lower, upper) ~ "

# Each family's standard law, and whether it is that of the logarithm.
FAMILIES = {
    "normal": (stats.norm, False),
    "logistic": (stats.logistic, False),
    "laplace": (stats.laplace, False),
    "extreme": (stats.gumbel_l, False),
    "gumbel": (stats.gumbel_r, False),
    "t": (stats.t(4), False),
    "lognormal": (stats.norm, True),
    "loglogistic": (stats.logistic, True),
    "loglaplace": (stats.laplace, True),
    "weibull": (stats.gumbel_l, True),
    "frechet": (stats.gumbel_r, True),
}


def close(actual, expected, rtol=1e-6, atol=0):
    actual, expected = (np.ravel(np.asarray(x, float)) for x in (actual, expected))
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol)


def triple(frame):
    return frame[["estimate", "lower", "upper"]]


def fit_bounds(lower, upper, dist="lognormal", right="1", columns=None, **options):
    data = {"lower": lower, "upper": upper, **(columns or {})}
    return iml.survreg(BOUNDS + right, data, dist, **options)


def r_cases(having="params"):
    return [case for case in SURVREG["cases"] if having in case]


def r_table(case):
    if case["data"] in ("simulated", "complete"):
        table = pd.read_csv(REFERENCE / "simulated.csv")
        return table if case["data"] == "simulated" else table.dropna(subset="x")
    return iml.datasets.load(case["data"])


def r_fit(case):
    return iml.survreg(case["formula"], r_table(case), case["dist"], **(case["options"] or {}))


def case_id(case):
    return f"{case['dist']}-{case['formula'].partition('~')[2].strip()}"


def row_loglike(dist, lower, upper, location, scale):
    law, positive = FAMILIES[dist]
    lower = np.nan_to_num(np.asarray(lower, float), nan=-np.inf, neginf=-np.inf)
    upper = np.nan_to_num(np.asarray(upper, float), nan=np.inf, posinf=np.inf)
    with np.errstate(all="ignore"):
        ends = [np.log(np.maximum(x, 0)) if positive else x for x in (lower, upper)]
        a, b = ((x - location) / scale for x in ends)
        mass = np.where(a > 0, law.sf(a) - law.sf(b), law.cdf(b) - law.cdf(a))
        density = law.logpdf(a) - np.log(scale) - (ends[0] if positive else 0)
        return np.where(lower == upper, density, np.log(mass))


def search(loglike, start, rounds=2):
    """The highest value that a simplex finds, and where."""

    def loss(x):
        value = loglike(x)
        return -value if np.isfinite(value) else 1e100

    options = {"xatol": 1e-8, "fatol": 1e-12, "maxfev": 5000}
    for _ in range(rounds):
        found = optimize.minimize(loss, start, method="Nelder-Mead", options=options)
        start = found.x
    return -found.fun, found.x
