"""Marginal effects and effect plots."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, stats

import intervalml as iml

from ..support import close


@pytest.fixture
def data(rng):
    n = 90
    data = pd.DataFrame({"x": rng.uniform(1, 5, n), "g": rng.choice(list("abc"), n)})
    data = data.assign(d=pd.array(rng.integers(0, 2, n), "Int64"), n=rng.integers(0, 3, n))
    data["y"] = np.maximum(data.x + (data.g == "b") + rng.normal(size=n) - 2.5, 0)
    data.loc[3, "x"] = np.nan
    return data.sort_values("y")


def tobit(data, right, **options):
    return iml.survreg(f"Censored(y, left=0) ~ {right}", data, "normal", **options)


def test_current_status_margins_are_a_probits(rng):
    x = rng.normal(size=(200, 2))
    x[:, 1] = x[:, 1] > 0
    y = x @ [1, -0.5] + rng.normal(size=200) > 0
    exog, bounds = sm.add_constant(x), np.where(y[:, None], [0, np.inf], [-np.inf, 0])
    res, probit = iml.NormalModel(bounds, exog, scale=1).fit(), sm.Probit(y, exog).fit(disp=0)
    for at in "overall", "mean":
        for dummy in False, True:
            ours, theirs = (
                res.get_margeff(at, "prob", dummy, left=0),
                probit.get_margeff(at, dummy=dummy),
            )
            close(ours.summary_frame(), theirs.summary_frame(), 1e-4)
            close(ours.margeff_cov, theirs.margeff_cov, 1e-4)
            assert list(ours.summary_frame()) == list(theirs.summary_frame())


def test_a_variable_has_one_margin_through_all_its_terms(data):
    res, used = tobit(data, "x * g + log(x) + I(x**2)"), data.dropna()
    b = res.params
    slope = b["x"] + b["log(x)"] / used.x + 2 * b["I(x ** 2)"] * used.x
    slope += b["x:g[T.b]"] * (used.g == "b") + b["x:g[T.c]"] * (used.g == "c")
    levels = [b[f"g[T.{g}]"] + b[f"x:g[T.{g}]"] * used.x.mean() for g in "bc"]
    got = res.get_margeff().summary_frame()
    assert list(got.index) == ["x", "g[T.b]", "g[T.c]"]
    close(got["dy/dx"], [slope.mean(), *levels])
    seen = stats.norm.cdf(res.predict(which="linear") / res.scale)
    close(res.get_margeff(which="observed").margeff[0], (seen * slope).mean())


def test_a_splines_margin_stays_within_its_knots(data):
    spline, cubic = (tobit(data, x).get_margeff() for x in ("bs(x, df=3)", "x + I(x**2) + I(x**3)"))
    close(spline.summary_frame(), cubic.summary_frame(), 1e-4)


def test_a_variable_of_the_scale_alone_moves_the_observed_mean(data):
    res = tobit(data, "x", scale_formula="~ d")
    scale, z = res.scale, res.predict(which="linear") / res.scale
    want = (stats.norm.pdf(z) * scale).mean() * res.params.iloc[-1]
    close(res.get_margeff(which="observed").margeff[1], want, 1e-5)
    close(res.get_margeff().margeff[1], 0, atol=1e-9)


def test_factors_that_are_made_of_numbers(data):
    res = tobit(data, "C(n, Treatment(1)) + cut(x, [0, 2, 4, 6]) + I(d > 0)")
    close(np.sort(res.get_margeff().margeff), np.sort(res.params.iloc[1:-1]))
    stepped = tobit(data.assign(x=data.x.round()), "x + I(x > 3)")
    with pytest.warns(UserWarning, match="steps"):
        close(stepped.get_margeff().margeff, stepped.params["x"])


@pytest.mark.parametrize("term", ["round(x, 1)", "floor(x)", "I(x %/% 2)", "I(x > 2) + I(x > 4)"])
@pytest.mark.parametrize("at", ["overall", "mean"])
def test_a_variable_that_enters_only_by_steps_has_no_slope(data, term, at):
    res = tobit(data, f"d + {term}")
    with pytest.warns(UserWarning, match="only by steps with x"):
        got = res.get_margeff(at, method="profile").summary_frame()
    assert got.loc["x"].isna().all()
    close(got.loc["d", "dy/dx"], res.params["d"])


@pytest.mark.parametrize("terms", ["x + floor(x)", "I(x %% 2)", "ifelse(x > 3, x + 1, x)"])
def test_steps_between_the_rows_are_noticed(data, terms):
    res = tobit(data, terms)
    with pytest.warns(UserWarning, match="leaves those out"):
        close(res.get_margeff().margeff, res.params.iloc[1])


@pytest.mark.parametrize("shift", [1, 1e-3, 1e-4, 1e-9])
def test_a_slope_beside_a_singularity(data, shift):
    res = tobit(data, f"log(n + {shift})")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        got = res.get_margeff()
    factor = (1 / (data.n + shift)).mean()
    close([got.margeff, got.margeff_se], factor * np.r_[res.params.iloc[1], res.bse.iloc[1]], 3e-4)


def test_a_slope_at_a_singularity_is_not_a_number(data):
    res = tobit(data, "sqrt(n)")
    with pytest.warns(UserWarning, match=f"no finite slope in n in rows {(data.n == 0).idxmax()},"):
        assert np.isnan(res.get_margeff().margeff).all()
    close(res.get_margeff("mean").margeff, res.params.iloc[1] / 2 / np.sqrt(data.n.mean()))


def test_a_factor_that_groups_values_keeps_its_expression(data):
    res = tobit(data, 'I(g == "a") + I(x > 3)')
    close(res.get_margeff().summary_frame()["dy/dx"][res.params.index[1:3]], res.params.iloc[1:3])
    assert res.plot_effect("x", method="wald").axes[0].get_xlabel() == "I(x > 3)"


@pytest.mark.parametrize("dist", ["weibull", "loglogistic", "lognormal", "normal", "t"])
def test_a_mean_within_limits_of_a_level_that_runs_away(dist):
    data = {"t": [2, 4, 5, 7, 9] + [10] * 10, "failed": [1] * 5 + [0] * 10}
    data["arm"] = ["a"] * 8 + ["b"] * 7
    with pytest.warns(iml.SeparationWarning):
        res = iml.survreg("Surv(t, failed) ~ arm", data, dist)
    # Far down these two tails F is a power of t. The normal's is steeper, and Student's is level.
    k = 1 / res.scale
    power = k / (k + 1) * (10 ** (k + 1) - 2 ** (k + 1)) / (10**k - 2**k)
    want = {"lognormal": 10, "normal": 10, "t": 6}.get(dist, power)
    other = res.get_distribution({"arm": ["a"]})
    other = integrate.quad(lambda y: y * other.pdf(y).item(), 2, 10)[0] / (
        other.cdf(10) - other.cdf(2)
    )
    close(res.get_margeff(which="truncated", left=2, right=10).margeff, want - other, 1e-5)
    assert res.mean({"arm": "b"}, given=3, method="wald")["estimate"][0] == np.inf


def test_a_dates_margin_is_by_the_day(data):
    dated = data.assign(
        when=pd.Timestamp("2020-01-01") + pd.to_timedelta((100 * data.x).round(), "D")
    )
    res = tobit(dated, "when")
    for at in "overall", "mean":
        close(res.get_margeff(at).margeff, res.params["when"], 1e-5)
    assert len(res.plot_effect("when", method="wald").axes[0].lines) == 1


@pytest.mark.parametrize("at", ["overall", "mean"])
def test_counts_equal_repeated_rows_even_after_saving(data, at):
    counted = pickle.loads(pickle.dumps(tobit(data, "x + g", weights="n")))
    repeated = tobit(data.loc[data.index.repeat(data.n)], "x + g")
    one, other = (x.get_margeff(at, "truncated").summary_frame() for x in (counted, repeated))
    close(one, other, 1e-4)


def test_margins_have_the_other_methods(data):
    res = tobit(data, "x + g")
    for method in "profile", "adjusted":
        got = res.get_margeff(method=method).conf_int(0.1)
        close(got, res.conf_int(0.1, method).loc[["x", "g[T.b]", "g[T.c]"]], 1e-4, 1e-6)


def test_labels_stay_text(data):
    res = tobit(data.assign(g=data.g.replace("b", "b<script>")), "g")
    assert "<script>" not in res.get_margeff().summary().as_html()


def test_bad_margins(data):
    res = iml.survreg("y ~ x", data, "normal")
    with pytest.raises(ValueError, match="needs limits"):
        res.get_margeff(which="observed")
    with pytest.raises(ValueError, match="no bearing"):
        res.get_margeff(left=0)
    with pytest.raises(ValueError, match="no covariates"):
        tobit(data, "1").get_margeff()


def test_an_effect_plot_holds_the_others_at_typical_values(data):
    res, used = tobit(data, "x + g"), data.dropna()
    ax = res.plot_effect("x", "mean", left=0).axes[0]
    x, y = ax.lines[0].get_data()
    close([x[0], x[-1]], [used.x.min(), used.x.max()])
    close(y, res.mean({"x": x, "g": used.g.mode()[0]}, left=0, method="wald")["estimate"])
    ax = res.plot_effect("g", "sf", [1, 2], exog={"x": 4}).axes[0]
    close(ax.lines[1].get_ydata(), res.predict({"g": list("abc"), "x": 4}, "sf", t=2))
    with pytest.raises(iml.DataError, match="no variable 'z'"):
        res.plot_effect("z")


def test_memory_does_not_grow_with_the_levels_of_a_factor():
    rng = np.random.default_rng(31)
    data = pd.DataFrame({"rain": rng.normal(size=3000), "farm": np.arange(3000) % 30})
    data["crop"] = 5 + data.rain + 0.1 * data.farm + rng.normal(size=3000)
    res = iml.survreg("crop ~ rain + factor(farm)", data, "normal")
    tracemalloc.start()
    try:
        margins = res.get_margeff()
        covariance, peak = margins.margeff_cov, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 25 * res.model.exog.nbytes  # a design for each side of each level would be 60
    # In a linear model the margins are the coefficients.
    names = ["rain", *(f"factor(farm)[T.{level}]" for level in range(1, 30))]
    np.testing.assert_allclose(margins.margeff, res.params[names], atol=1e-7)
    np.testing.assert_allclose(covariance, res.cov_params().loc[names, names], atol=1e-7)
