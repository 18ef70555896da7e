"""Simulated rows for models with several parts, and their distributions from the definitions."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import interpolate, special, stats

import intervalml as iml

KNOTS = [0.5, 3.0, 11.0]
AT = {"x": [1], "s": ["b"], "site": [3]}
WALD = {"method": "wald"}
_NORMALS = np.linspace(-8, 8, 161)
_CHANCES = special.softmax(stats.norm.logpdf(_NORMALS))


def rows(cure=True):
    rng = np.random.default_rng(1)
    x, s, site = rng.integers(0, 2, 120), rng.choice(["a", "b"], 120), np.arange(120) // 15
    noise = np.where(s == "b", 0.5, 0.35) * np.log(rng.exponential(size=120))
    t = np.exp(1.1 + 0.4 * x + 0.4 * rng.normal(size=8)[site] + noise)
    t = np.where(rng.random(120) < (0.2 + 0.15 * x) * cure, np.inf, np.floor(2 * t) / 2)
    bounds = {"lower": np.minimum(t, 12), "upper": np.where(t < 12, t + 0.5, np.inf)}
    return pd.DataFrame({**bounds, "x": x, "s": s, "site": site})


def call(parts):
    """The formula and the options, for some of the words that are read here.

    A "line" is a spline of one degree of freedom, which is the Weibull in other parameters.
    """
    words = parts.split()
    formula = "Interval(lower, upper) ~ x" + " + strata(s)" * ("strata" in words)
    choices = {
        "spline": {"dist": "spline", "knots": KNOTS},
        "line": {"dist": "spline", "df": 1},
        "cure": {"cure": True},
        "shares": {"cure_formula": "~ x"},
    }
    options = {name: x for word in words for name, x in choices.get(word, {}).items()}
    return formula + " + (1 | site)" * ("groups" in words), options


@cache
def fit(parts, cure=True):
    formula, options = call(parts)
    return iml.survreg(formula, rows(cure), **options)


def _height(params, t):
    u, knots = np.log(t), np.log(KNOTS)
    if "Spline[1]" not in params:
        return u
    heights = np.r_[0, params.filter(like="Spline[").cumsum()]
    curve = interpolate.CubicSpline(knots, heights, bc_type="natural")
    inside = np.clip(u, knots[0], knots[-1])
    return curve(inside) + curve(inside, 1) * (u - inside)


def share(params, x=1):
    return special.expit(params.get("Cure[Intercept]", -np.inf) + params.get("Cure[x]", 0) * x)


def survival(params, t, effect=None, susceptible=False, x=1, s="b"):
    """S(t) at an effect, or averaged over the effects if there is none."""
    t = np.clip(t, 1e-300, 1e300)
    if effect is None:
        effects = params.get("sd(Intercept | site)", 0) * _NORMALS
        return survival(params, t[..., None], effects, susceptible, x, s) @ _CHANCES
    scale = np.exp(params.get(f"Log(scale)[{s}]", params.get("Log(scale)", 0)))
    z = (_height(params, t) - params["Intercept"] - params["x"] * x - effect) / scale
    cured = 0 if susceptible else share(params, x)
    return cured + (1 - cured) * np.exp(-np.exp(np.minimum(z, 50)))


def posterior(params, group):
    """A grid of effects, and their chances given a group's rows."""
    normals = np.linspace(-6, 6, 2401)
    effects, logs = params["sd(Intercept | site)"] * normals, stats.norm.logpdf(normals)
    for row in group.itertuples():
        low, high = (survival(params, t, effects, x=row.x, s=row.s) for t in (row.lower, row.upper))
        logs += np.log(np.maximum(low - high * (row.upper < np.inf), 1e-300))
    return effects, special.softmax(logs)
