"""Limits at and near a boundary, where a profile has several branches.

Each reference profile is the best of a grid, polished by a simplex, so it meets every branch. The
seeds give samples in which the estimate's own branch is not the highest at a limit.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import intervalml as iml

from ..core.composed import transformed
from ..support import FAMILIES, close, fit_bounds, row_loglike, search, triple
from .test_profiles import CUT

LIVES = "Surv(t, failed) ~ "
SCALES = np.geomspace(0.1, 4, 40)


def followed(seed, n=20, share=0.0):
    """Follow-up ends near the median, so a long tail and a cured share look alike."""
    rng = np.random.default_rng(seed)
    t = np.where(rng.random(n) < share, np.inf, 9 * rng.weibull(1.3, n) + 0.05)
    end = rng.uniform(6, 13, n)
    return pd.DataFrame({"t": np.minimum(t, end), "failed": t < end, "arm": np.arange(n) % 2})


@np.errstate(all="ignore")
def cured_loglike(dist, data, location, scale, share):
    """The last three broadcast against each other."""
    law, (t, failed) = FAMILIES[dist][0], (data.t.to_numpy(), data.failed.to_numpy())
    location, scale, share = (np.asarray(x)[..., None] for x in (location, scale, share))
    z = (np.log(t) - location) / scale
    density = np.log1p(-share) + law.logpdf(z) - np.log(scale * t)
    return np.where(failed, density, np.log(share + (1 - share) * law.sf(z))).sum(axis=-1)


def highest(loglike, *axes):
    grid = np.meshgrid(*axes, indexing="ij")
    heights = np.nan_to_num(loglike(*grid), nan=-np.inf)
    return search(lambda x: loglike(*x), [each.flat[heights.argmax()] for each in grid], 1)[0]


@pytest.mark.parametrize("seed", [33, 38, 67])
def test_a_median_is_profiled_away_from_a_share_of_zero(seed):
    data = followed(seed)
    res = iml.survreg(LIVES + "1", data, "weibull", cure=True)
    assert res.cure_fraction(method="wald").estimate.item() == 0

    def loss(median):
        def held(scale, share):
            location = np.log(median) - scale * stats.gumbel_l.ppf(0.5 / (1 - np.abs(share)))
            return cured_loglike("weibull", data, location, scale, np.abs(share))

        return res.llf - highest(held, SCALES, np.linspace(0, 0.499, 60))

    _, lower, upper = triple(res.quantile(0.5)).iloc[0]
    close([loss(lower), loss(upper)], [CUT, CUT], 1e-3)
    assert min(loss(upper * factor) for factor in (1.05, 1.3, 2, 10)) > CUT
    close(res.profile(quantile=0.5).relative_likelihood(upper), np.exp(-CUT), 1e-3)


@pytest.mark.filterwarnings("ignore::intervalml.SeparationWarning")
@pytest.mark.parametrize("seed", [2, 7, 14, 16])
def test_a_difference_of_shares_covers_all_that_the_data_allow(seed):
    data = followed(seed, 30, 0.25)
    res = iml.survreg(LIVES + "arm", data, "loglogistic", cure_formula="~ arm")
    shares = np.linspace(0, 0.9, 46)
    grid = np.meshgrid(SCALES, np.linspace(0, 4.5, 60), shares, indexing="ij", sparse=True)
    control, treated = (
        cured_loglike("loglogistic", rows, grid[1], grid[0], grid[2]).max(axis=1)
        for _, rows in data.groupby("arm")
    )
    is_allowed = (treated[:, :, None] + control[:, None, :]).max(axis=0) > res.llf - CUT
    allowed = (shares[:, None] - shares)[is_allowed]
    _, lower, upper = triple(
        res.contrast("cure_fraction", exog={"arm": 1}, versus={"arm": 0})
    ).iloc[0]
    assert lower <= allowed.min() < lower + 0.06  # the grid's step is 0.02 in each share
    assert upper >= allowed.max() > upper - 0.06


@pytest.mark.parametrize("seed", [30, 55])
def test_a_quantile_is_profiled_away_from_an_sd_of_zero(seed):
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(6), [1, 1, 1, 2, 3, 9])
    y = rng.normal(size=len(g)) + 0.4 * rng.normal(size=6)[g]
    res = iml.survreg("y ~ (1 | g)", {"y": y, "g": g}, "normal")
    assert res.params.iloc[-1] == 0
    sizes, axes = np.linalg.eigh(np.equal.outer(g, g).astype(float))

    def loss(quantile):
        def held(scale, sd):
            scale, sd = np.asarray(scale)[..., None], np.asarray(sd)[..., None]
            errors = (y - quantile + special.ndtri(0.9) * np.hypot(scale, sd)) @ axes
            return stats.norm.logpdf(errors, 0, np.sqrt(scale**2 + sizes * sd**2)).sum(axis=-1)

        return res.llf - highest(held, SCALES, np.linspace(0, 3, 40))

    _, lower, upper = triple(res.quantile(0.9)).iloc[0]
    close([loss(lower), loss(upper)], [CUT, CUT], 1e-3)


def test_the_bootstrap_finds_the_shares_that_its_samples_have():
    data, rng = followed(38), np.random.default_rng(5)
    res = iml.survreg(LIVES + "1", data, "weibull", cure=True)
    weighted = (data.assign(w=rng.exponential(size=len(data))) for _ in range(20))
    refits = [iml.survreg(LIVES + "1", x, cure=True, sampling_weights="w") for x in weighted]
    survival = sorted(x.sf(200, method="wald").estimate.item() for x in refits)
    assert survival[-3] > 0.05
    assert res.sf(200, method="bootstrap", reps=200, rng=1).upper.item() > survival[-3]


def test_limits_for_new_values_say_when_they_are_the_profiles():
    res = iml.survreg(LIVES + "1", followed(38), "weibull", cure=True)
    with pytest.warns(UserWarning, match="has profile limits"):
        found = res.prediction_interval(side="lower", reps=99)
    pd.testing.assert_frame_equal(found, res.prediction_interval(side="lower", method="profile"))


def test_each_row_names_the_method_that_made_it(non_detects):
    with pytest.warns(iml.SeparationWarning):
        res = iml.survreg("Interval(lower, upper) ~ site", non_detects, "lognormal")
    sites = {"site": ["A", "B"]}
    with pytest.warns(UserWarning, match="profile limits"):
        found = res.quantile(0.5, sites, method="calibrated", reps=199, rng=1)
    assert found.method.tolist() == ["calibrated", "profile"]
    close(found.upper.iloc[1], res.quantile(0.5, sites).upper.iloc[1])


def test_an_estimate_that_overflows_keeps_its_finite_limit():
    logs = 45 * np.array([-1.4, -0.6, 0.1, 0.5, 1.4])
    res = iml.survreg("y ~ 1", {"y": np.exp(logs)}, "lognormal")
    estimate, lower, upper = triple(res.mean()).iloc[0]
    assert estimate == upper == np.inf

    def held(scale):
        location = np.log(lower) - np.asarray(scale)[..., None] ** 2 / 2
        return stats.norm.logpdf(logs, location, np.asarray(scale)[..., None]).sum(axis=-1)

    top = stats.norm.logpdf(logs, logs.mean(), logs.std()).sum()
    close(top - highest(held, np.linspace(10, 60, 200)), CUT, 1e-4)


@pytest.mark.parametrize("seed", [9, 12, 13])
def test_a_difference_of_risks_can_change_its_sign_where_both_are_small(seed):
    data = followed(seed, 16)
    res = iml.survreg(LIVES + "arm", data, "weibull")
    _, lower, upper = triple(res.contrast("sf", 30, exog={"arm": 1}, versus={"arm": 0})).iloc[0]
    locations = np.linspace(1, 4.5, 120)
    control, treated = (
        cured_loglike("weibull", rows, locations, SCALES[:, None], 0)
        for _, rows in data.groupby("arm")
    )
    survival = stats.gumbel_l.sf((np.log(30) - locations) / SCALES[:, None])
    is_allowed = treated[:, :, None] + control[:, None, :] > res.llf - CUT
    allowed = (survival[:, :, None] - survival[:, None, :])[is_allowed]
    assert lower <= allowed.min() < 0 < allowed.max() <= upper
    close([lower, upper], [allowed.min(), allowed.max()], 0.2, 1e-4)


def inspected_once(seed, n):
    rng = np.random.default_rng(seed)
    t = np.where(rng.random(n) < 0.6, np.inf, rng.lognormal(0.3, 0.4, n))
    seen = rng.lognormal(1, 1, n)
    return seen, t < seen


@pytest.mark.filterwarnings("ignore:Profiling found a log-likelihood higher")
@pytest.mark.parametrize("seed", [3, 8, 25, 56])
def test_a_profile_that_is_level_between_inspections_is_followed_past_them(seed):
    seen, failed = inspected_once(seed, 60)
    bounds = np.where(failed, 0, seen), np.where(failed, seen, np.inf)
    res = fit_bounds(*bounds, cure=True)
    lower = res.quantile(0.2, side="lower", alpha=0.025).lower.item()
    scale, failing = np.meshgrid(np.geomspace(1e-6, 5, 150), np.linspace(0.2001, 0.999, 400))

    def loss(quantile):
        z = np.log(seen / quantile) / scale[..., None] + special.ndtri(0.2 / failing)[..., None]
        risk = failing[..., None] * special.ndtr(z)
        with np.errstate(divide="ignore"):
            return res.llf - np.log(np.where(failed, risk, 1 - risk)).sum(axis=-1).max()

    assert loss(1.01 * lower) < CUT < loss(0.99 * lower)


def test_rounding_under_truncation_is_taken_for_no_other_branch(rng):
    t = rng.lognormal(1, 0.7, 300)
    entry, end = t * rng.uniform(0.05, 0.5, 300), np.quantile(t, 0.25)
    lower, upper = np.minimum(t, end), np.where(t < end, t, np.inf)
    res = fit_bounds(lower, upper, "weibull", truncation=(entry, None))
    # At this point each row's log probability is below -1e80, and so is that of its window.
    assert not res.model.loglike([np.log(entry.min()) - 1, np.log(0.005)]) > res.llf

    def loss(median):
        def held(scale):
            scale = np.asarray(scale)[..., None]
            hazard, before = (np.log(2) * (x / median) ** (1 / scale) for x in (lower, entry))
            failed = np.where(t < end, np.log(hazard / (scale * t)), 0)
            return (failed - np.maximum(hazard - before, 0)).sum(axis=-1)

        return res.llf - highest(held, SCALES)

    close([loss(x) for x in triple(res.quantile(0.5)).iloc[0, 1:]], [CUT, CUT], 1e-4)


@pytest.mark.filterwarnings("ignore:The fit did not converge", "ignore:Profiling found")
@pytest.mark.parametrize("seed", [2, 8, 9])
def test_a_limit_is_precise_though_the_estimate_has_run_far_away(seed):
    y = np.random.default_rng(seed).lognormal(1, 0.9, 20)
    res = iml.survreg("y ~ 1", {"y": y}, "extreme", truncation=(y / 4, None))
    estimate, _, upper = triple(res.quantile(0.3)).iloc[0]
    assert estimate < -1e5  # a constant hazard fits best, and this law only tends to one

    def held(scale):
        scale = np.asarray(scale)[..., None]
        z, before = ((x - upper) / scale + stats.gumbel_l.ppf(0.3) for x in (y, y / 4))
        return (z - np.log(scale) - np.exp(z) + np.exp(before)).sum(axis=-1)

    close(res.llf - highest(held, np.geomspace(1, 1e3, 100)), CUT, 1e-3)


@pytest.mark.parametrize("seed", [9, 41, 104])
def test_a_truncated_spline_has_a_branch_on_which_many_fail_before_they_enter(seed):
    rng = np.random.default_rng(seed)
    t = np.exp(1 + rng.normal(size=30))
    entry, end, knots = t * rng.uniform(0, 0.8, 30), np.quantile(t, 0.8), [0.4, 2, 6]
    lower, upper = np.minimum(t, end), np.where(t < end, t, np.inf)
    res = fit_bounds(lower, upper, "spline", truncation=(entry, None), knots=knots)

    @np.errstate(all="ignore")
    def held(rises, intercept=0.0):
        params = pd.Series(rises, ["Spline[1]", "Spline[2]"])
        (z, slope), (before, _) = (transformed(params, x, knots) for x in (lower, entry))
        if (transformed(params, np.geomspace(0.4, 6, 99), knots)[1] <= 0).any():
            return -np.inf
        failed = np.where(t < end, z - intercept + np.log(slope), 0)
        return (failed - np.exp(z - intercept) + np.exp(before - intercept)).sum()

    assert res.llf - search(held, [0.3, 0.6])[0] < CUT
    assert res.conf_int(method="profile").iloc[0, 0] < 0


@pytest.mark.filterwarnings("ignore:Profiling found")
def test_a_piece_of_the_region_that_begins_beyond_a_limit_is_found():
    """At a slope of about 0.1 the profile passes the cut, and at 0 it is well within it again."""
    x = np.array([1.9, 0.3, 0.5, -1.8, 1.0, 2.9])
    upper = np.array([10.015, 6.157, 6.391, 6.157, 6.754, 9.643])
    lower = upper * [1, 0, 1, 0, 1, 1]
    res = fit_bounds(lower, upper, "loglogistic", "x", {"x": x}, scale_formula="~ x")

    def with_no_slope(p):
        return row_loglike("loglogistic", lower, upper, p[0], np.exp(p[1] + p[2] * x)).sum()

    assert res.llf - search(with_no_slope, [2.2, 0, -1.5])[0] < CUT
    assert res.profile("x").conf_int()[0] < 0
