"""A spline baseline, against Royston and Parmar's own basis."""

from types import SimpleNamespace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import intervalml as iml
from intervalml._inference.limits.profiler import Profiler

from ..support import BOUNDS, close, triple

inf = np.inf
LAWS = {"hazard": stats.gumbel_l, "odds": stats.logistic, "normal": stats.norm}
KNOTS = [0.2, 1, 2, 5]


def sample(rng, n=100):
    x = rng.normal(size=n)
    y = np.exp(x / 3 + rng.normal(size=n) / 2 + rng.choice([-0.7, 0.7], n))
    width = rng.choice([1, 1.5], n)
    lower = np.where(y > 5, 5, np.where(y < 0.2, 0, y / width))
    upper = np.where(y > 5, inf, np.where(y < 0.2, 0.2, y * width))
    return pd.DataFrame({"lower": lower, "upper": upper, "x": x})


def basis(t, knots, order=0):
    """Truncated powers of log t, or their slopes."""
    u, (first, *inner, last) = np.log(np.asarray(t, float))[:, None], np.log(knots)
    share = (last - np.array(inner)) / (last - first)

    def power(knot):
        return (1 + 2 * order) * np.maximum(u - knot, 0) ** (3 - order)

    line = [0 * u, 1 + 0 * u] if order else [1 + 0 * u, u]
    return np.hstack(
        [*line, power(np.array(inner)) - share * power(first) - (1 - share) * power(last)]
    )


def loglike(link, data, params, knots=KNOTS, entry=None):
    *gamma, b = params
    law, shift = LAWS[link], b * np.asarray(data.x)

    def z(t):
        inside = basis(np.clip(t, 1e-9, 1e9), knots) @ gamma - shift
        return np.where(t == 0, -inf, np.where(t == inf, inf, inside))

    with np.errstate(all="ignore"):
        t = np.clip(data.lower, 1e-9, None)
        density = law.logpdf(z(data.lower)) + np.log(basis(t, knots, 1) @ gamma / t)
        mass = np.log(law.sf(z(data.lower)) - law.sf(z(data.upper)))
        total = np.where(data.lower == data.upper, density, mass).sum()
        return total - (0 if entry is None else law.logsf(z(entry)).sum())


def fit(data, right="x", **options):
    return iml.survreg(BOUNDS + right, data, "spline", **options)


@pytest.mark.parametrize("link", LAWS)
@pytest.mark.parametrize("delayed", [False, True])
def test_the_maximum_is_that_of_a_brute_force_search(link, delayed, rng):
    data = sample(rng)
    entry = data.lower.to_numpy() * rng.random(len(data)) / 2 if delayed else None
    res = fit(data, link=link, knots=KNOTS, truncation=(entry, None))
    arrays = SimpleNamespace(**{name: column.to_numpy() for name, column in data.items()})
    found = optimize.minimize(
        lambda x: np.nan_to_num(-loglike(link, arrays, x, entry=entry), nan=1e9) / 100,
        [0, 1, 0, 0, 0],
        jac="3-point",
        tol=1e-8,
    )
    params = found.x
    close([res.llf, res.params["x"]], [-100 * found.fun, params[-1]], 1e-5)
    t = np.array([0.05, 0.7, 3, 7])
    want = LAWS[link].cdf(basis(t, KNOTS) @ params[:-1] - params[-1])
    close(res.predict({"x": 1}, "cdf", t=t), want, 1e-4)


def test_derivatives(rng):
    data = sample(rng).assign(n=rng.integers(0, 3, 100), o=rng.normal(size=100))
    data.loc[:3, "upper"] = data.lower[:4] * (1 + 1e-7) + 1e-9
    model = iml.SplineModel.from_formula(BOUNDS + "x + offset(o)", data, weights="n", knots=KNOTS)
    params, steps = np.array([2, 0.3, 1.5, 0.7, 0.9]), 1e-5 * np.eye(5)
    for function, derivative in (model.loglike, model.score), (model.score, model.hessian):
        want = np.array([function(params + x) - function(params - x) for x in steps]) / 2e-5
        close(derivative(params), want, 1e-5, 1e-6 * np.abs(want).max())
    close(model.score_obs(params).sum(axis=0), model.score(params), 1e-9, 1e-9)


