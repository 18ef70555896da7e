"""Likelihoods whose highest point is hard to find, or to tell from a boundary."""

import numpy as np
import pytest
from scipy import stats

import intervalml as iml

from ..support import close, fit_bounds, row_loglike, search


@pytest.mark.parametrize("share", [0.55, 0.7, 0.9])
def test_students_t_with_most_rows_at_one_limit(share, rng):
    x = rng.normal(size=200)
    y = x + rng.standard_t(4, len(x))
    y -= np.quantile(y, share)
    lower, upper = np.where(y > 0, y, -np.inf), np.maximum(y, 0)
    res = fit_bounds(lower, upper, "t", "x", {"x": x})
    top, where = search(
        lambda p: row_loglike("t", lower, upper, p[0] + p[1] * x, np.exp(p[2])).sum(), [0, 1, 0]
    )
    close(res.llf, top, 1e-9)
    close(res.params, where, atol=1e-5)


@pytest.mark.parametrize("seed", [8, 11, 13, 18])
def test_a_truncated_laplace_fit_is_the_highest_on_a_grid(seed):
    rng = np.random.default_rng(seed)
    x, entry, y = rng.normal(size=60), rng.normal(0.5, 1, 60), rng.laplace(size=60)
    x, entry, y = (each[y > entry][:12] for each in (x, entry, y))
    res = fit_bounds(y, y, "laplace", "x", {"x": x}, truncation=(entry, None))
    a, b, scale = np.meshgrid(
        np.linspace(-4, 4, 60), np.linspace(-4, 4, 60), np.geomspace(0.2, 3, 30), sparse=True
    )
    law = stats.laplace(a[..., None] + b[..., None] * x, scale[..., None])
    assert res.llf >= (law.logpdf(y) - law.logsf(entry)).sum(axis=-1).max()


@pytest.mark.parametrize("sd", [0.003, 0.01, 0.03])
def test_an_sd_just_above_zero_is_that_of_the_analysis_of_variance(sd, rng):
    groups, size = 8, 4
    within = rng.normal(size=(groups, size))
    within -= within.mean(axis=1, keepdims=True)
    within /= np.sqrt((within**2).sum() / (groups * (size - 1)))  # so the scale's estimate is 1
    means = stats.zscore(rng.normal(size=groups)) * np.sqrt(sd**2 + 1 / size)
    data = {"y": (means[:, None] + within).ravel(), "g": np.arange(groups).repeat(size)}
    res = iml.survreg("y ~ (1 | g)", data, "normal")
    close(res.params, [0, 0, sd], atol=2e-3)


@pytest.mark.parametrize("seed", [0, 45])
def test_nested_effects_reach_the_highest_of_their_peaks(seed):
    rng = np.random.default_rng(seed)
    a, b, x = np.repeat(np.arange(4), [3, 7, 2, 2]), rng.integers(0, 2, 14), rng.normal(size=14)
    y = x + rng.normal(size=4)[a] + 0.7 * rng.normal(size=8)[2 * a + b] + 0.7 * rng.normal(size=14)
    res = iml.survreg("y ~ x + (1 | a/b)", {"y": y, "x": x, "a": a, "b": b}, "normal")
    same = np.array([np.equal.outer(each, each) for each in (np.arange(14), a, 2 * a + b)])

    def loglike(p):
        covariance = np.tensordot(p[2:] ** 2, same, 1)
        errors = y - p[0] - p[1] * x
        square = errors @ np.linalg.solve(covariance, errors)
        return -(np.linalg.slogdet(2 * np.pi * covariance)[1] + square) / 2

    starts = [0, 1, 1, 0.1, 0.1], [0, 1, 0.5, 1, 0.1], [-1, 1, 0.7, 0, 1]
    close(res.llf, max(search(loglike, np.array(start), 1)[0] for start in starts), 1e-6)


@pytest.mark.parametrize("dist", ["weibull", "lognormal"])
def test_failures_at_one_time_and_cured_units_leave_no_scale(dist):
    lower, upper = [4, 4, 4, 2, 9, 9], [4, 4, 4, np.inf, np.inf, np.inf]
    with pytest.raises(iml.NoMaximumError, match="scale"):
        fit_bounds(lower, upper, dist, cure=True)


def test_default_knots_do_not_crowd_at_a_large_jump():
    """The estimate of F leaps at 4, so two knots are due there, and the next bound is very near."""
    times, failed = np.array([1, 2, 4, 4.00002, 6, 9]), np.array([1, 1, 8, 8, 8, 9])
    bounds = np.r_[np.c_[0 * times, times], np.c_[times, np.inf * times]]
    knots = iml.SplineModel(bounds, weights=np.r_[failed, 10 - failed]).knots
    assert knots.tolist() == [1, 4, 6, 9]


def test_default_knots_take_no_notice_of_rounding():
    def fit(third):
        y = np.repeat([0.1, 0.2, 0.3, third, 0.5, 0.9], [2, 2, 6, 6, 2, 2])
        return fit_bounds(y, y, "spline", df=3)

    assert 0.1 + 0.2 != 0.3
    close(fit(0.1 + 0.2).llf, fit(0.3).llf)


@pytest.mark.parametrize(
    ("seed", "link", "dist"),
    [(0, "hazard", "weibull"), (0, "normal", "lognormal"), (5, "hazard", "weibull")],
)
def test_the_limits_of_a_splines_mean_take_in_those_of_a_likely_line(seed, link, dist):
    rng = np.random.default_rng(seed)
    t, first = 9 * rng.weibull(1.5, 16), rng.uniform(2, 9, 16)
    second = first + rng.uniform(4, 9, 16)
    lower = np.select([t < first, t < second], [0, first], second)
    upper = np.select([t < first, t < second], [first, second], np.inf)
    res, line = fit_bounds(lower, upper, "spline", link=link), fit_bounds(lower, upper, dist)
    # A line is a spline too, so the spline's cut leaves it whatever it has not already lost.
    left = stats.chi2.ppf(0.95, 1) - 2 * (res.llf - line.llf)
    wide, narrow = res.mean().iloc[0], line.mean(alpha=stats.chi2.sf(left, 1)).iloc[0]
    assert wide.lower <= narrow.lower < narrow.upper <= wide.upper


@pytest.mark.parametrize("dist", ["normal", "lognormal", "weibull"])
def test_a_truncated_sample_whose_scale_can_vanish_has_no_maximum(dist):
    # The line through the two exact rows passes below the others' entry, where their mass piles up.
    x, entry = [1, 1.4, -0.5, -1, -1.5], [1, 7, 0.5, 0.2, 0.1]
    lower, upper = [5, 19, *entry[2:]], [5, 19, 4, 4, 4]
    with pytest.raises(iml.NoMaximumError):
        fit_bounds(lower, upper, dist, "x", {"x": x}, truncation=(entry, None))
