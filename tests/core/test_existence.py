"""A fit reaches the maximum, or says rightly that there is none."""

import warnings

import numpy as np
import pytest
from scipy import optimize, special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import intervalml as iml

from ..support import BOUNDS, close, fit_bounds

inf = np.inf
CDFS = {
    iml.NormalModel: special.ndtr,
    iml.LogisticModel: special.expit,
    iml.ExtremeValueModel: lambda z: -np.expm1(-np.exp(z)),
    iml.GumbelModel: lambda z: np.exp(-np.exp(-z)),
}


def small_sample(rng):
    n, p = rng.integers(3, 11), rng.integers(1, 3)
    x = np.column_stack([np.ones(n), rng.integers(0, rng.choice([2, 6]), n)])[:, :p]
    x[:2, 1:] = [[0], [1]]
    y = x.sum(1) * 0.5 + rng.normal(size=n)
    cuts = np.sort(rng.normal(1, 1, size=(rng.choice([1, n]), rng.integers(1, 4))).round(1), axis=1)
    cuts = np.pad(
        np.broadcast_to(cuts, (n, cuts.shape[1])), ((0, 0), (1, 1)), constant_values=(-inf, inf)
    )
    at = (cuts < y[:, None]).sum(1)
    return cuts[np.arange(n), at - 1], cuts[np.arange(n), at], x


def independent_search(cdf, lower, upper, x):
    """The best log-likelihood in (coefficients / scale, 1 / scale), and 1 / scale there."""

    def loss(b):
        mass = cdf(b[-1] * upper - x @ b[:-1]) - cdf(b[-1] * lower - x @ b[:-1])
        return -np.log(np.maximum(mass, 1e-300)).sum()

    bounds = [(None, None)] * x.shape[1] + [(1e-9, None)]
    with np.errstate(all="ignore"):
        start = np.r_[np.zeros(x.shape[1]), 0.3]
        found = optimize.minimize(
            loss, start, method="SLSQP", bounds=bounds, options={"ftol": 1e-13, "maxiter": 500}
        )
    return -found.fun, found.x[-1], loss


def line_exists(lower, upper, x):
    rows, limits = np.vstack([x, -x]), np.r_[upper, -lower]
    finite = np.isfinite(limits)
    return optimize.linprog(
        np.zeros(x.shape[1]), rows[finite], limits[finite], bounds=(None, None)
    ).success


def test_small_heavily_censored_samples(rng):
    outcomes = {"maximum": 0, "separated": 0, "none": 0}
    for at in range(1200):
        model = list(CDFS)[at % 4]
        lower, upper, x = small_sample(rng)
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", iml.SeparationWarning)
                res = model(np.column_stack([lower, upper]), x).fit()
        except iml.NoMaximumError:
            outcomes["none"] += 1
            if not line_exists(lower, upper, x):  # then the best scale must be infinite
                assert independent_search(CDFS[model], lower, upper, x)[1] < 1e-4, at
            continue
        outcomes["separated" if caught else "maximum"] += 1
        best, _, loss = independent_search(CDFS[model], lower, upper, x)
        assert not line_exists(lower, upper, x), at
        assert best - 1e-8 < res.llf < best + 1e-4, at
        with np.errstate(over="ignore"):
            close(-loss(np.r_[res.params[:-1], 1] / res.scale), res.llf, 1e-7)
        assert np.isinf(res.bse).any() == bool(caught)
    assert min(outcomes.values()) > 20, outcomes


@pytest.mark.parametrize("dist", ["lognormal", "weibull", "loglaplace", "t"])
@pytest.mark.parametrize(
    ("lower", "upper", "why"),
    [
        ([1, 2, 3], [5, 6, 7], "every interval.*scale="),
        ([1, 1, 2], [2, 2, 4], "every interval"),
        ([3, 3, 3], [3, 3, 3], "every interval"),
        ([3, 1, 2], [3, inf, inf], "every interval"),
        ([-inf, -inf, 5], [1, 1, inf], "scale grows.*scale="),
        ([-inf, -inf], [1, 2], "every row is left-censored"),
        ([1, 2], [inf, inf], "every row is right-censored"),
    ],
)
def test_no_maximum_says_why(dist, lower, upper, why):
    with pytest.raises(iml.NoMaximumError, match=why):
        fit_bounds(lower, upper, dist)


def test_a_fixed_scale_is_a_way_out_unless_all_are_censored_one_way():
    close(fit_bounds([1, 2], [2, 3], "normal", scale=1).params, 2)
    with pytest.raises(iml.NoMaximumError, match="right-censored"):
        fit_bounds([1, 2], [inf, inf], "lognormal", scale=1)
    with pytest.raises(iml.NoMaximumError, match="exact zeros"):
        iml.survreg("y ~ g", {"y": [0, 0, 1, 2], "g": list("aabb")}, "exponential")


@pytest.mark.parametrize("n", [5, 40_000])
@pytest.mark.parametrize("width", [0, 0.4])
def test_a_line_through_every_interval(n, width):
    x = np.linspace(0, 7, n)
    with pytest.raises(iml.NoMaximumError, match="a line"):
        fit_bounds(0.1 + x / 3 - width, 0.1 + x / 3 + width * x, "normal", "x", {"x": x})


def test_a_nearly_perfect_line_has_a_maximum(rng):
    x = np.arange(10.0)
    y = x + 1e-7 * rng.normal(size=10)
    residuals = y - np.polyval(np.polyfit(x, y, 1), x)
    close(fit_bounds(y, y, "normal", "x", {"x": x}).scale, residuals.std(), 1e-6)


