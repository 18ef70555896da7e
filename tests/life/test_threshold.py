"""A threshold, against scipy's shifted laws and against plain fits of the shifted rows."""

import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import intervalml as iml

from ..core import composed
from ..core.test_composed import SOMEWHERE, differences
from ..support import BOUNDS, FAMILIES, close, row_loglike, search, triple

CUT = stats.chi2.ppf(0.95, 1) / 2
POSITIVE = [name for name, (_, is_positive) in FAMILIES.items() if is_positive]


def lives(rng, n=60, shape=2.5, start=20.0, step=0.0, end=np.inf):
    x = np.arange(n) % 2
    t = start + 10 * np.exp(0.3 * x) * rng.weibull(shape, n)
    lower = np.floor(t / step) * step if step else t
    upper = np.where(t > end, np.inf, lower + step)
    return pd.DataFrame({"lower": np.minimum(lower, end), "upper": upper, "x": x})


def less(data, threshold):
    return data.assign(lower=np.maximum(data.lower - threshold, 0), upper=data.upper - threshold)


def fit(data, dist="weibull", right="1", threshold=True, **options):
    return iml.survreg(BOUNDS + right, data, dist, threshold=threshold, **options)


def plain_at(data, threshold, *args, **options):
    return fit(less(data, threshold), *args, threshold=False, **options)


@pytest.mark.parametrize("dist", POSITIVE)
def test_the_likelihood_and_its_derivatives(dist):
    """The rows are of every kind, and the threshold lies within some and above others."""
    lower = np.array([3.1, 4, 6.5, 0, 1, 2.5, 1.5, 7, 5])
    upper = np.array([3.1, 4, 6.5, 3, 5, 4, np.inf, np.inf, 5.001])
    data = pd.DataFrame({"lower": lower, "upper": upper, "x": np.arange(9) % 2})
    model = iml.models.MODELS[dist].from_formula(BOUNDS + "x", data, threshold=True)

    def loglike(p):
        rows = less(data, p[3])
        return row_loglike(dist, rows.lower, rows.upper, p[0] + p[1] * data.x, np.exp(p[2])).sum()

    at = np.array([0.9, 0.2, -0.4, 2.0])
    close(model.loglike(at), loglike(at), 1e-10)
    close(model.score(at), differences(loglike, at), 1e-6, 1e-7)
    close(model.hessian(at), differences(model.score, at), 1e-5, 1e-6)


@pytest.mark.parametrize(
    "parts", [("scale",), ("cure",), ("effects",), ("scale", "cure", "effects")], ids="-".join
)
def test_it_goes_with_the_other_parts(parts, rng):
    data = composed.sample(rng, 150, 8, share=0.25 * ("cure" in parts))
    late = data.assign(lower=data.lower + 5, upper=data.upper + 5)
    model = composed.model_of(late, parts, "lognormal", threshold=True)

    def loglike(params):
        return composed.loglike(params, less(late, params["Threshold"]), "lognormal")

    at = pd.Series({**SOMEWHERE, "Threshold": 4.8})[model.exog_names]
    close(model.score(at), differences(loglike, at), 1e-5, 1e-4)
    res = model.fit()
    close(res.llf, loglike(res.params), 0, 1e-5)
    close(differences(loglike, res.params), np.zeros(len(at)), 0, 0.01)
    if len(parts) == 1:
        limit = res.profile("Threshold").conf_int()[0]
        close(composed.model_of(less(late, limit), parts, "lognormal").fit().llf, res.llf - CUT)