@pytest.mark.parametrize("link", LAWS)
def test_quantiles_means_and_hazards_follow_from_the_cdf(link, rng):
    res, row = fit(sample(rng), link=link, knots=KNOTS), {"x": 0.5}

    def sf(t):
        return res.predict(row, "sf", t=np.atleast_1d(t)).to_numpy().ravel()

    p = np.array([1e-8, 0.2, 0.5, 0.9, 1 - 1e-8])
    close(1 - sf(res.predict(row, "quantile", p=p).iloc[0]), p, 1e-6)
    u = np.linspace(-20, 25, 45001)
    close(res.predict(row), integrate.simpson(sf(np.exp(u)) * np.exp(u), x=u), 1e-6)
    t = np.linspace(0.5, 3, 2001)
    close(res.rmst(3, row, given=0.5)["estimate"], 0.5 + integrate.simpson(sf(t), x=t) / sf(0.5))
    close(res.hazard(1.5, row)["estimate"], -np.diff(np.log(sf([1.4999, 1.5001]))) / 2e-4, 1e-6)


def test_a_coefficient_gives_the_ratio_that_its_link_has(rng):
    data, rows = sample(rng), {"x": [0, 1]}
    res = fit(data)
    hazards = res.hazard([0.5, 3], rows, method="wald")["estimate"].to_numpy()
    close(hazards[2:] / hazards[:2], [res.hazard_ratios()["estimate"].iloc[0]] * 2)
    for res in fit(data, link="odds"), iml.survreg(BOUNDS + "x", data, "loglogistic"):
        odds = 1 / res.predict(rows, "sf", t=2) - 1
        close(res.odds_ratios()["estimate"], odds[1] / odds[0])
    close(triple(fit(data, link="odds", df=1).odds_ratios()), triple(res.odds_ratios()), 1e-5)
    with pytest.raises(ValueError, match="own ratio"):
        fit(data).time_ratios()


def survey():
    """Prevalence that falls in middle age."""
    ages, positive = (
        np.array([1, 2, 4, 7, 12, 20, 30, 45, 60.0]),
        np.array([4, 12, 24, 26, 22, 17, 19, 29, 35]),
    )
    data = pd.DataFrame(
        {"lower": np.r_[0 * ages, ages], "upper": np.r_[ages, inf + ages], "x": 0.0}
    )
    return data.loc[data.index.repeat(np.r_[positive, 40 - positive])].reset_index(drop=True)


def test_the_fit_is_the_best_rising_spline():
    data, knots = survey(), [1, 4, 10, 25, 60]
    res, slopes = fit(data, "1", knots=knots), basis(np.geomspace(1, 60, 400), knots, 1)
    rising = {"type": "ineq", "fun": lambda x: slopes @ x}

    def best(*more):
        found = optimize.minimize(
            lambda x: -loglike("hazard", data, [*x, 0], knots) / 100,
            [-1, 0.4, 0, 0, 0],
            constraints=[rising, *more],
            tol=1e-12,
        )
        return -100 * found.fun

    close(res.llf, best(), 0, 5e-3)
    assert np.diff(res.predict({"x": 0}, "cdf", t=np.geomspace(0.1, 600, 20000))).min() >= 0
    for limit in res.cdf(15)[["lower", "upper"]].iloc[0]:
        z = LAWS["hazard"].ppf(limit)
        held = best({"type": "eq", "fun": lambda x, z=z: basis([15], knots) @ x - z})
        close(res.llf - held, stats.chi2.ppf(0.95, 1) / 2, 0, 1e-2)
    for got in res.mean(), res.rmst(30), res.sf(22, given=15):
        assert (np.diff(got[["lower", "estimate", "upper"]].iloc[0]) > 0).all()


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([1e-9, 1e9]))
def test_ten_degrees_of_freedom_in_any_unit(seed, unit):
    data = sample(np.random.default_rng(seed), 300)
    res, scaled = (
        fit(data.assign(lower=data.lower * x, upper=data.upper * x), df=10) for x in (1, unit)
    )
    assert res.converged
    close(scaled.params, res.params, 1e-4, 1e-4)
    close(scaled.model.knots, unit * res.model.knots)


