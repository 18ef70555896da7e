"""Profile limits against a nested search that shares no code with the profiler."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import intervalml as iml

from ..core.test_existence import CDFS, small_sample
from ..core.test_likelihood import grouped, on_the_line, seeds
from ..support import BOUNDS, FAMILIES, close, fit_bounds, row_loglike, search, triple

inf = np.inf
CUT = stats.chi2.ppf(0.95, 1) / 2
AT = {"x": 0.5, "arm": 2}


def check_limits(res, limits, loglike, solve, solved=0):
    """``solve(level, params)`` is the parameter that puts the quantity at a level."""
    start = np.delete(np.asarray(res.params), solved)

    def loss(level):
        def held(rest):
            params = np.insert(rest, solved, 0.0)
            params[solved] = solve(level, params)
            return loglike(params)

        return res.llf - search(held, start, 3 if res.model.law.has_corners else 1)[0] - CUT

    for limit in np.ravel(limits):
        assert loss(limit * (1 - 1e-5)) * loss(limit * (1 + 1e-5)) < 0


@pytest.mark.parametrize("dist", FAMILIES)
def test_every_family_and_quantity(dist, complete):
    d = complete.head(25)
    lower, upper = d.lower.to_numpy(), d.upper.to_numpy()
    res, (law, positive) = iml.survreg(BOUNDS + "1", d, dist), FAMILIES[dist]
    g = np.log if positive else float

    def loglike(b):
        return row_loglike(dist, lower, upper, b[0], np.exp(b[1])).sum()

    def ends(frame):
        return frame[["lower", "upper"]]

    check_limits(
        res, ends(res.quantile(0.9)), loglike, lambda q, b: g(q) - np.exp(b[1]) * law.ppf(0.9)
    )
    check_limits(res, ends(res.cdf(5)), loglike, lambda p, b: g(5) - np.exp(b[1]) * law.ppf(p))
    check_limits(
        res,
        ends(res.dist_params())[1:] ** (1 - 2 * (dist in ("weibull", "frechet"))),
        loglike,
        lambda s, b: np.log(s),
        1,
    )


def test_the_mean_and_the_hazard(complete):
    res = iml.survreg(BOUNDS + "1", complete.head(25))

    def loglike(b):
        return row_loglike("weibull", *res.endog.T, b[0], np.exp(b[1])).sum()

    def from_hazard(h, b):
        return np.log(7) - np.exp(b[1]) * np.log(7 * h * np.exp(b[1]))

    from_mean = lambda m, b: np.log(m / special.gamma(1 + np.exp(b[1])))  # noqa: E731
    check_limits(res, res.mean()[["lower", "upper"]], loglike, from_mean)
    check_limits(res, res.hazard(7)[["lower", "upper"]], loglike, from_hazard)


@pytest.mark.parametrize(
    ("dist", "right", "options", "log_scale"),
    [
        ("weibull", "x", {"weights": "count"}, lambda b, d: b[2]),
        ("lognormal", "x", {"offset": "arm", "truncation": ("entry", None)}, lambda b, d: b[2]),
        ("loglogistic", "x + strata(arm)", {}, lambda b, d: b[1 + d["arm"]]),
        ("weibull", "x", {"scale_formula": "~ x"}, lambda b, d: b[2] + b[3] * d["x"]),
        ("lognormal", "x", {"scale": 0.6}, lambda b, d: np.log(0.6)),
        ("loglaplace", "x", {}, lambda b, d: b[2]),
    ],
)
def test_every_option(dist, right, options, log_scale, complete):
    data = complete.head(40).assign(entry=lambda d: d.lower.fillna(0) / 2)
    d = {name: column.to_numpy() for name, column in data.items()}
    res, shifted = iml.survreg(BOUNDS + right, data, dist, **options), "offset" in options

    def loglike(b):
        place = b[0] + b[1] * d["x"] + shifted * d["arm"], np.exp(log_scale(b, d))
        if shifted:
            seen = row_loglike(dist, d["lower"], d["upper"], *place)
            return (seen - row_loglike(dist, d["entry"], inf, *place)).sum()
        return (
            row_loglike(dist, d["lower"], d["upper"], *place) * d.get(options.get("weights"), 1)
        ).sum()

    def intercept(q, b):
        return (
            np.log(q)
            - b[1] / 2
            - 2 * shifted
            - np.exp(log_scale(b, AT)) * FAMILIES[dist][0].ppf(0.2)
        )

    check_limits(res, res.quantile(0.2, AT)[["lower", "upper"]], loglike, intercept)
    check_limits(res, res.conf_int(method="profile").loc["x"], loglike, lambda v, b: v, 1)


def test_ratios(cosmesis):
    res = iml.survreg(BOUNDS + "treatment", cosmesis)
    close(
        triple(res.time_ratios()),
        np.exp([res.params.iloc[1], *res.conf_int(method="profile").iloc[1]]),
    )
    hazards = res.hazard(10, {"treatment": cosmesis.treatment.unique()})["estimate"].to_numpy()
    close(res.hazard_ratios()["estimate"], hazards[1] / hazards[0])
    solve = lambda ratio, b: -np.log(ratio) * np.exp(b[2])  # noqa: E731
    check_limits(res, res.hazard_ratios()[["lower", "upper"]], res.model.loglike, solve, 1)
    with pytest.raises(ValueError, match="proportional"):
        iml.survreg(BOUNDS + "treatment", cosmesis, "lognormal").hazard_ratios()


@given(seeds, on_the_line, st.floats(0.01, 0.99))
def test_quantile_and_cdf_limits_invert_each_other(seed, dist, p):
    res, at = iml.survreg(BOUNDS + "x", grouped(seed), dist), {"x": 1}
    _, low, high = triple(res.quantile(p, at)).iloc[0]
    found = res.cdf([low, high], at)
    close([found["upper"].iloc[0], found["lower"].iloc[1]], [p, p], 1e-5)
    close(triple(res.sf(low, at)), 1 - triple(found).iloc[0, [0, 2, 1]], 1e-5)


@given(seeds, on_the_line, st.sampled_from([np.exp, np.arctan, lambda b: -(b**3) - b]))
def test_a_monotone_function_has_that_function_of_the_limits(seed, dist, function):
    res = iml.survreg(BOUNDS + "x", grouped(seed), dist)
    want = np.sort(function(res.conf_int(method="profile").loc["x"].to_numpy()))
    close(res.estimate(lambda b: function(b[1]))[["lower", "upper"]], want, 1e-5, 1e-6)


def test_limits_of_small_heavily_censored_samples(rng):
    """A limit is infinite if a vast value is inside the cut, and otherwise lies on the cut."""
    seen = {"finite": 0, "infinite": 0}
    for at in range(150):
        model = list(CDFS)[at % 4]
        lower, upper, x = small_sample(rng)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", iml.SeparationWarning)
                res = model(np.column_stack([lower, upper]), x).fit()
        except iml.NoMaximumError:
            continue

        def loss(level, model=model, lower=lower, upper=upper, x=x, res=res):
            def minus(b):  # in (coefficients / scale, 1 / scale), with the last coefficient held
                precision = b[0] / max(1, abs(level))
                z = x @ np.r_[b[1:], level * precision]
                mass = CDFS[model](precision * upper - z) - CDFS[model](precision * lower - z)
                return -np.log(np.maximum(mass, 1e-300)).sum()

            bounds = [(1e-9, None)] + [(None, None)] * (x.shape[1] - 1)
            starts = [
                np.r_[each, np.zeros(x.shape[1] - 1)] for each in (0.2, 0.1 * max(1, abs(level)))
            ]
            with np.errstate(all="ignore"):
                found = [
                    optimize.minimize(minus, each, method="SLSQP", bounds=bounds, tol=1e-12)
                    for each in starts
                ]
            return res.llf + min(each.fun for each in found)

        for limit in res.conf_int(method="profile")[x.shape[1] - 1]:
            seen["finite" if np.isfinite(limit) else "infinite"] += 1
            if np.isfinite(limit):
                close(loss(limit), CUT, 1e-4)
            else:
                assert loss(np.sign(limit) * 1e4) < CUT
    assert min(seen.values()) > 15, seen


def test_limits_that_do_not_exist(non_detects):
    with pytest.warns(iml.SeparationWarning):
        res = iml.survreg(BOUNDS + "site", non_detects, "lognormal")
    low, high = res.conf_int(method="profile").loc["site[T.B]"]
    assert low == -inf
    check_limits(res, [high], res.model.loglike, lambda v, b: v, 1)
    close(res.time_ratios()[["lower", "upper"]], [0, np.exp(high)])
    close(res.estimate(lambda b: np.exp(b[1]))[["lower", "upper"]], [0, np.exp(high)], 1e-5)
    close(res.estimate(lambda b: np.exp(-b[1]))[["lower", "upper"]], [np.exp(-high), inf], 1e-5)
    assert res.cdf(0.5, {"site": "B"})["upper"].item() == 1
    assert res.mean({"site": "B"})["lower"].item() == 0
    close(res.profile("site[T.B]").relative_likelihood([-50, high]), [1, np.exp(-CUT)], 1e-5)


def test_the_end_of_a_functions_range(complete):
    res = iml.survreg(BOUNDS + "id", complete)
    low, high = res.conf_int(method="profile").loc["id"]
    assert low < 0 < high
    found = res.estimate(lambda b: b[1] ** 2)
    assert found["lower"].item() == 0


def test_a_limit_that_cannot_be_found_is_nan(cosmesis):
    res = iml.survreg(BOUNDS + "1", cosmesis)
    with pytest.warns(ConvergenceWarning, match="could not be found"):
        found = res.estimate(lambda b: b[0] if b[0] < 3.65 else np.nan)
    close(found[["lower", "upper"]], [res.conf_int(method="profile").iloc[0, 0], np.nan])


@pytest.mark.parametrize("end", [4.3, 4.6])
def test_a_failure_where_the_loss_is_rising_again_is_not_an_infinite_limit(end):
    """The loss falls towards a second peak at 4, and then rises to meet the cut at 4.66."""
    y = np.array([-0.2, -0.1, 0, 0.1, 0.2, 3.9, 4, 4.1, 4.3])
    res = iml.StudentTModel(y, df=0.2).fit()
    with pytest.warns(ConvergenceWarning, match="could not be found"):
        found = res.estimate(lambda b: b[0] if b[0] < end else np.nan, alpha=1e-5)
    assert np.isnan(found["upper"].item())


def test_a_better_optimum_is_said():
    y = np.array([-10.2, -10.1, -10, 9, 9.5, 10, 10.3])
    res = iml.StudentTModel(y, df=0.5).fit(start_params=[-10, -1])
    with pytest.warns(ConvergenceWarning, match="higher"):
        res.profile(0).relative_likelihood([9.8])


def test_a_mean_that_may_not_exist():
    y = np.exp([-2.2, -1, -0.3, 0, 0.4, 1.1, 2])
    for spread, finite in (1, [1, 1, 0]), (2, [0, 1, 0]), (9, [0, 0, 0]):
        res = fit_bounds(y**spread, y**spread, "loglogistic")
        found = triple(res.mean()).to_numpy()[0]
        assert [x < inf for x in found] == finite
        if finite[1]:

            def loss(s, mean=found[1], res=res):
                return res.llf - res.model.loglike([np.log(mean * np.sinc(np.exp(s))), s])

            close(optimize.minimize_scalar(loss, bounds=(-2, 0), method="bounded").fun, CUT, 1e-5)


def test_tiny_probabilities_keep_their_digits(rng):
    res = iml.NormalModel(rng.normal(size=30)).fit()
    mirror = iml.NormalModel(-res.endog[:, 0]).fit()
    t = res.quantile(1e-12)["estimate"].item()
    found = triple(res.cdf(t))
    close(found["estimate"], 1e-12)
    close(triple(mirror.sf(-t)), found)
    close(res.quantile(found["lower"].item())["upper"], t, 1e-5)


def test_certain_values_and_one_sided_bounds(cosmesis):
    res = iml.survreg(BOUNDS + "1", cosmesis)
    close(triple(res.cdf([-1, 0, inf])), [0] * 6 + [1] * 3)
    close(triple(res.quantile([0, 1])), [0] * 3 + [inf] * 3)
    for method in "profile", "wald", "wald-linear":
        _, low, high = triple(res.cdf(20, alpha=0.2, method=method)).iloc[0]
        close(res.cdf(20, alpha=0.1, side="upper", method=method)[["lower", "upper"]], [0, high])
        close(res.cdf(20, alpha=0.1, side="lower", method=method)[["lower", "upper"]], [low, 1])
    close(
        triple(iml.survreg(BOUNDS + "1", cosmesis, scale=0.5).dist_params()).loc["shape"], [2, 2, 2]
    )


def test_the_exact_interval():
    data = iml.datasets.load("leukemia")
    res = iml.survreg("Surv(weeks, relapsed) ~ 1", data, "exponential")
    limits = 2 * 756 / stats.chi2.ppf([0.975, 0.025], 50)
    found = res.dist_params(method="exact")[["lower", "upper"]]
    close(found, [*limits, *1 / limits[::-1]])
    close(res.sf(9, method="exact", side="lower", alpha=0.025)["lower"], np.exp(-9 / limits[0]))
    with pytest.raises(ValueError, match="exponential"):
        iml.survreg("Surv(weeks, relapsed) ~ 1", data).mean(method="exact")


def test_tables_and_mistakes(cosmesis):
    res = iml.survreg(BOUNDS + "treatment", cosmesis)
    arms = pd.DataFrame({"treatment": cosmesis.treatment.unique()}, index=["r", "rc"])
    found = res.quantile([0.1, 0.5], arms)
    assert list(found.columns) == ["estimate", "se", "lower", "upper", "method"]
    assert list(found.index) == [("r", 0.1), ("r", 0.5), ("rc", 0.1), ("rc", 0.5)]
    close(res.summary(ci="profile").as_frame()[["lower", "upper"]], res.conf_int(method="profile"))
    with pytest.raises(ValueError, match=r"exog=\{'treatment': \['radiotherapy'\]\}"):
        res.quantile(0.5)
    with pytest.raises(ValueError, match="0.9"):
        res.quantile(90, arms)
    with pytest.raises(TypeError, match="Did you mean 'alpha'"):
        res.mean(arms, alfa=0.1)
    robust = iml.survreg(BOUNDS + "1", cosmesis, robust=True)
    assert robust.mean()["method"].item() == "wald"
    with pytest.raises(ValueError, match="not chi-square"):
        robust.mean(method="profile")


def test_the_plots_mark_the_limits(cosmesis):
    res = iml.survreg(BOUNDS + "treatment", cosmesis)
    profile = res.profile(quantile=0.5, exog={"treatment": "radiotherapy"})
    (ax,) = profile.plot().axes
    close([line[0, 0] for line in ax.collections[0].get_segments()], profile.conf_int())
    close(np.interp(profile.conf_int(), *ax.lines[0].get_data()), np.exp([-CUT, -CUT]), 1e-5)
    # The region at one degree of freedom's cut spans each parameter's own interval.
    (ax,) = res.plot_contour(0, 1, kind="relative", levels=[np.exp(-CUT)]).axes
    points = np.vstack([path.vertices for path in ax.collections[0].get_paths()])
    close([points.min(0), points.max(0)], res.conf_int(method="profile").iloc[:2].T, 0, 0.01)


@pytest.mark.parametrize("scale", [None, 2])
@pytest.mark.parametrize("t", [1, 3.5, 4.1, 9])
def test_the_laplace_hazard_has_a_corner(t, scale):
    y = np.array([1.0, 2, 4, 7, 8])
    res = iml.LaplaceModel(y, scale=scale).fit()
    mu, sigma = np.meshgrid(np.linspace(-4, 12, 1601), scale or np.geomspace(0.8, 9, 1500))
    inside = res.llf - stats.laplace.logpdf(y[:, None, None], mu, sigma).sum(0) < CUT
    hazards = (stats.laplace.pdf(t, mu, sigma) / stats.laplace.sf(t, mu, sigma))[inside]
    close(res.hazard(t)[["lower", "upper"]], [hazards.min(), hazards.max()], 0.01)


@pytest.mark.parametrize("count", [1e8, 1e12, 1e15])
def test_vast_counts_give_walds_limits(count):
    res = fit_bounds([0, 1, 2], [1, 2, inf], "weibull", weights=np.array([1, 2, 1]) * count)
    close(
        (res.conf_int(method="profile").T - res.params) / res.bse, [-1.96, -1.96, 1.96, 1.96], 1e-3
    )


@pytest.mark.parametrize("dist", ["weibull", "loglogistic"])
def test_a_stratum_with_no_failures(dist):
    rows = {"t": [3, 5, 8, 12, 15, 20, 9, 9, 11, 14], "e": [1] * 6 + [0] * 4, "g": [*"aaaaaabbbb"]}
    with pytest.warns(iml.SeparationWarning):
        res = iml.survreg("Surv(t, e) ~ g + strata(g)", rows, dist)
    # Stratum b costs nothing just above its last time, so all of the drop goes to stratum a.
    highest = iml.survreg("t ~ 1", {"t": rows["t"][:6]}, dist).profile(0).conf_int()[1]
    close(res.profile("g[T.b]").conf_int(), [np.log(14) - highest, inf], atol=1e-4)
    # A very wide law has S = 0.9 everywhere, at a cost of 0.42. But S(14) = 0.1 costs 2.3.
    found = res.quantile([0.1, 0.9], {"g": ["b"]})
    close(found[["lower", "upper"]], [0, inf, 14, inf], 1e-4)


@pytest.mark.parametrize("unit", [1, 7, 10, 60, 1e6])
def test_a_truncated_normal_that_may_be_an_exponential(unit):
    y = np.array([34, 105, 24, 35, 25, 52, 54, 25, 40, 34, 56, 97, 46, 68, 39, 25, 51, 75, 32, 74])
    res = iml.NormalModel(y * unit, truncation=(20 * unit, None)).fit()
    assert res.llf - stats.expon.logpdf(y * unit, 20 * unit, (y.mean() - 20) * unit).sum() < CUT
    close(res.conf_int(method="profile").diagonal(), [-inf, inf])


def test_a_limit_does_not_depend_on_where_the_fit_lies_in_a_flat_stretch():
    """Between the corners of the Laplace's bins, the coefficient of level c has no curvature."""
    edges = np.array([-inf, 0, 0.38, 1.57, 3.45, inf])
    at = np.array([1, 3, 0, 0, 2, 1, 2, 0, 3, 4, 3, 4])
    x = [-0.67, -1.24, -2.37, -0.34, -2.19, 0.78, 0.85, -0.1, 0.2, 0.86, 0.56, 1.15]
    counts = np.array([2, 1, 1, 4, 4, 1, 2, 1, 1, 3, 3, 4])
    data = pd.DataFrame({"lower": edges[at], "upper": edges[at + 1], "x": x})
    data = data.assign(g=list("cbacacbaacbb"), n=counts)
    model = iml.LaplaceModel.from_formula(BOUNDS + "x + g", data, weights="n")
    res = model.fit()
    found = []
    for start in np.linspace(-2.05, -1.9, 40):
        params = res.params.mask(res.params.index == "g[T.c]", start)
        found.append(model.fit(params).quantile(0.3, data.head(1)).upper.item())
    close(np.ptp(found), 0, 0, 1e-5)

    def at_the_limit(rest):
        scale = np.exp(rest[-1])
        location = (model.exog[:, 1:] - model.exog[0, 1:]) @ rest[:-1]
        location += found[0] - scale * stats.laplace.ppf(0.3)
        return row_loglike("laplace", data.lower, data.upper, location, scale) @ counts

    close(res.llf - search(at_the_limit, res.params[1:].to_numpy(), 4)[0], CUT, 1e-3)


def test_rounding_at_a_tiny_scale_is_not_taken_for_a_limit():
    x = np.array([-1.39, 0.5, -0.82, -2.32, -0.02, -0.46, 0.9, -1.43, -0.52, 0.41, 2.31, -0.66])
    seen = np.array([0.95, 3.29, 3.54, 12.17, 2.46, 1.96, 24.83, 3.89, 1.67, 1.06, 1.49, 4.15])
    failed = np.array([0, 1, 1, 1, 0, 0, 1, 1, 1, 0, 0, 1], bool)
    data = {"lower": np.where(failed, -np.inf, seen), "upper": np.where(failed, seen, np.inf)}
    res = iml.survreg("Interval(lower, upper) ~ x", data | {"x": x}, "logistic", scale_formula="~x")

    # A scale of 1e50 at the first row's x takes its quantile as far down, and is within the cut.
    z = (seen - 3.6 + 0.85 * x) / np.exp(np.log(1e50) - 125 * (x - x[0]))
    loglike = stats.logistic.logcdf(np.where(failed, z, -z)).sum()
    assert res.llf - loglike < stats.chi2.ppf(0.95, 1) / 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # It concerns the upper limit.
        assert res.quantile(0.3, {"x": x[:1]}).lower.item() == -np.inf
