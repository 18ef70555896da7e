"""The limits of a smooth curve, and the level of its test: ``python -m tests.studies.smooth``.

Lives depend on a uniform x, and have a scale of 0.5. Each has its own random limit, which censors
half of them. Each interval is at 95%, and every sample has its own seed.
"""

import warnings
import zlib

import numpy as np
import pandas as pd

import intervalml as iml

from ..support import BOUNDS, FAMILIES
from .coverage import ENDS
from .running import run

SCALE, SIZES = 0.5, [100, 1000]
ALONG = np.linspace(0.025, 0.975, 20)
CURVES = {
    "Wave": lambda x: 0.7 * np.sin(6 * x),
    "Bump": lambda x: np.exp(-30 * (x - 0.4) ** 2),
    "Line": lambda x: x - 0.5,
}
SCHEMES = {"Weibull, right-censored": "weibull", "Lognormal, non-detects": "lognormal"}
FITS = {  # The term, and the method of its limits.
    "s, profile": ("s(x)", "profile"),
    "s, Wald": ("s(x)", "wald"),
    "pspline, profile": ("pspline(x)", "profile"),
}
TESTED = {"s(x)": "s(x)", "pspline(x)": "pspline(x)", "ridge": "ridge(x, I(x^2), I(x^3))"}


def sample(case, n, seed, curve):
    """The limits have the lives' own distribution, whatever their x."""
    rng, dist = (
        np.random.default_rng([zlib.crc32(case.encode()), n, seed]),
        SCHEMES[case.split(": ")[0]],
    )
    x = rng.uniform(size=(2, n))
    y, limit = np.exp(curve(x) + SCALE * FAMILIES[dist][0].rvs(size=(2, n), random_state=rng))
    if dist == "weibull":
        lower, upper = np.minimum(y, limit), np.where(y > limit, np.inf, y)
    else:
        lower, upper = np.where(y < limit, 0, y), np.maximum(y, limit)
    return pd.DataFrame({"lower": lower, "upper": upper, "x": x[0]}), dist


def limits(case, n, seed):
    """For each fit, the share of the points at which the median's interval holds the truth."""
    curve = CURVES[case.split(": ")[1]]
    data, dist = sample(case, n, seed, curve)
    truth = np.exp(curve(ALONG) + SCALE * FAMILIES[dist][0].median())
    fits = {term: iml.survreg(BOUNDS + term, data, dist) for term, _ in FITS.values()}
    found = {}
    for name, (term, method) in FITS.items():
        low, high = fits[term].quantile(0.5, {"x": ALONG}, method=method)[ENDS].to_numpy().T
        found[name] = ((low <= truth) & (truth <= high)).mean()
    return found


def level(case, n, seed):
    """Whether each term's test rejects at 5%, though x has no effect."""
    data, dist = sample(case, n, seed, np.zeros_like)
    fits = {name: iml.survreg(BOUNDS + term, data, dist) for name, term in TESTED.items()}
    return {name: x.wald_test_terms().table.pvalue.iloc[-1] < 0.05 for name, x in fits.items()}


def attempt(study, case, n, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return study(case, n, seed)


def summarise(case, n, results):
    for name, share in pd.DataFrame(results).mean().items():
        yield {"Case": case, "n": n, "method": name, "share": f"{share:.3f}"}


def main(argv=None):
    curves = [f"{scheme}: {curve}" for scheme in SCHEMES for curve in CURVES]
    studies = {
        "smooth": (limits, dict.fromkeys(curves, SIZES), 500),
        "smooth-level": (level, dict.fromkeys(SCHEMES, SIZES), 4000),
    }
    run(__doc__, studies, attempt, summarise, argv)


if __name__ == "__main__":
    main()
