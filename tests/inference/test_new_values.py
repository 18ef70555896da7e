"""Tolerance and prediction intervals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, optimize, stats

import intervalml as iml

from ..support import BOUNDS, close

inf = np.inf
VALUES = np.array([9.8, 10.4, 10.1, 9.5, 10.2, 10.0, 9.1, 10.9, 10.3, 9.9])


def factors(frame, y=VALUES):
    return (frame[["lower", "upper"]].to_numpy() - y.mean()) / y.std(ddof=1)


def normal_tolerance_factor(n, coverage):
    """Odeh's integral."""

    def confidence(k):
        def inner(z):
            half_width_squared = stats.ncx2.ppf(coverage, 1, z * z / n)
            return 2 * stats.norm.pdf(z) * stats.chi2.sf((n - 1) * half_width_squared / k**2, n - 1)

        return integrate.fixed_quad(inner, 0, 7, n=40)[0]

    return optimize.brentq(lambda k: confidence(k) - 0.95, 1, 500)


@pytest.mark.parametrize(("n", "coverage", "rtol"), [(10, 0.95, 0.02), (2, 0.99, 0.1)])
def test_normal_tolerance_factors(n, coverage, rtol):
    got, k = (
        iml.NormalModel(VALUES[:n]).fit().tolerance_interval(coverage),
        normal_tolerance_factor(n, coverage),
    )
    close(factors(got, VALUES[:n]), [-k, k], rtol)


def test_students_interval_and_its_approximations():
    res, t = iml.NormalModel(VALUES).fit(), stats.t.ppf(0.975, 9) * np.sqrt(1.1)
    for method, rtol in ("calibrated", 0.01), ("adjusted", 0.03), ("profile", 0.12), ("wald", 0.12):
        got = res.prediction_interval(method=method)
        assert list(got["method"]) == [method]
        close(factors(got), [-t, t], rtol)


def test_the_likelihood_methods_bound_each_tail_for_a_two_sided_tolerance_interval():
    got = iml.NormalModel(VALUES).fit().tolerance_interval(0.9, method="adjusted")
    k = stats.nct.ppf(0.975, 9, stats.norm.ppf(0.95) * np.sqrt(10)) / np.sqrt(10)
    close(factors(got), [-k, k], 0.02)


@pytest.mark.parametrize("method", ["calibrated", "wald", "bootstrap", "profile", "adjusted"])
def test_far_outside_the_data_the_error_of_the_line_counts(method, rng):
    data = pd.DataFrame({"x": rng.normal(size=200)})
    data["y"] = data.x + rng.normal(size=200)
    far = pd.DataFrame({"x": [0.0, 40.0]}, index=["near", "far"])
    got = iml.survreg("y ~ x", data, "normal").prediction_interval(far, method=method, reps=1000)
    want = sm.OLS.from_formula("y ~ x", data).fit().get_prediction(far).conf_int(obs=True)
    assert list(got.index) == ["near", "far"]
    close(got["upper"] - got["lower"], np.diff(want), 0.12 if method == "bootstrap" else 0.06)


@pytest.mark.parametrize("k", [1, 4])
def test_exact_prediction_of_exponential_lives(k):
    res = iml.ExponentialModel(VALUES).fit()
    first = VALUES.mean() * stats.f.ppf(0.05, 2, 20) / k
    for method, rtol in ("exact", 1e-4), ("calibrated", 0.01):
        close(
            res.prediction_interval(k=k, side="lower", method=method).iloc[:, :2],
            [first, inf],
            rtol,
        )
    want = VALUES.mean() * stats.f.ppf([0.025, 0.975], 2, 20)
    close(res.prediction_interval(method="exact").iloc[:, :2], want, 1e-4)


def test_counts_equal_repeated_rows_and_a_seed_repeats():
    counted = iml.WeibullModel(VALUES[:5], weights=[2, 1, 0, 3, 2]).fit()
    repeated = iml.WeibullModel(VALUES[:5].repeat([2, 1, 0, 3, 2])).fit()
    one, other = (
        x.tolerance_interval(0.8, reps=500, rng=3).iloc[:, :2] for x in (counted, repeated)
    )
    close(one, other, 1e-5)


def test_sandwich_errors_fall_back_to_wald(cosmesis):
    res = iml.survreg(BOUNDS + "1", cosmesis, robust=True)
    for ask in res.prediction_interval, lambda **x: res.tolerance_interval(0.9, **x):
        with pytest.warns(UserWarning, match="Wald"):
            got = ask()
        assert list(got["method"]) == ["wald"]
        assert got["lower"][0] < res.predict(which="quantile", p=0.05).iloc[0]
        with pytest.raises(ValueError, match="sandwich"):
            ask(method="calibrated")


def test_rows_that_run_away_or_lack_a_covariate(non_detects):
    with pytest.warns(iml.SeparationWarning):
        res = iml.survreg(BOUNDS + "site", non_detects, "lognormal")
    with pytest.warns(UserWarning, match="profile limits"):
        got = res.prediction_interval({"site": ["A", "B", None]}, reps=500)
    assert 0 < got["lower"][0] < 0.9 < 3.1 < got["upper"][0] < inf
    assert got["lower"][1] == 0 < got["upper"][1] < 3
    assert got.iloc[2, :2].isna().all()


def test_bad_arguments():
    res = iml.NormalModel(VALUES).fit()
    with pytest.raises(ValueError, match="between 0 and 1"):
        res.tolerance_interval(90)
    with pytest.raises(ValueError, match="k must be a count"):
        res.prediction_interval(k=0)


def test_a_second_number_is_not_taken_for_the_constant():
    res = iml.NormalModel(VALUES).fit()
    for call in lambda: res.tolerance_interval(0.9, 0.95), lambda: res.prediction_interval(4):
        with pytest.raises(TypeError, match="no covariates"):
            call()


def test_exact_limits_are_refused_where_there_are_none():
    res = iml.WeibullModel(VALUES).fit()
    for call in res.prediction_interval, lambda **how: res.tolerance_interval(0.9, **how):
        with pytest.raises(ValueError, match="is for an exponential"):
            call(method="exact")


def test_a_large_sample_needs_fewer_simulations_for_the_same_accuracy():
    y = np.random.default_rng(2).normal(size=2000)
    res = iml.NormalModel(y).fit()
    found = res.tolerance_interval(0.9)
    assert found.attrs["reps"] < iml.NormalModel(VALUES).fit().tolerance_interval(0.9).attrs["reps"]
    close(factors(found, y)[0, 1], normal_tolerance_factor(len(y), 0.9), 0.004)
    assert res.prediction_interval(alpha=0.001).attrs["reps"] == 4096