@pytest.mark.parametrize(
    ("dist", "law"),
    [("weibull", stats.weibull_min), ("lognormal", stats.lognorm), ("gamma", stats.gamma)],
)
def test_the_fit_and_its_answers_are_scipys(dist, law, rng):
    data = lives(rng, 200, shape=2.0)
    res = fit(data, dist)
    best, params = search(lambda p: law.logpdf(data.lower, *p).sum(), law.fit(data.lower, floc=19))
    want = law(*params)
    close(res.llf, best, 1e-9)
    close(res.params["Threshold"], params[1], 1e-4)
    close(res.quantile([0.01, 0.5]).estimate, want.ppf([0.01, 0.5]), 1e-4)
    close(res.cdf([25, 40]).estimate, want.cdf([25, 40]), 1e-4)
    close(res.hazard(30).estimate, want.pdf(30) / want.sf(30), 1e-4)
    close(res.mean().estimate, want.mean(), 1e-4)
    close(res.rmst(30).estimate, want.expect(lambda t: min(t, 30)), 1e-4)
    close(res.get_distribution().std(), want.std(), 1e-4)
    close(res.predict(which="median")[:1], want.median(), 1e-4)
    moved = res.params + (res.params.index == "Threshold")
    for which, value in ("median", want.median()), ("mean", want.mean()):
        close(res.model.predict(moved, which=which)[:1], value + 1, 1e-4)


@settings(max_examples=10)
@example(5254, 0.7, 0.3)  # The smoothed search ends on the steep side of a cusp.
@given(st.integers(0, 10**6), st.sampled_from([0.7, 1.5, 3]), st.sampled_from([0.3, 2]))
def test_no_fixed_threshold_is_better_or_beyond_the_limits(seed, shape, step):
    data = lives(np.random.default_rng(seed), 40, shape, step=step, end=38)
    res, top = fit(data), data.upper.min()
    low, high = res.profile("Threshold").conf_int()
    tenth = res.quantile(0.1).iloc[0]
    for threshold in np.r_[top - np.geomspace(1e-3, top, 12), data.lower.min()]:
        other = plain_at(data, threshold)
        assert other.llf < res.llf + 1e-6
        if (room := other.llf - res.llf + CUT) > 1e-4:
            assert low - 1e-6 <= threshold <= high + 1e-6
            own = other.quantile(0.1, alpha=stats.chi2.sf(2 * room, 1)).iloc[0]
            assert tenth.lower - 1e-3 < threshold + own.lower
            assert threshold + own.upper < tenth.upper + 1e-3


def test_the_limits_are_where_the_profile_falls_to_the_cut(rng):
    data = lives(rng, 100)
    res = fit(data, right="x")
    for limit in res.profile("Threshold").conf_int():
        close(plain_at(data, limit, right="x").llf, res.llf - CUT, 1e-7)


def test_the_units_do_not_matter(rng):
    data = lives(rng)
    res = fit(data)
    for factor in 1e-9, 1e9:
        other = fit(data * factor)
        close(triple(other.dist_params()).iloc[2] / factor, triple(res.dist_params()).iloc[2], 1e-5)


def test_zero_is_an_estimate_and_a_limit():
    t = stats.gumbel_l(30, 3).ppf((np.arange(40) + 0.5) / 40)  # skewed beyond any Weibull
    data = pd.DataFrame({"lower": t, "upper": t})
    res, plain = fit(data), fit(data, threshold=False)
    close(res.params, [*plain.params, 0], 1e-6, 1e-9)
    assert np.isnan(res.bse["Threshold"])
    low, high = res.profile("Threshold").conf_int()
    assert low == 0
    close(plain_at(data, high).llf, res.llf - CUT)
    assert "boundary" in str(res.summary())


def test_the_test_against_none_allows_for_the_boundary(rng):
    data = lives(rng)
    statistic, pvalue, df = fit(data).compare_lr_test(fit(data, threshold=False))
    assert df == 1
    close(pvalue, stats.chi2.sf(statistic, 1) / 2)


def test_the_spike_is_no_estimate_and_rounding_is_a_way_out(rng):
    data = {"y": lives(rng, shape=0.7).lower.round(2)}
    with pytest.raises(iml.NoMaximumError, match=r"Rounded\("):
        iml.survreg("y ~ 1", data, threshold=True)
    res = iml.survreg("Rounded(y, 0.01) ~ 1", data, threshold=True)
    close(res.params["Threshold"], data["y"].min() - 0.005, 1e-7)  # on the cusp


