"""Forecasts of a count, against scipy's laws and a profile that shares no code with ours."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import intervalml as iml

from ..support import close

FORMULA = "Surv(t, failed) ~ "


def fleet(rng, n=400, life=40.0):
    x, age = np.arange(n) % 2, rng.integers(1, 13, n)
    t = life * np.exp(0.5 * x) * rng.weibull(1.5, n)
    return pd.DataFrame({"t": np.minimum(t, age), "failed": t < age, "x": x})


def chances(params, working, horizon, until=np.inf):
    scale = np.exp(params["Intercept"] + params.get("x", 0) * working.x)
    law = stats.weibull_min(np.exp(-params["Log(scale)"]), params.get("Threshold", 0), scale)
    cured = special.expit(params.get("Cure[Intercept]", -np.inf))
    now, then = (
        cured + (1 - cured) * law.sf(t)
        for t in (working.t, np.clip(until, working.t, working.t + horizon))
    )
    return 1 - then / now


@pytest.mark.parametrize(
    "options", [{}, {"cure": True}, {"threshold": True}, {"truncation": ("entry", None)}], ids=str
)
def test_the_estimate_is_the_sum_of_each_units_chance(options, rng):
    data = fleet(rng, life=8)
    data.loc[rng.random(400) < 0.4 * ("cure" in options), ["t", "failed"]] = 40, False
    data = data.assign(t=data.t + 3, entry=np.minimum(data.t, 4.2), n=rng.integers(0, 4, 400))
    res = iml.survreg(FORMULA + "x", data, weights="n", **options)
    working = data[~data.failed]
    found = res.forecast([0, 2, 6], until=14, method="wald")
    close(found.estimate, [working.n @ chances(res.params, working, h, 14) for h in (0, 2, 6)])
    assert found.iloc[0, :3].tolist() == [0, 0, 0]
    assert (found.lower <= found.estimate).all()
    assert (found.estimate <= found.upper).all()


@pytest.mark.parametrize("failures", [3, 60])
def test_the_limits_mix_chance_with_the_profile(failures):
    """The exponential's profile is in closed form, so the count's law is one integral."""
    data = {"t": [50.0, 100], "failed": [True, False], "n": [failures, 1000]}
    res = iml.survreg(FORMULA + "1", data, "exponential", weights="n")

    def ratio(root):
        def excess(x):
            return np.sign(x) * np.sqrt(2 * failures * (np.expm1(x) - x)) - root

        return np.exp(optimize.brentq(excess, -30, 30))

    rates = [ratio(x) for x in stats.norm.ppf((np.arange(999) + 0.5) / 999)]
    p = -np.expm1(-np.array(rates) * failures / (50 * failures + 1e5) * 300)
    cdf = stats.binom.cdf(np.arange(1001)[:, None], 1000, p).mean(axis=1)
    found = res.forecast(300, alpha=0.1).iloc[0]
    close([found.lower, found.upper], cdf.searchsorted([0.05, 0.95]), 0, failures // 60)
    assert found.method == "profile"
    assert res.forecast(300, side="upper").iloc[0].tolist()[1:3] == [0, found.upper]


def test_with_a_known_law_the_limits_are_binomial():
    data = {"t": [1.0, 1.0, 2], "failed": [True, False, False], "n": [10**7, 10**7, 200]}
    res = iml.survreg(FORMULA + "1", data, "exponential", weights="n")
    found = res.forecast(1, until=[0, 0, np.nan]).iloc[0]
    close([found.lower, found.upper], stats.binom(200, 1 - np.exp(-0.5)).ppf([0.025, 0.975]), 0, 1)


def test_with_no_failures_the_upper_limit_is_negative_binomial():
    with pytest.warns(iml.SeparationWarning):
        res = iml.survreg(
            FORMULA + "1", {"t": [10.0] * 3000, "failed": [False] * 3000}, "exponential"
        )
    found = res.forecast(20, side="upper").iloc[0]
    assert found.tolist() == [0, 0, stats.nbinom(1, 1 / 3).ppf(0.95), "exact"]


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([3.0, 30]), st.sampled_from(["1", "x"]))
def test_the_limits_are_whole_and_rise_to_the_number_that_are_left(seed, life, right):
    data = fleet(np.random.default_rng(seed), 300, life)
    found = iml.survreg(FORMULA + right, data).forecast([0.5, 5, 50, 5000, np.inf])
    limits = found[["lower", "upper"]].to_numpy()
    assert limits.dtype.kind == "i"
    assert (np.diff(limits, axis=0) >= 0).all()
    assert (limits[-1] == (~data.failed).sum()).all()


def test_counts_and_untidy_frames_give_the_same_forecast(rng):
    data = fleet(rng).assign(end=lambda x: np.where(x.x, np.nan, 12))
    want = iml.survreg(FORMULA + "x", data).forecast(6, "end")
    counted = data.value_counts(dropna=False).reset_index().sort_values("t").convert_dtypes()
    counted.loc[999] = [5, False, pd.NA, 7, 1000]
    res = iml.survreg(FORMULA + "x", counted, weights="count")
    for until in "end", counted.end:
        close(res.forecast(6, until).iloc[0, :3], want.iloc[0, :3], 0, 1)


def test_pooling_many_kinds_of_unit_keeps_the_limits(rng):
    data = fleet(rng, 6000)
    spread = data.assign(t=data.t * (1 + 1e-6 * rng.random(6000)))
    found, want = (iml.survreg(FORMULA + "x", x).forecast(6).iloc[0, :3] for x in (spread, data))
    close(found, want, 0.01)


def test_a_groups_own_failures_inform_its_forecast(rng):
    data = fleet(rng, 160).assign(g=np.arange(160) % 8)
    t = 12 * np.exp(rng.normal(size=8))[data.g] * rng.weibull(2, 160)
    data = data.assign(t=np.minimum(t, 8), failed=t < 8)
    res = iml.survreg(FORMULA + "(1 | g)", data)
    location, log_scale, sd = res.params
    u, want = np.linspace(-7, 7, 401), 0
    law = stats.weibull_min(np.exp(-log_scale), 0, np.exp(location + sd * u))
    for _, rows in data.groupby("g"):
        left = (~rows.failed).sum()
        logs = law.logpdf(rows.t[rows.failed].to_numpy()[:, None]).sum(axis=0) + left * law.logsf(8)
        want += left * special.softmax(logs - u**2 / 2) @ -np.expm1(law.logsf(12) - law.logsf(8))
    found = res.forecast(4, reps=100).iloc[0]
    close(found.estimate, want, 1e-5)
    assert found.lower < want < found.upper
    assert found.method == "bootstrap"


def test_the_plot_adds_the_forecast_to_the_failures_so_far(rng):
    data = fleet(rng)
    res = iml.survreg(FORMULA + "1", data)
    ax = res.plot_forecast(6).axes[0]
    (line,) = (x for x in ax.lines if x.get_label() == "Forecast")
    close(line.get_ydata()[[0, -1]], data.failed.sum() + res.forecast([0, 6]).estimate)
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == data.failed.sum() + res.forecast(6).upper.item()


@pytest.mark.parametrize(
    ("options", "asked", "message"),
    [
        ({}, {"horizon": -1}, "0 or more"),
        ({}, {"method": "adjusted"}, 'one of "profile"'),
        ({"robust": True}, {"method": "profile"}, 'one of "bootstrap"'),
        ({"sampling_weights": "half"}, {}, "sampling weights"),
        ({"weights": "half"}, {}, "whole units.*row"),
        ({"dist": "semiparametric"}, {}, "semiparametric"),
    ],
)
def test_refusals(options, asked, message, rng):
    res = iml.survreg(FORMULA + "x", fleet(rng).assign(half=0.5), **options)
    with pytest.raises(ValueError, match=message):
        res.forecast(**{"horizon": 1, **asked})


def test_what_makes_it_doubtful_is_said(rng):
    data = fleet(rng).assign(g=np.arange(400) // 8, start=0.0)
    with pytest.warns(UserWarning, match="no unit is left"):
        iml.survreg("t ~ 1", data).forecast(1)
    with pytest.warns(UserWarning, match="clusters"):
        iml.survreg(FORMULA + "cluster(g)", data).forecast(1, method="wald")
    halves = [data.assign(t=data.t / 2, failed=False), data.assign(start=data.t / 2)]
    with pytest.warns(UserWarning, match="episodes"):
        iml.survreg("Surv(start, t, failed) ~ 1", pd.concat(halves)).forecast(1, method="wald")
