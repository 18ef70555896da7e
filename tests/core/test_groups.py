"""The likelihood of random effects, against sums on dense grids."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import intervalml as iml
from intervalml.models import DISTRIBUTIONS

from ..support import BOUNDS, FAMILIES, close, row_loglike

inf = np.inf


def sample(rng, dist="lognormal", groups=6, size=4, sd=1.0, slope=0.0, inner=0.0):
    """Rows of every kind, with a scale of 1 and limits that censor some groups wholly."""
    law, positive = FAMILIES.get(dist, FAMILIES["weibull"])
    g, n = np.arange(groups).repeat(size), groups * size
    x, h = rng.normal(size=n), np.arange(n) // 2
    y = x / 2 + sd * rng.normal(size=groups)[g] + slope * rng.normal(size=groups)[g] * x
    y += inner * rng.normal(size=n)[h] + law.rvs(size=n, random_state=rng)
    low, high = np.quantile(y, [0.3, 0.85])
    width = rng.choice([0, 0.5, 3], n)
    start = y - width * rng.random(n)
    lower = np.where(y < low, -inf, np.where(y > high, high, start))
    upper = np.where(y < low, low, np.where(y > high, inf, start + width))
    ends = np.exp([lower, upper]) if positive else [lower, upper]
    return pd.DataFrame({"lower": ends[0], "upper": ends[1], "x": x, "g": g, "h": h % 2})


@np.errstate(over="ignore")
def on_a_grid(dist, rows, location, scale, step, weights=1):
    """``location(u)`` has the grid along its last axis but one."""
    u = np.arange(-9, 9, step)[:, None]
    logs = (weights * row_loglike(dist, rows.lower, rows.upper, location(u), scale)).sum(axis=-1)
    return special.logsumexp(logs + stats.norm.logpdf(u[:, 0]), axis=-1) + np.log(step)


def intercepts(dist, data, params, step):
    a, b, log_scale, sd = params
    return sum(
        on_a_grid(dist, x, lambda u, x=x: a + b * x.x.to_numpy() + sd * u, np.exp(log_scale), step)
        for _, x in data.groupby("g")
    )


def model(dist, data, right="x + (1 | g)", **options):
    return DISTRIBUTIONS[dist].from_formula(BOUNDS + right, data, **options)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(list(FAMILIES)), st.sampled_from([0.05, 1, 10, 100]))
def test_the_integral_is_right_at_any_sd(seed, dist, sd):
    data, params = sample(np.random.default_rng(seed), dist, groups=4, sd=sd), [0, 0.5, 0, sd]
    step = min(0.01 if "laplace" in dist else 0.2, 0.2 * sd) / sd
    if step > 3e-4:
        close(model(dist, data).loglike(params), intercepts(dist, data, params, step), 0, 5e-5)


@pytest.mark.parametrize("dist", ["normal", "extreme", "logistic"])
@pytest.mark.parametrize("limit", [-300, -40, 0, 130, 420])
def test_a_cliff_anywhere_in_a_wholly_censored_group(dist, limit):
    data = pd.DataFrame({"lower": -inf, "upper": limit, "x": [0.0, 1, 2] * 2, "g": list("aaabbb")})
    params = [0, 0.5, 0, 100]
    close(model(dist, data).loglike(params), intercepts(dist, data, params, 2e-3), 0, 1e-6)


@pytest.mark.parametrize("dist", ["normal", "weibull", "t"])
def test_two_effects(dist, rng):
    data, step = sample(rng, dist, groups=3, slope=1, inner=1), 0.08
    v = np.arange(-9, 9, step)[:, None, None]
    with_slope = nested = 0
    for _, rows in data.groupby("g"):
        x, prior = rows.x.to_numpy(), stats.norm.logpdf(v.ravel()) + np.log(step)
        logs = on_a_grid(dist, rows, lambda u, x=x: x / 2 + (0.7 - 1.1 * x) * v + 1.5 * u, 1, step)
        with_slope += special.logsumexp(logs + prior)
        for _, own in rows.groupby("h"):
            prior += on_a_grid(dist, own, lambda u, x=own.x.values: x / 2 + 2 * v + u, 1, step)
        nested += special.logsumexp(prior)
    got = model(dist, data, "x + (x | g)").loglike([0, 0.5, 0, 0.7, 1.5, -1.1])
    close(got, with_slope, 0, 1e-6)
    close(model(dist, data, "x + (1 | g/h)").loglike([0, 0.5, 0, 2, 1]), nested, 0, 1e-6)


@pytest.mark.parametrize(
    ("dist", "right", "options"),
    [
        ("weibull", "x + (1 | g)", {"scale_formula": "~ x", "weights": "n", "offset": "h"}),
        ("gengamma", "x + (1 | g)", {}),
        ("gamma", "x + (x | g)", {}),
        ("lognormal", "x + strata(h) + (1 | g/h)", {}),
        ("loglogistic", "x + (x | g)", {"scale": 0.8, "weights": "n"}),
        ("t", "x + (1 | g)", {}),
        ("laplace", "x + (1 | g)", {}),
    ],
)
def test_derivatives(dist, right, options, rng):
    data = sample(rng, dist, sd=3)
    fitted = model(dist, data.assign(n=rng.integers(1, 4, len(data))), right, **options)
    params = rng.uniform(0.2, 0.9, len(fitted.exog_names))
    steps = 1e-4 * np.eye(len(params))
    for function, derivative in (fitted.loglike, fitted.score), (fitted.score, fitted.hessian):
        want = np.array([function(params + x) - function(params - x) for x in steps]) / 2e-4
        close(derivative(params), want, 1e-4, 1e-4 * np.abs(want).max())
    close(fitted.score_obs(params).sum(axis=0), fitted.score(params), 1e-9, 1e-9)
    close(fitted.loglikeobs(params).sum(), fitted.loglike(params))


@pytest.mark.parametrize(("sd", "n"), [(1, 5), (100, 5), (1000, 200)])
def test_a_balanced_normal_fit_is_the_analysis_of_variance(rng, sd, n):
    y = 1e6 + sd * rng.normal(size=(12, 1)) + rng.normal(size=(12, n))
    within, between = y.var(axis=1, ddof=1).mean(), y.mean(axis=1).var()
    res = iml.NormalModel(y.ravel(), groups=np.arange(12).repeat(n)).fit()
    close(
        res.params - [y.mean(), 0, 0],
        [0, np.log(within) / 2, np.sqrt(between - within / n)],
        1e-6,
        1e-4,
    )
    close(res.bse[0], np.sqrt(between / 12), 1e-4)
    close(res.random_effects, (1 - within / n / between) * (y.mean(axis=1) - y.mean()), 1e-5, 1e-4)


@pytest.mark.filterwarnings("ignore::intervalml.SeparationWarning")
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["weibull", "normal"]), st.sampled_from([0, 1, 100]))
def test_no_other_search_gets_higher(seed, dist, sd):
    fitted = model(dist, sample(np.random.default_rng(seed), dist, groups=8, sd=sd))
    res = fitted.fit()
    assert res.converged
    for start in [0, 0.5, 0, sd + 0.3], res.params + 0.05:
        found = optimize.minimize(fitted.nloglike, start, jac=lambda x: -fitted.score(x))
        assert -found.fun < res.llf + 1e-5


def test_a_correlation_of_one_is_reached(rng):
    x, g = np.tile([-1.0, 0, 1], 10), np.arange(10).repeat(3)
    # Each group's noise is at right angles to its line, so the lines are exactly as drawn.
    y = rng.normal(size=10)[g] * (3 + 2 * x) + rng.normal(size=10)[g] * (3 * x * x - 2) / 4
    res = iml.survreg("y ~ x + (x | g)", {"y": y, "x": x, "g": g}, "normal")
    got = res.variance_components().loc["cor(Intercept, x | g)"]
    assert got["estimate"] == got["upper"] == 1
    assert 0.5 < got["lower"] < 1
    assert "boundary" in str(res.summary())


@pytest.mark.parametrize(
    ("y", "g"),
    [
        ([1, 2, 4, 7, 9], [1, 2, 3, 4, 5]),
        ([1, 1, 4, 4, 9, 9], [1, 1, 2, 2, 3, 3]),
        ([[1, 2], [1, 2], [4, 5], [4, 5], [8, 9], [8, 9]], [1, 1, 2, 2, 3, 3]),
    ],
)
def test_without_a_spread_within_groups_there_is_no_maximum(y, g):
    with pytest.raises(iml.NoMaximumError, match="within groups"):
        iml.NormalModel(y, groups=g).fit()
    assert iml.NormalModel(y, groups=g, scale=0.3).fit().converged


def test_many_groups_start_from_a_few(rng):
    data = sample(rng, groups=700, size=3)
    res = model("lognormal", data).fit()
    close(res.params, model("lognormal", data).fit([0, 0, 0, 1]).params, 1e-5, 1e-6)


def test_an_integral_that_rounding_swamps_takes_little_memory(rng):
    """The log survival is near -1e13 here, so its rounding is far above the tolerance."""
    weibull = model("weibull", sample(rng, "weibull"), "(1 | g)")
    tracemalloc.start()
    try:
        found = weibull.predict([-30, 0, 1e-6], np.ones((1, 1)), which="sf", t=1)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert not found > 0