def test_the_exponential_starts_at_the_smallest_value(rng):
    data = lives(rng, shape=1)
    res, least = fit(data, "exponential"), data.lower.min()
    close(res.params, [np.log(data.lower.mean() - least), least], 1e-7)
    # The profile is -n log(mean - threshold).
    lower = data.lower.mean() - (data.lower.mean() - least) * np.exp(CUT / len(data))
    close(res.profile("Threshold").conf_int(), [lower, least], 1e-6)
    assert "smallest value" in " ".join(str(res.summary()).split())


def test_before_the_threshold_nothing_fails_but_the_limits_allow_for_its_error(rng):
    res = fit(lives(rng, 200))
    low, estimate = res.profile("Threshold").conf_int()[0], res.params["Threshold"]
    early, between = triple(res.cdf([0.99 * low, (low + estimate) / 2])).to_numpy()
    assert early.tolist() == [0, 0, 0]
    assert between[0] == between[1] == 0 < between[2] < 0.02


def test_a_fixed_threshold_shifts_the_plain_fit(rng):
    data = lives(rng, step=2, end=35)
    res, plain = fit(data, right="x", threshold=19), plain_at(data, 19, right="x")
    close(res.params, plain.params)
    close([res.llf, res.llnull, res.aic], [plain.llf, plain.llnull, plain.aic])
    for method in "profile", "adjusted":
        found, want = (x.quantile(0.1, {"x": [1]}, method=method) for x in (res, plain))
        close(triple(found), triple(want) + 19, 1e-4)
    close(triple(res.hazard_ratios()), triple(plain.hazard_ratios()), 1e-5)
    close(res.residuals("cox-snell"), plain.residuals("cox-snell"), 1e-5)
    assert "Threshold fixed at 19" in str(res.summary())


def test_a_group_that_runs_down_to_a_fixed_threshold_stops_there(rng):
    data = lives(rng, 20)
    data.loc[data.x == 1, ["lower", "upper"]] = 0, 22
    with pytest.warns(iml.SeparationWarning):
        found, want = fit(data, right="x", threshold=19), plain_at(data, 19, right="x")
    for name, *p in ("quantile", 0.5), ("mean",):
        own, plain = (triple(getattr(x, name)(*p, {"x": [1]})) for x in (found, want))
        close(own, plain + 19)


def test_a_flat_stretch_between_corners_is_no_runaway():
    lower = [8.12, 10.04, 13.08, 13.16, 18.8, 31.17, 40.34, 47.67]
    upper = [11.59, 14.8, 15.29, 17.59, 24.36, 34.38, 45.77, 53.55]
    lower += [8.1, 8.39, 12.38, 13.36, 13.79, 31.63, 40.48]
    upper += [14.5, 12.06, 16.47, 17.55, 18.56, 34.21, 44.64]
    data = {"lower": lower, "upper": upper, "x": [0] * 8 + [1] * 7}
    assert np.isfinite(fit(data, "loglaplace", "x").bse).all()


def test_delayed_entry_and_an_offset(rng):
    data = lives(rng, 200).assign(entry=rng.uniform(0, 28, 200)).query("entry < lower")
    res = fit(data, truncation=("entry", None), offset=0.3 * data.x)

    def loglike(p):
        law = stats.weibull_min(np.exp(-p[1]), p[2], np.exp(p[0] + 0.3 * data.x))
        return (law.logpdf(data.lower) - law.logsf(data.entry)).sum()

    close(res.llf, search(loglike, [2.3, -0.9, 19])[0], 1e-9)


def test_counts_shards_and_untidy_frames_give_the_same_fit(rng):
    data = lives(rng, 200, step=2)
    res = fit(data, right="x")
    counted = data.value_counts().reset_index(name="n").sort_values("x").convert_dtypes()
    counted.loc[999] = [1, 2, 0, 0]  # A row of no weight does not bound the threshold.
    for other in fit(counted, right="x", weights="n"), fit(dd.from_pandas(data, 3), right="x"):
        close([*other.params, *other.bse, other.llf], [*res.params, *res.bse, res.llf], 1e-5)


