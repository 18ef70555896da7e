"""A share that never fails, against a brute-force likelihood."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import intervalml as iml
from intervalml.models import DISTRIBUTIONS

from ..support import BOUNDS, FAMILIES, close, row_loglike, search, triple

inf = np.inf
CUT = stats.chi2.ppf(0.95, 1) / 2


def sample(rng, dist="weibull", n=80, share=0.4, end=2.5):
    """Rows of every kind. Follow-up ends at ``end`` on the linear scale, or a little before."""
    law, positive = FAMILIES.get(dist, FAMILIES["weibull"])
    x, arm = rng.normal(size=n), rng.integers(0, 2, n)
    y = np.where(rng.random(n) < share, inf, x / 3 + law.rvs(size=n, random_state=rng) / 2)
    last, width = end - rng.exponential(0.3, n), rng.choice([0, 0.6], n)
    lower = np.where(y > last, last, np.where(y < -1, -inf, y - width / 2))
    upper = np.where(y > last, inf, np.where(y < -1, -1, y + width / 2))
    ends = np.exp([lower, upper]) if positive else [lower, upper]
    return pd.DataFrame({"lower": ends[0], "upper": ends[1], "x": x, "arm": arm})


def loglike(dist, data, params, entry=None):
    a, b, log_scale, *logit = params
    share = special.expit(logit[0] + (logit[1] * data.arm if len(logit) > 1 else 0))

    def rows(lower, upper):
        rest = np.exp(row_loglike(dist, lower, upper, a + b * data.x, np.exp(log_scale)))
        with np.errstate(divide="ignore"):
            return np.log((1 - share) * rest + share * (np.asarray(upper) == inf)).sum()

    return rows(data.lower, data.upper) - (0 if entry is None else rows(entry, inf + entry))


@pytest.mark.parametrize("dist", FAMILIES)
def test_every_family_reaches_the_brute_force_maximum(dist, rng):
    data = sample(rng, dist)
    res = iml.survreg(BOUNDS + "x", data, dist, cure_formula="~ arm")
    assert list(res.params.index[-2:]) == ["Cure[Intercept]", "Cure[arm]"]
    close(loglike(dist, data, res.params), res.llf, 1e-9)
    found = optimize.minimize(lambda x: -loglike(dist, data, x), res.params + 0.05)
    assert res.llf - 0.05 < -found.fun < res.llf + 1e-6


@pytest.mark.parametrize(
    ("dist", "options"),
    [
        ("weibull", {"scale_formula": "~ arm", "weights": "n", "offset": "arm"}),
        ("gengamma", {"truncation": (0.05, None)}),
        ("gamma", {}),
        ("lognormal", {"scale": 0.7, "truncation": (None, "far")}),
    ],
)
def test_derivatives(dist, options, rng):
    data = sample(rng, n=40).assign(n=rng.integers(0, 3, 40), far=np.tile([inf, 99], 20))
    model = DISTRIBUTIONS[dist].from_formula(BOUNDS + "x", data, cure_formula="~ x", **options)
    params = rng.uniform(0.2, 0.6, len(model.exog_names))
    steps = 1e-4 * np.eye(len(params))
    for function, derivative in (model.loglike, model.score), (model.score, model.hessian):
        want = np.array([function(params + x) - function(params - x) for x in steps]) / 2e-4
        close(derivative(params), want, 1e-4, 1e-5 * np.abs(want).max())
    close(model.score_obs(params).sum(axis=0), model.score(params), 1e-9, 1e-9)


def test_lasting_until_entry_includes_the_cured(rng):
    data = sample(rng).query("lower > 0")
    entry = data.lower * rng.random(len(data))
    res = iml.survreg(BOUNDS + "x", data, cure=True, truncation=(entry, None))
    close(res.llf, loglike("weibull", data, res.params, entry), 1e-9)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.3, 0.8]), st.sampled_from([0.5, 3]))
def test_no_other_start_gets_higher(seed, share, end):
    rng = np.random.default_rng(seed)
    res = iml.survreg(BOUNDS + "x", sample(rng, n=120, share=share, end=end), cure=True)
    for start in rng.normal([0, 0, -0.5, 0], [0.7, 0.3, 0.4, 2], (4, 4)):
        with np.errstate(all="ignore"):
            found = optimize.minimize(res.model.nloglike, start, jac=lambda x: -res.model.score(x))
        assert not -found.fun > res.llf + 1e-5


def test_long_follow_up_gives_a_binomial_share():
    data = {"t": [1, 2, 2, 3, 5] + [900] * 10, "failed": [1] * 5 + [0] * 10}
    res = iml.survreg("Surv(t, failed) ~ 1", data, cure=True)
    got = triple(res.cure_fraction()).iloc[0].to_numpy()
    close(
        stats.binom.logpmf(10, 15, 2 / 3) - stats.binom.logpmf(10, 15, got),
        [0, CUT, CUT],
        1e-5,
        1e-9,
    )
    rest = iml.WeibullModel([1, 2, 2, 3, 5]).fit()
    close(triple(res.mean(susceptible=True)), triple(rest.mean()), 1e-5)
    close(res.rmst(900)["estimate"], 600 + rest.mean()["estimate"] / 3)
    close(triple(res.mean()), [inf] * 3)
    close(res.quantile([0.1, 0.5])["estimate"], [rest.quantile(0.3)["estimate"].iloc[0], inf])
    close(res.cdf(1e9, given=2)["estimate"], 1 - 2 / 3 / res.sf(2)["estimate"].iloc[0])
    assert (res.simulate(rng=1)["lower"] <= 900).all()


def test_with_a_share_of_zero_a_profile_can_bring_one_back():
    data = sample(np.random.default_rng(3), "lognormal", share=0, end=0.6)
    res, plain = (iml.survreg(BOUNDS + "x", data, "lognormal", cure=x) for x in (True, False))
    close([*res.params[:3], res.llf], [*plain.params, plain.llf], 1e-6)
    close(res.cure_fraction()[["estimate", "lower"]], [0, 0])
    close(res.conditional_mean(), plain.conditional_mean(), 1e-6)
    assert res.compare_lr_test(plain)[1] > 0.49
    for limit in res.conf_int(method="profile").loc["Intercept"]:
        held = search(lambda x, a=limit: loglike("lognormal", data, [a, *x]), [0.3, -0.7, -2])[0]
        close(res.llf - held, CUT, 1e-3)


def test_a_level_with_no_failures(rng):
    data = sample(rng).assign(lower=lambda x: x.lower.where(x.arm == 0, 9))
    data["upper"] = data.upper.where(data.arm == 0, inf)
    with pytest.warns(iml.SeparationWarning, match=r"Cure\[arm\]"):
        res = iml.survreg(BOUNDS + "x", data, cure_formula="~ arm")
    got, n = res.cure_fraction({"x": 0, "arm": 1}).iloc[0], data.arm.sum()
    close(got[["estimate", "lower", "upper"]], [1, np.exp(-CUT / n), 1], 1e-3)


def test_counts_missing_rows_and_dask(rng):
    data = sample(rng).assign(n=rng.integers(0, 3, 80), arm=lambda x: x.arm.astype("Int64"))
    data.loc[4, "arm"] = None
    repeated = iml.survreg(BOUNDS + "x", data.loc[data.index.repeat(data.n)], cure_formula="~ arm")
    for rows in data.sort_values("x"), dd.from_pandas(data, 3):
        res = iml.survreg(BOUNDS + "x", rows, cure_formula="~ arm", weights="n")
        close(
            [res.llf, *res.params, *res.bse], [repeated.llf, *repeated.params, *repeated.bse], 1e-6
        )


def test_many_rows_start_from_a_subsample(rng):
    res = iml.survreg(BOUNDS + "x", sample(rng, n=9000), cure=True)
    close(res.params, res.model.fit([0, 0.3, -0.7, 0]).params, 1e-5, 1e-7)


@pytest.mark.parametrize(
    ("right", "options", "error", "message"),
    [
        ("x", {"cure": "~ arm"}, TypeError, "cure_formula"),
        ("x", {"cure_formula": "y ~ arm"}, ValueError, "plain terms"),
        ("x", {"cure_formula": "~ arm + I(2 * arm)"}, iml.DataError, "of the cured share"),
        ("1", {"cure": True, "subset": "upper == Inf"}, iml.NoMaximumError, "right-censored"),
    ],
)
def test_refusals(rng, right, options, error, message):
    with pytest.raises(error, match=message):
        iml.survreg(BOUNDS + right, sample(rng), **options)


def test_one_inspection_cannot_tell_a_share_from_a_tail():
    res = iml.ExponentialModel([[0, 5]] * 4 + [[5, inf]] * 6, cure=True).fit()
    lower, upper = res.cure_fraction()[["lower", "upper"]].iloc[0]
    assert lower == 0
    close(stats.binom.logpmf(6, 10, 0.6) - stats.binom.logpmf(6, 10, upper), CUT, 1e-3)
    assert "do not settle" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("options", [{"cure": True}, {"dist": "spline", "df": 2}])
def test_a_level_whose_location_runs_away(options):
    data = {"t": [2, 3, 5, 7, 8, 11, 13, 17] + [20] * 7, "e": [1] * 8 + [0] * 7}
    with pytest.warns(iml.SeparationWarning):
        res = iml.survreg("Surv(t, e) ~ g", {**data, "g": list("a" * 10 + "b" * 5)}, **options)
    got = res.hazard(10, {"g": "b"}).iloc[0]
    assert got["estimate"] == got["lower"] == 0 < got["upper"] < 0.05
    assert res.predict({"g": "b"})[0] == inf


def test_a_share_that_cancels_has_no_estimate():
    with pytest.raises(iml.NoMaximumError, match="share"):
        iml.WeibullModel([2, 3, 5, 7, 8, 11, 13], cure=True, truncation=(None, 20)).fit()


def test_the_share_needs_only_its_own_covariates_and_is_the_end_of_the_curve(rng):
    res = iml.survreg(BOUNDS + "x", sample(rng), cure_formula="~ arm")
    got = res.cure_fraction({"arm": [0, 1]})
    close(got["estimate"], special.expit(res.params.iloc[-2:].cumsum()))
    close(triple(res.sf(inf, {"arm": [0, 1], "x": 0})), triple(got), 1e-5)
