"""The adjusted root, against exact intervals and against the formula worked out by brute force."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import intervalml as iml
from intervalml._inference.simulation import covariances, outcomes
from intervalml.cli import main

from ..core.gompertz import GompertzModel
from ..studies.coverage import binned
from ..support import BOUNDS, FAMILIES, close, fit_bounds, row_loglike, search

Y = np.array([4.1, 5.3, 3.8, 6.9, 5.0, 4.4, 5.8, 3.1])
X = np.array([0.3, 1.1, -0.4, 0.9, -1.2, 0.1, 1.6, -0.8])
Z = stats.norm.ppf([0.025, 0.975])
ADJUSTED = {"method": "adjusted"}


def ends(frame):
    return frame[["lower", "upper"]].to_numpy()


def test_a_normal_sample_gets_students_and_the_chi_square_limits():
    res, se = iml.NormalModel(Y).fit(), stats.sem(Y)
    mean, log_sd = res.conf_int(**ADJUSTED)
    close(mean - Y.mean(), stats.t.ppf([0.025, 0.975], 7) * se, 0.015)
    close(np.exp(2 * log_sd), 7 * Y.var(ddof=1) / stats.chi2.ppf([0.975, 0.025], 7), 0.03)
    bound = res.quantile(0.95, side="upper", **ADJUSTED)
    close(
        bound["upper"] - Y.mean(), stats.nct.ppf(0.95, 7, stats.norm.ppf(0.95) * 8**0.5) * se, 0.02
    )
    assert bound["lower"].item() == -np.inf
    assert bound.attrs == {"scheme": "complete"}


@pytest.mark.parametrize("failures", [2, 4, 8])
@pytest.mark.parametrize("is_stated", [False, True])
def test_an_exponential_test_that_stops_at_a_failure(failures, is_stated):
    last = np.sort(Y)[failures - 1]
    time = np.minimum(Y, last)
    res = fit_bounds(time, np.where(last < Y, np.inf, Y), "exponential")
    found = res.mean(**ADJUSTED, scheme={"failures": failures} if is_stated else None)
    close(ends(found), 2 * time.sum() / stats.chi2.ppf([0.975, 0.025], 2 * failures), 0.005)


def test_two_tests_that_stop_apart_give_the_f_interval():
    data = pd.DataFrame({"y": np.r_[Y, 3 * Y - 8], "g": np.repeat([0, 1], 8)})
    last = np.where(data.g, np.sort(3 * Y - 8)[4], np.sort(Y)[2])
    data = data.assign(t=np.minimum(data.y, last), failed=data.y <= last)
    found = iml.survreg("Surv(t, failed) ~ g", data, "exponential").time_ratios(**ADJUSTED)
    means = data.groupby("g").t.sum() / [3, 5]
    close(ends(found), means[1] / means[0] / stats.f.ppf([0.975, 0.025], 10, 6), 0.005)


def test_the_mean_of_a_sum_with_known_scales_needs_no_adjustment():
    fits = iml.NormalModel(Y, scale=1).fit(), iml.NormalModel(X[:3], scale=2).fit()
    found = iml.Sum(*fits).mean(**ADJUSTED, scheme=[{}, {}])
    close(ends(found), Y.mean() + X[:3].mean() + Z * np.sqrt(1 / 8 + 4 / 3))


def brute_force_root(loglike, draw, observed, start, level):
    """r* for the first of some parameters, from differences and 2,000 values for each row.

    ``loglike(params, bounds)`` is by row, and ``draw(params, shares)`` gives bounds.
    """

    def total(params):
        return loglike(params, observed).sum()

    high, top = search(total, start)
    low, rest = search(lambda rest: total(np.r_[level, rest]), top[1:])
    held, scores = np.r_[level, rest], np.linspace(-6, 6, 2000)[:, None]
    bounds, chance = draw(top, stats.norm.cdf(scores)), special.softmax(-(scores**2) / 2)

    def score(params):
        found = approx_fprime(params, lambda x: loglike(x, bounds).ravel(), centered=True)
        return found.reshape(*bounds[0].shape, -1)

    at_top = score(top)
    centred = chance[..., None] * (at_top - (chance[..., None] * at_top).sum(axis=0))
    i, s = (np.einsum("vra,vrb->ab", centred, each) for each in (at_top, score(held)))
    q = np.einsum("vra,vr->a", centred, loglike(top, bounds) - loglike(held, bounds))
    j_top, j_held = -approx_hess3(top, total), -approx_hess3(held, total)[1:, 1:]
    u = abs(np.linalg.det(np.column_stack([q, s[:, 1:]]))) / np.linalg.det(i)
    u *= np.sqrt(np.linalg.det(j_top) / np.linalg.det(j_held))
    r = np.sqrt(2 * (high - low))
    return np.sign(level - top[0]) * (r + np.log(u / r) / r)


def in_bins(y):
    return binned(y.ravel(), [3.5, 4.2, 5.1, 6]).T.reshape(2, *y.shape)


SCHEMES = {  # as each is stated, and what it does to values
    "complete": ({}, lambda y: (y, y)),
    "stopped": ({"right": 5.1}, lambda y: (np.minimum(y, 5.1), np.where(y > 5.1, np.inf, y))),
    "limit": ({"left": 4.2}, lambda y: (np.where(y > 4.2, y, -np.inf), np.maximum(y, 4.2))),
    "bins": ({"cuts": [3.5, 4.2, 5.1, 6]}, in_bins),
    "coarse": ({"step": 1}, lambda y: (np.round(y) - 0.5, np.round(y) + 0.5)),
    "fine": ({"step": 0.1}, lambda y: (np.round(y, 1) - 0.05, np.round(y, 1) + 0.05)),
}


@pytest.mark.parametrize(
    ("dist", "name"),
    [
        ("weibull", "stopped"),
        ("lognormal", "limit"),
        ("loglogistic", "bins"),
        ("normal", "coarse"),
        ("gumbel", "fine"),
        ("t", "complete"),
    ],
)
def test_a_quantile_agrees_with_brute_force(dist, name):
    (stated, observe), (law, positive) = SCHEMES[name], FAMILIES[dist]
    z = law.ppf(0.9)

    def loglike(params, bounds):
        return row_loglike(dist, *bounds, params[0] - z * np.exp(params[1]), np.exp(params[1]))

    def draw(params, shares):
        y = params[0] + np.exp(params[1]) * (law.ppf(shares) - z) + 0 * Y
        return observe(np.exp(y) if positive else y)

    res = fit_bounds(*observe(Y), dist)
    found = ends(res.quantile(0.9, **ADJUSTED, scheme=stated))[0]
    start = [res.params.iloc[0] + z * res.scale, np.log(res.scale)]
    levels = np.log(found) if positive else found
    close([brute_force_root(loglike, draw, observe(Y), start, x) for x in levels], Z, atol=3e-3)
    close(ends(res.quantile(0.9, **ADJUSTED)), found, 2e-3)  # the scheme that is inferred


def test_a_curved_quantity_with_truncation_offsets_and_scale_covariates():
    offset, entry = np.arange(8) / 50, Y * [0.5, 0, 0.6, 0.5, 0.7, 0, 0.4, 0.8]

    def laws(params):
        """The first is the log of the mean where x is 1."""
        log_mean, slope, *of_scale = params
        intercept = log_mean - slope - np.exp(2 * sum(of_scale)) / 2
        return intercept + slope * X + offset, np.exp(of_scale[0] + of_scale[1] * X)

    def loglike(params, bounds):
        seen = row_loglike("lognormal", entry, np.inf, *laws(params))
        return row_loglike("lognormal", *bounds, *laws(params)) - seen

    def draw(params, shares):
        location, scale = laws(params)
        law = stats.lognorm(scale, scale=np.exp(location))
        return (law.isf(law.sf(entry) * (1 - shares)),) * 2

    data = {"y": Y, "x": X, "o": offset}
    options = {"scale_formula": "~ x", "truncation": (entry, None)}
    res = iml.survreg("y ~ x + offset(o)", data, "lognormal", **options)
    levels = np.log(ends(res.mean({"x": 1, "o": 0}, **ADJUSTED))[0])
    start = np.r_[levels.mean(), res.params[1:]]
    close([brute_force_root(loglike, draw, (Y, Y), start, x) for x in levels], Z, atol=3e-3)


def test_a_shape_agrees_with_brute_force():
    def law(params):
        return stats.gamma(np.exp(params[0]), scale=np.exp(params[1] - params[0]))

    def draw(params, shares):
        return (law(params).ppf(shares) + 0 * Y,) * 2

    levels = np.log(ends(iml.GammaModel(Y).fit().dist_params(**ADJUSTED).loc[["shape"]])[0])
    found = [
        brute_force_root(lambda x, y: law(x).logpdf(y[0]), draw, (Y, Y), [3, 1.5], level)
        for level in levels
    ]
    close(found, Z, atol=3e-3)


def test_another_kind_of_model_inherits_it():
    def law(params):
        growth = np.exp(params[0])
        return stats.gompertz(np.exp(-params[1]) / growth, scale=1 / growth)

    def draw(params, shares):
        return (law(params).ppf(shares) + 0 * Y,) * 2

    res = GompertzModel.from_formula("y ~ 1", {"y": Y}).fit()
    found = [
        brute_force_root(lambda x, y: law(x).logpdf(y[0]), draw, (Y, Y), res.params[::-1], level)
        for level in res.conf_int(**ADJUSTED).iloc[1]
    ]
    close(found, Z, atol=3e-3)


def test_every_way_to_ask_gives_the_same_limits(tmp_path, capsys):
    data = pd.DataFrame({"y": Y, "g": "a"})
    res = iml.survreg("y ~ 1", data, "lognormal")
    want = ends(res.quantile(0.5, **ADJUSTED))
    close(np.exp(res.conf_int(**ADJUSTED).iloc[0]), want, 1e-4)
    close(np.exp(ends(res.summary(ci="adjusted").as_frame())[0]), want, 1e-4)
    close(ends(res.estimate(lambda params: np.exp(params[0]), **ADJUSTED)), want, 1e-4)
    close(res.profile(quantile=0.5).conf_int(**ADJUSTED), want)
    close(ends(pickle.loads(pickle.dumps(res)).quantile(0.5, **ADJUSTED)), want)
    close(res.cdf(want[0, 1], **ADJUSTED)["lower"], 0.5, 1e-4)
    groups = iml.fit_groups("y ~ 1", data, "g", "lognormal", quantiles=0.5, **ADJUSTED, scheme={})
    close(ends(groups.table)[-1], want)
    data.assign(same=Y).to_csv(tmp_path / "y.csv", index=False)
    asked = "--dist lognormal --quantile 0.5 --method adjusted --ci adjusted"
    assert main(["fit", str(tmp_path / "y.csv"), "Interval(y, same) ~ 1", *asked.split()]) == 0
    assert f"{want[0, 1]:.4g}" in capsys.readouterr().out


def test_an_average_over_the_rows():
    """In a linear model, the average effect of adding 1 is the slope."""
    res = iml.survreg("y ~ x + w", {"y": Y, "x": X, "w": Y[::-1]}, "normal")
    found = res.contrast("mean", exog={"x": 1}, versus={"x": 0}, average=True, **ADJUSTED)
    close(ends(found), res.conf_int(**ADJUSTED).loc["x"], 1e-3)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from(["weibull", "lognormal"]))
def test_neither_counts_nor_order_nor_units_matter(seed, dist):
    rng = np.random.default_rng(seed)
    data = iml.datasets.load("cosmesis").sample(25, random_state=seed)
    data["n"] = pd.array(rng.integers(0, 4, 25), "Int64")
    rows = data.loc[data.index.repeat(data.n)].sample(frac=1, random_state=seed)
    rows[["lower", "upper"]] *= 8
    counted = iml.survreg(BOUNDS + "1", data, dist, weights="n").quantile(0.5, **ADJUSTED)
    expanded = iml.survreg(BOUNDS + "1", rows, dist).quantile(0.5, **ADJUSTED)
    close(8 * ends(counted), ends(expanded), 1e-5)


def test_limits_widen_steadily_through_the_estimate():
    res = iml.WeibullModel(Y).fit()
    roots = np.linspace(-0.6, 0.6, 25)
    found = [res.quantile(0.9, alpha=x, side="lower", **ADJUSTED) for x in stats.norm.cdf(roots)]
    steps = np.diff(pd.concat(found)["lower"])
    assert (np.abs(np.diff(np.log(steps))) < 0.06).all()


def test_it_becomes_the_profile_in_vast_samples():
    data = iml.datasets.load("alpha")
    for times in 1e4, 1e11:
        res = iml.survreg(BOUNDS + "1", data, weights=times * data.n20)
        change = res.conf_int(**ADJUSTED) - res.conf_int(method="profile")
        assert (change.abs().max(axis=1) < 0.01 * res.bse).all()


def test_work_in_parts_gives_the_same(complete, monkeypatch):
    res = iml.survreg(BOUNDS + "x", complete[:20])
    with monkeypatch.context() as patch:
        patch.setattr(covariances, "_FEW", np.inf)
        want = res.conf_int(**ADJUSTED)
    monkeypatch.setattr(covariances, "_FEW", 0)
    monkeypatch.setattr(outcomes, "_NUMBERS", 3000)
    close(res.conf_int(**ADJUSTED), want)


def test_memory_does_not_grow_with_the_outcomes(rng):
    def peak(n):
        res = iml.NormalModel(rng.normal(size=n), np.c_[np.ones(n), rng.normal(size=n)]).fit()
        tracemalloc.start()
        res.mean([1, 0], side="upper", **ADJUSTED)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(32_000) < 1.5 * peak(8_000)


def test_where_it_does_not_apply_it_names_a_method_that_does(non_detects):
    with pytest.warns(iml.SeparationWarning):
        runaway = iml.survreg(BOUNDS + "site", non_detects, "lognormal")
    with pytest.warns(ConvergenceWarning):
        unfinished = iml.WeibullModel(Y).fit(start_params=[0, 0], maxiter=1)
    removed = iml.NormalModel(Y).fit()
    removed.remove_data()
    for res, why, instead in [
        (iml.NormalModel(Y).fit(cov_type="HC0"), "sandwich", "wald"),
        (iml.LaplaceModel(Y).fit(), "corners", "calibrated"),
        (iml.NormalModel.from_range(1, 9, 20).fit(), "ranges", "calibrated"),
        (runaway, "infinity", "profile"),
        (removed, "removed", "wald"),
        (unfinished, "converge", None),
    ]:
        with pytest.raises(ValueError, match=f'{why}.*method="{instead or "profile"}"'):
            res.conf_int(**ADJUSTED)
        assert "adjusted" not in str(res.summary())
        if instead:
            assert not np.isnan(np.asarray(res.conf_int(method=instead))).any()


def test_a_dask_frame_is_refused():
    frames = pytest.importorskip("dask.dataframe")
    res = iml.survreg("y ~ 1", frames.from_pandas(pd.DataFrame({"y": Y}), 2))
    with pytest.raises(ValueError, match=r'Dask.*method="profile"'):
        res.mean(**ADJUSTED)


def test_bad_schemes_and_corners_are_refused():
    res = iml.NormalModel(Y).fit()
    with pytest.raises(ValueError, match="cannot determine every parameter"):
        res.mean(**ADJUSTED, scheme={"cuts": [5]})
    with pytest.raises(ValueError, match="one for each of the 2 fits"):
        iml.Sum(res, iml.NormalModel(X).fit()).mean(**ADJUSTED, scheme=[{}])
    grouped = iml.LaplaceModel(in_bins(Y).T).fit()
    with pytest.raises(ValueError, match="quantity has a corner"):
        grouped.hazard(5, **ADJUSTED)


def test_a_limit_that_does_not_exist_is_not_adjusted_in_silence():
    res = iml.LogLogisticModel(Y**5).fit()
    with pytest.warns(ConvergenceWarning, match="1 limit could not be adjusted"):
        found = res.mean(**ADJUSTED)
    assert found["upper"].item() == np.inf
    assert 0 < found["lower"].item() != res.mean()["lower"].item()


def test_a_profile_that_levels_off_first_gives_the_end_of_the_range():
    """The likelihood ratio rules out a scale of 1, where the mean ends, but r* does not."""
    res = iml.LogLogisticModel(Y**3.5).fit()
    assert res.conf_int(method="profile")[1, 1] < 0 < res.conf_int(**ADJUSTED)[1, 1]
    with pytest.warns(UserWarning, match="levels off"):
        assert res.mean(**ADJUSTED)["upper"].item() == np.inf
