"""The coverage of limits that assume no family: ``python -m tests.studies.steps --write``.

Hazards are proportional, with a log-logistic baseline whose median is 1. So a spline is near the
truth but not at it. Half of the rows are treated, which doubles the hazard, and there is a normal
covariate with a log hazard ratio of 0.5. Every sample has its own seed.
"""

import warnings
import zlib

import numpy as np
import pandas as pd

import intervalml as iml

from .coverage import ENDS
from .running import run

BOUNDS = "Interval(lower, upper) ~ "
LOG_RATIO, T, TAU = np.log(2), 1.0, 1.5
VISITS = {
    "One visit": lambda rng, n: rng.uniform(0, 2, (n, 1)),
    "Six visits": lambda rng, n: rng.uniform(0.1, 0.7, (n, 6)).cumsum(axis=1),
    "Scheduled visits": lambda rng, n: np.tile(np.arange(1, 5) / 2, (n, 1)),
    "Right-censored": lambda rng, n: rng.uniform(0.5, 3, (n, 1)),
}


def sample(case, n, seed, effects=(LOG_RATIO, 0.5)):
    rng = np.random.default_rng([zlib.crc32(case.encode()), n, seed])
    x, z = np.arange(n) % 2, rng.normal(size=n)
    t = np.sqrt(np.expm1(rng.exponential(size=n) * np.exp(-effects[0] * x - effects[1] * z)))
    visits = VISITS[case](rng, n)
    lower = np.where(visits < t[:, None], visits, 0).max(axis=1)
    upper = np.where(visits >= t[:, None], visits, np.inf).min(axis=1)
    if case == "Right-censored":
        lower, upper = (np.where(upper < np.inf, t, each) for each in (lower, upper))
    return pd.DataFrame({"lower": lower, "upper": upper, "x": x, "z": z})


# Each study gives, by method, an estimate and its limits less the truth.
def ratios(case, n, seed):
    found = {}
    for dist in "semiparametric", "spline":
        res = iml.survreg(BOUNDS + "x + z", sample(case, n, seed), dist)
        profile = res.profile("x")
        found[dist] = -np.r_[profile.estimate, profile.conf_int()[::-1]] - LOG_RATIO
    return found


def strata(case, n, seed):
    """The sites are alike, but the model does not know that."""
    data = sample("Right-censored", n, seed).assign(site=np.arange(n) // int(case.split()[0]))
    profile = iml.survreg(BOUNDS + "x + z + strata(site)", data, "semiparametric").profile("x")
    return {"semiparametric": -np.r_[profile.estimate, profile.conf_int()[::-1]] - LOG_RATIO}


def curves(case, n, seed):
    res = iml.survreg(BOUNDS + "x + z", sample(case, n, seed), "semiparametric")
    alone, untreated = iml.survfit(BOUNDS + "1", sample(case, n, seed, (0, 0))), {"x": 0, "z": 0}
    found = {
        "S(t)": (alone.sf(T), 0.5),
        "S(t), Wald": (alone.sf(T, method="wald"), 0.5),
        "median": (alone.quantile(0.5), T),
        "restricted mean": (alone.mean(right=TAU, reps=199, rng=seed), np.arctan(TAU)),
        "model's S(t)": (res.sf(T, untreated), 0.5),
    }
    return {
        name: frame[["estimate", *ENDS]].to_numpy()[0] - truth
        for name, (frame, truth) in found.items()
    }


def levels(case, n, seed):
    """The lower limit is above 0 if a 5% test rejects, so "above" is the test's level."""
    groups = iml.survfit(BOUNDS + "x", sample(case, n, seed, (0, 0.5)))
    res = iml.survreg(BOUNDS + "x + z", sample(case, n, seed), "semiparametric")
    found = {name: groups.test(name).pvalue for name in ("logrank", "wilcoxon")}
    found["test_proportional"] = res.test_proportional().pvalue["x"]
    sites = sample(case, n, seed).assign(site=np.arange(n) // 2 % 2)
    sites[["lower", "upper"]] = sites[["lower", "upper"]].add(5 * sites["site"], axis=0)
    res = iml.survreg(BOUNDS + "x + z + strata(site)", sites, "semiparametric")
    found["the same, in strata"] = res.test_proportional().pvalue["x"]
    return {name: np.array([0, 0.05 - p, np.inf]) for name, p in found.items()}


STUDIES = {
    "steps-ratios": (
        ratios,
        {"One visit": (50, 200, 800), "Six visits": (50, 100, 200)}
        | {"Scheduled visits": (50,), "Right-censored": (50,)},
    ),
    "steps-strata": (strata, {f"{size} rows in each": (400,) for size in (2, 4, 10, 20, 40, 100)}),
    "steps-curves": (curves, dict.fromkeys(VISITS, (50,)) | {"One visit": (50, 200)}),
    "steps-tests": (
        levels,
        dict.fromkeys(["One visit", "Six visits", "Right-censored"], (50, 200)),
    ),
}


def attempt(study, case, n, seed):
    warnings.simplefilter("ignore")
    try:
        return study(case, n, seed)
    except iml.NoMaximumError:
        return None


def summarise(case, n, results):
    fitted = [each for each in results if each is not None]
    for method in fitted[0]:
        error, low, high = np.transpose([each[method] for each in fitted])
        figures = {"coverage": 1 - np.mean((low > 1e-12) | (high < -1e-12))}
        figures |= {"below": np.mean(high < -1e-12), "above": np.mean(low > 1e-12)}
        figures["bias"] = np.nanmedian(error)
        shown = {name: f"{value:.3f}" for name, value in figures.items()}
        yield {"Case": case, "n": n, "Fitted": len(fitted), "method": method, **shown}


def main(argv=None):
    studies = {name: (*each, 1500) for name, each in STUDIES.items()}
    run(__doc__, studies, attempt, summarise, argv)


if __name__ == "__main__":
    main()