def test_the_errors_are_those_of_the_information_and_the_scores(rng):
    data = lives(rng, 150)

    def rows(p):
        return stats.weibull_min.logpdf(data.lower, np.exp(-p[1]), p[2], np.exp(p[0]))

    res = fit(data)
    at = res.params.to_numpy()
    bread = np.linalg.inv(-differences(lambda x: differences(rows, x).sum(axis=1), at))
    scores = differences(rows, at)
    close(res.cov_params(), bread, 1e-3)
    close(fit(data, robust=True).cov_params(), bread @ scores @ scores.T @ bread, 1e-3)


def test_the_null_model_has_its_own_threshold(rng):
    data = lives(rng, 100)
    res = fit(data, right="x")
    close(res.llnull, fit(data).llf)
    close(res.anova().iloc[-1]["deviance"], res.llr, 1e-5)


def test_many_fits_take_it(rng):
    data = lives(rng, 160)
    table = iml.compare(BOUNDS + "1", data, ["weibull", "lognormal"], threshold=True)
    close(table.loc["lognormal", "llf"], fit(data, "lognormal").llf)
    table = iml.fit_groups(BOUNDS + "1", data, "x", threshold=True).table
    want = [fit(rows).params["Threshold"] for _, rows in data.groupby("x")]
    close(table.query("term == 'Threshold'").estimate, want, 1e-5)


def test_simulated_values_follow_the_fit(rng):
    res = fit(lives(rng, 200))
    values = pd.concat(res.simulate(10, rng=1)).lower
    assert stats.kstest(values, res.get_distribution().cdf).pvalue > 0.01
    assert values.min() > res.params["Threshold"] > 15


def test_a_test_of_fit_gives_each_simulated_sample_a_range_of_its_own(rng):
    """Half of the samples have a threshold above the smallest of the real values."""
    assert fit(lives(rng, shape=1), "exponential").gof(reps=19).attrs["no_maximum"] == 0
    assert fit(lives(rng, 100, 2)).gof(reps=19).attrs["no_maximum"] == 0
    table = fit(lives(rng, 300, 4, step=2), "exponential").gof(reps=19)
    assert (table.pvalue <= 0.05).all()


def test_a_plot_has_the_limits_of_the_table(rng):
    res = fit(lives(rng, 100))
    band = res.plot_probability().axes[0].collections[0].get_paths()[0].vertices
    t = band[:, 0].min()
    close(np.ptp(band[band[:, 0] == t, 1]), np.ptp(triple(res.cdf(t)).to_numpy()), 1e-4)


def test_it_is_saved_with_or_without_its_rows(rng):
    res = fit(lives(rng))
    want = res.quantile(0.1), res.quantile(0.1, method="wald"), str(res.summary())
    for remove_data in False, True:
        res.save(file := io.BytesIO(), remove_data=remove_data)
        loaded = iml.IntervalResults.load(io.BytesIO(file.getvalue()))
        found = loaded.quantile(0.1, method="wald" if remove_data else None)
        close(triple(found), triple(want[remove_data]))
        assert str(loaded.summary()) == want[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dist": "normal"}, "positive families"),
        ({"dist": "spline"}, "takes no threshold"),
        ({"dist": "semiparametric"}, "takes no threshold"),
        ({"threshold": -1}, "0 or more"),
        ({"threshold": "yes"}, "True to estimate"),
        ({"threshold": 23}, "at or below the threshold of 23.*row"),
    ],
)
def test_refusals(options, message, rng):
    with pytest.raises(ValueError, match=message):
        fit(lives(rng), **options)


def test_limits_that_need_a_regular_model_are_refused(rng):
    res = fit(lives(rng))
    for method in "adjusted", "calibrated":
        with pytest.raises(ValueError, match="threshold"):
            res.quantile(0.1, method=method)
