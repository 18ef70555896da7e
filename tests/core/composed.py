"""Rows for a model with any parts, and its likelihood straight from the definition."""

import itertools

import numpy as np
import pandas as pd
from scipy import interpolate, special, stats

import intervalml as iml

from ..support import BOUNDS, FAMILIES

PARTS = "spline", "scale", "cure", "effects"
COMBINATIONS = [x for size in range(2, 5) for x in itertools.combinations(PARTS, size)]
LINKS = {"weibull": "hazard", "loglogistic": "odds", "lognormal": "normal"}
KNOTS = [1.0, 3.0, 9.0]


def sample(rng, size=160, groups=10, share=0.25, sd=0.45, exact=0.2):
    """Some rows are exact, the rest are rounded down to a half, and follow-up ends at 14."""
    x = np.arange(size) % 2
    g = rng.integers(0, groups, size)
    error = 0.3 * np.exp(0.3 * x) * rng.logistic(size=size)
    t = np.exp(1.1 + 0.4 * x + sd * rng.normal(size=groups)[g] + error)
    t[rng.random(size) < share] = np.inf
    is_exact = rng.random(size) < exact
    lower = np.minimum(np.where(is_exact, t, np.floor(2 * t) / 2), 14)
    upper = np.where(t < 14, lower + 0.5 * ~is_exact, np.inf)
    return pd.DataFrame({"lower": lower, "upper": upper, "x": x, "g": g})


def model_of(data, parts, dist="loglogistic", effects="(1 | g)", **options):
    """A spline has the link of which ``dist`` is the line."""
    cls = iml.models.MODELS["spline" if "spline" in parts else dist]
    if "spline" in parts:
        options = {"link": LINKS[dist], **({} if "df" in options else {"knots": KNOTS}), **options}
    if "scale" in parts:
        options.setdefault("scale_formula", "~ x")
    if "cure" in parts and "cure_formula" not in options:
        options["cure"] = True
    return cls.from_formula(BOUNDS + "x" + f" + {effects}" * ("effects" in parts), data, **options)


def transformed(params, y, knots):
    """g(y) and its derivative."""
    u = np.log(y)
    if "Spline[1]" not in params:
        return u, 1 / y
    heights = np.r_[0, params.filter(like="Spline[").cumsum()]
    curve = interpolate.CubicSpline(np.log(knots), heights, bc_type="natural")
    inside = np.clip(u, *np.log(knots)[[0, -1]])
    line = curve(inside) + curve(inside, 1) * (u - inside)
    return np.where(np.isfinite(u), line, u), curve(inside, 1) / y


def row_probabilities(params, data, dist, knots, shift):
    """Rows x values of the shift, which random effects add to the location."""
    x, lower, upper = (data[name].to_numpy(float)[:, None] for name in ("x", "lower", "upper"))
    location = params["Intercept"] + params["x"] * x + shift
    scale = np.exp(params.get("Log(scale)", 0) + params.get("Log(scale):x", 0) * x)
    share = special.expit(params.get("Cure[Intercept]", -np.inf) + params.get("Cure[x]", 0) * x)
    law = FAMILIES[dist][0]
    (low, slope), (high, _) = (transformed(params, y, knots) for y in (lower, upper))
    a, b = (low - location) / scale, (high - location) / scale
    mass = np.where(a > 0, law.sf(a) - law.sf(b), law.cdf(b) - law.cdf(a))
    susceptible = np.where(lower == upper, law.pdf(a) * slope / scale, mass)
    return (1 - share) * susceptible + share * np.isinf(upper)


def loglike(params, data, dist="loglogistic", knots=KNOTS, nodes=301):
    """The effects are integrated out on an even grid."""
    sd = params.get("sd(Intercept | g)")
    u = np.zeros(1) if sd is None else np.linspace(-7.5, 7.5, nodes)
    with np.errstate(all="ignore"):
        logs = np.log(row_probabilities(params, data, dist, knots, (sd or 0) * u))
    if sd is None:
        return logs.sum()
    by_group = [logs[data.g.to_numpy() == g].sum(axis=0) for g in data.g.unique()]
    return special.logsumexp(by_group + stats.norm.logpdf(u) + np.log(u[1] - u[0]), axis=1).sum()