def test_a_stratum_that_can_be_fitted_perfectly():
    for lower, upper in ([7], [7]), ([6, 7], [9, 8]):
        g = ["a"] * 3 + ["b"] * len(lower)
        with pytest.raises(iml.NoMaximumError, match="scale"):
            fit_bounds([1, 2, 4, *lower], [1, 2, 4, *upper], "normal", "g + strata(g)", {"g": g})


def test_truncation_that_leaves_an_exponential_tail():
    y = 5 + np.array([0.01, 0.02, 0.1, 0.3, 0.9, 6])
    with pytest.raises(iml.NoMaximumError):
        iml.NormalModel(y, truncation=(5, None)).fit()


@pytest.mark.parametrize("dist", ["lognormal", "weibull", "frechet", "loglaplace", "exponential"])
@pytest.mark.parametrize("right", ["site", "0 + site", "C(site, Treatment('B'))"])
def test_separation_leaves_the_other_estimates_right(dist, right, non_detects):
    with pytest.warns(iml.SeparationWarning, match="site"):
        res = iml.survreg(BOUNDS + right, non_detects, dist)
    alone, at_a = iml.survreg(BOUNDS + "1", non_detects.head(5), dist), {"site": ["A"]}
    close([res.llf, res.scale], [alone.llf, alone.scale])
    ours, theirs = (each.get_prediction(at_a, "median") for each in (res, alone))
    close([ours.predicted, ours.se], [theirs.predicted, theirs.se], 1e-5)
    close(res.get_prediction({"site": ["B"]}, "median").conf_int(), [0, inf])


def test_a_runaway_term_has_no_wald_test(non_detects):
    with pytest.warns(iml.SeparationWarning, match=r"for site\[T.B\]:"):
        res = iml.survreg(BOUNDS + "site", non_detects, "lognormal")
    line = next(x for x in str(res.summary()).splitlines() if x.startswith("site"))
    assert line.split()[1:] == ["-Inf", "Inf", "NA", "NA"]
    assert np.isnan([res.pvalues["site[T.B]"], res.t_test("site[T.B] = 0").pvalue]).all()
    assert res.wald_test_terms().table["pvalue"].isna().tolist() == [False, True]
    close(res.conf_int().loc["site[T.B]"], [-inf, inf])


def test_an_arm_with_no_failures_in_many_rows(rng):
    time, arm = rng.weibull(2, 30_000), np.zeros(30_000)
    arm[[5, 77]] = 1
    with pytest.warns(iml.SeparationWarning, match="for arm:"):
        res = iml.survreg("Surv(time, e) ~ arm", {"time": time, "e": 1 - arm, "arm": arm})
    alone = iml.WeibullModel(time[arm == 0]).fit()
    close([*res.params.iloc[::2], *res.bse.iloc[::2]], [*alone.params, *alone.bse], 1e-5)


def test_stopping_early_warns(cosmesis):
    model = iml.WeibullModel.from_formula(BOUNDS + "treatment", cosmesis)
    with pytest.warns(ConvergenceWarning):
        res = model.fit(maxiter=1)
    assert not res.converged
    assert "did not converge" in str(res.summary())


@pytest.mark.parametrize(
    "how",
    [
        {"start_params": [40, -30, -5]},
        {"start_params": [-9, 0, 9]},
        {"method": "bfgs"},
        {"method": "nm"},
    ],
)
def test_the_start_does_not_matter(how, cosmesis):
    model = iml.WeibullModel.from_formula(BOUNDS + "treatment", cosmesis)
    close(model.fit(**how).params, model.fit().params)


def test_a_level_top_between_laplace_corners_is_no_separation():
    res = iml.survreg("Rounded(y, 1) ~ 1", {"y": [1, 3, 6, 9]}, "laplace")
    assert 3.5 <= res.params["Intercept"] <= 5.5
    close(res.bse["Intercept"], res.scale / 2, 0.05)


def test_a_vast_bound_or_count_is_not_taken_for_a_lack_of_a_maximum():
    y = np.arange(1.0, 11)
    close(*(fit_bounds([*y, 5], [*y, top], "normal").params for top in (1e12, inf)))
    res = fit_bounds([0, 1, 2], [1, 2, inf], weights=[3, 4, 1e9])
    close(res.predict(which="cdf", t=[1, 2]).iloc[0], [3e-9, 7e-9], 1e-5)


@pytest.mark.parametrize("far", [1e8, -1e11, 1e15])
@pytest.mark.parametrize("n", [31, 4501])
@pytest.mark.parametrize("columns", [1, 3])
def test_student_t_with_a_far_outlier(far, n, columns, rng):
    x = np.column_stack([np.ones(n), rng.normal(size=n), np.arange(n) < 7])[:, :columns]
    y = x.sum(axis=1) + rng.normal(size=n)
    y[0] = far

    def loss(b):
        return -stats.t.logpdf(y, 4, x @ b[:-1], np.exp(b[-1])).sum()

    res = iml.StudentTModel(y, x).fit()
    close(res.params, optimize.minimize(loss, [1] * columns + [0]).x, atol=1e-4)


@pytest.mark.parametrize("far", [1e8, -1e11, 1e15])
@pytest.mark.parametrize("n", [31, 4501])
def test_laplace_with_a_far_outlier_finds_each_groups_median(far, n, rng):
    y, small = rng.normal(size=n + 5), np.arange(n + 5) < 5
    y[1] = far
    res = iml.LaplaceModel(y, np.column_stack([small, ~small]) * 1.0).fit()
    medians = np.median(y[small]), np.median(y[~small])
    close(res.params[:2], medians, atol=1e-5)
    close(res.scale, np.abs(y - np.where(small, *medians)).mean())