def test_counts_and_order_do_not_move_the_knots(rng):
    data = sample(rng).assign(n=rng.integers(0, 3, 100))
    repeated = fit(data.loc[data.index.repeat(data.n)])
    for rows in data.sort_values("x"), dd.from_pandas(data, 3):
        res = fit(rows, weights="n")
        close(
            [res.llf, *res.params, *res.bse], [repeated.llf, *repeated.params, *repeated.bse], 1e-6
        )


def test_too_many_knots_names_a_df_that_works():
    edges = np.array([0, 1, 2, 4, 8, inf])
    model = {"endog": np.c_[edges[:-1], edges[1:]], "weights": [5, 9, 14, 7, 4]}
    for options in {"df": 6}, {"knots": [1, 2, 2.5, 3, 4, 8]}:
        with pytest.raises(iml.NoMaximumError, match="can bear is df=3"):
            iml.SplineModel(**model, **options).fit()
    shares = np.array(model["weights"]) / 39
    close(iml.SplineModel(**model, df=3).fit().llf, 39 * shares @ np.log(shares))


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("x", {"scale": 1}, "fixed scale"),
        ("0 + x", {}, "intercept"),
        ("x", {"knots": [3, 2]}, "rising"),
        ("x", {"knots": KNOTS, "df": 2}, "Leave df out"),
        ("x", {"link": "hazards"}, "Did you mean"),
    ],
)
def test_refusals(rng, right, options, message):
    with pytest.raises(ValueError, match=message):
        fit(sample(rng), right, **options)


def test_a_quantiles_limits_invert_those_of_the_cdf_where_the_spline_is_level():
    data = {"lo": [0, 5, 0, 10, 0, 20, 0, 30], "hi": [5, inf, 10, inf, 20, inf, 30, inf]}
    res = iml.survreg("Interval(lo, hi) ~ 1", data, "spline", weights=[1, 9, 4, 6, 4, 6, 4, 6])
    lower, upper = res.quantile(0.5)[["lower", "upper"]].iloc[0]
    close(res.cdf(lower)["upper"], 0.5, 1e-4)
    assert upper == inf


def test_an_early_entry_barely_moves_the_fit():
    """From the best line, the climb goes to a far lower ridge."""
    rng = np.random.default_rng(0)
    life = np.where(rng.random(90) < 0.3, 99, rng.lognormal(0, 0.5, 90))
    data = {"t": np.minimum(life, 8), "failed": life < 8}
    plain, late = (
        iml.survreg("Surv(t, failed) ~ 1", data, "spline", df=3, truncation=(entry, None))
        for entry in (None, 0.1)
    )
    # Entry raises the likelihood at the plain estimate by the log chance of lasting so long.
    at_plain = plain.llf - 90 * np.log(plain.sf(0.1).estimate.item())
    assert at_plain <= late.llf < at_plain + 1


def test_a_point_of_the_region_stands_in_for_a_constraints_limit_that_fails(monkeypatch):
    running = [0.37, 0.4, 0.47, 0.72, 0.82, 0.87, 0.93, 0.96, 1.02, 1.64, 1.86, 2.06, 2.52, 2.9]
    running += [6.66, 7.2, 8.99]
    failed = [3.43, 4.5, 5.1, 5.86, 6.28, 8.7, 10.16, 15.87]
    data = pd.DataFrame({"lower": running + [0] * 8, "upper": [inf] * 17 + failed})
    res = iml.survreg("Interval(lower, upper) ~ 1", data, "spline")

    # Only 8 of the last 11 have failed, so a cdf that stays level below 0.7 is within the cut.
    limits = Profiler._limits

    def failing_above(self, quantities, which, roots):
        if quantities.constraint is None and roots[0] < 0:
            return np.array([np.nan])
        return limits(self, quantities, which, roots)

    monkeypatch.setattr(Profiler, "_limits", failing_above)
    assert res.quantile(0.7).upper.item() == inf
