"""Penalised fits, their weights and their limits, beside the definitions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import intervalml as iml
from intervalml._core.likelihoods.penalty import PenaltyTerm

from ..core import composed
from ..support import BOUNDS, FAMILIES, REFERENCE, close, triple
from . import brute

SMOOTH_LAWS = [name for name in FAMILIES if "laplace" not in name]
OF_REPEATS = pytest.mark.filterwarnings("ignore:The rows still show")  # Repeats are a pattern.
RELATIVE = "divided by the square of the scale"


@pytest.mark.parametrize("dist", SMOOTH_LAWS)
def test_several_terms_are_fitted_at_once(dist, rng):
    data = brute.sample(rng, 120, dist).assign(u=rng.normal(size=120), v=rng.normal(size=120))
    res = iml.survreg(BOUNDS + "s(x) + pspline(z, df=3) + ridge(u, v, theta=30)", data, dist)
    terms = [brute.s(data.x), brute.pspline(data.z, 8), brute.ridge(data.u, data.v)]
    model, weights = brute.Model(data, dist, [], terms), brute.weights_of(res)
    fit = model.fit(weights, model.location_start(res))
    close(res.predict(which="linear"), model.design @ fit.params[:-1], 0, 1e-5)
    close(res.llf, model.loglike(fit.params))
    close(res.edf, [fit.edf(each) for each in model.spans], 1e-4)
    close([res.edf.iloc[1], weights[2]], [3, 30], 1e-5)
    close(res.aic, 2 * np.trace(fit.covariance @ fit.information) - 2 * res.llf)


@pytest.mark.parametrize("dist", ["normal", "weibull", "t"])
def test_a_chosen_weight_minimises_the_criterion(dist, rng):
    data = brute.sample(rng, 60, dist, size=1.2)
    res = iml.survreg(BOUNDS + "z + s(x)", data, dist)
    model = brute.Model(data, dist, [data.z], [brute.s(data.x)])
    start = model.location_start(res)
    best = optimize.minimize_scalar(
        lambda rho: model.criterion([np.exp(rho)], start), bounds=(-4, 8), method="bounded"
    )
    close(res.edf, model.fit([np.exp(best.x)], start).edf(model.spans[0]), 0, 2e-3)


@pytest.mark.parametrize("term", ["s(x)", "pspline(x)"])
def test_limits_are_where_the_penalised_profile_meets_the_cut(term, rng):
    data = brute.sample(rng, 50, "lognormal")
    res = iml.survreg(BOUNDS + term, data, "lognormal")
    model = brute.Model(data, "lognormal", [], [getattr(brute, term[:-3])(data.x)])
    weights = brute.weights_of(res)
    fit, gradient = model.fit(weights), np.r_[model.design[0], 0]
    for limit in np.log(res.quantile(0.5, data.head(1))[["lower", "upper"]].iloc[0]):
        held = model.fit(weights, fit.params, (gradient, limit))
        close(2 * (fit.loglike - held.loglike), stats.chi2.ppf(0.95, 1), 1e-4)


@pytest.mark.parametrize("dist", sorted(iml.models.MODELS.keys() - {"semiparametric"}))
def test_a_vast_weight_leaves_the_line_under_every_family(dist, rng):
    data = brute.sample(rng, 60, "lognormal")
    curved, line = (
        iml.survreg(BOUNDS + term, data, dist) for term in ("pspline(x, theta=1 - 1e-9)", "x")
    )
    at = {"x": [-0.5, 0.5, 2]}
    close(triple(curved.quantile(0.3, at)), triple(line.quantile(0.3, at)), 1e-3)
    close([curved.edf.item(), curved.aic], [1, line.aic], 1e-5)
    close(iml.survreg(BOUNDS + "pspline(x, df=3)", data, dist).edf, 3, 1e-3)


@pytest.mark.parametrize(
    "parts", [(x,) for x in composed.PARTS] + [("spline", "scale"), ("scale", "cure")]
)
def test_a_penalty_goes_with_the_other_parts(parts, rng):
    data = composed.sample(rng)
    plain = composed.model_of(data, parts)
    formula = plain.formula.replace("~ x", "~ ridge(x, theta=40, scale=FALSE)")
    options = {"cure": True} if "cure" in parts else {}
    options |= {"scale_formula": "~ x"} if "scale" in parts else {}
    options |= {"link": "odds", "knots": composed.KNOTS} if "spline" in parts else {}
    res = type(plain).from_formula(formula, data, **options).fit()
    penalty = np.diag(40.0 * (res.params.index == "ridge(x)"))

    def loglike(params):
        return composed.loglike(params.rename({"ridge(x)": "x"}), data)

    _, slope, curvature = brute.penalised_loglike(res, loglike, penalty)
    close(res.llf, loglike(res.params))
    close(slope * res.bse, np.zeros(len(slope)), 0, 1e-4)
    close(res.bse, np.sqrt(np.linalg.inv(-curvature).diagonal()), 1e-3)


@pytest.mark.parametrize("options", [{"cure": True}, {"groups": "g"}, {"threshold": 0.01}])
@OF_REPEATS
def test_a_part_that_has_no_effect_leaves_the_chosen_curve(options, rng):
    """Each group has the same rows, so that they show no effects."""
    data = brute.sample(rng, 40, "lognormal", exact=1)
    data = pd.concat([data.assign(g=g) for g in range(4)], ignore_index=True)
    shift = options.get("threshold", 0)
    shifted = data.assign(lower=data.lower + shift, upper=data.upper + shift)
    res = iml.survreg(BOUNDS + "s(x)", shifted, "lognormal", **options)
    plain = iml.survreg(BOUNDS + "s(x)", data, "lognormal")
    close([res.edf.item(), res.llf], [plain.edf.item(), plain.llf], 1e-3)


def test_delays_with_exact_starts_are_plain_rows(rng):
    data = brute.sample(rng, 80, "lognormal", exact=0).query("0 < lower and upper < inf")
    plain = iml.survreg(BOUNDS + "s(x)", data, "lognormal")
    res = iml.survreg("Delay(0, 1e-7, lower, upper) ~ s(x)", data, "lognormal")
    close(res.params, plain.params, 0, 1e-3)


def test_truncation_an_offset_and_a_model_of_the_scale(rng):
    x, z = rng.uniform(size=(2, 300))
    y = np.sin(6 * x) + z + np.exp(z - 1) * rng.normal(size=300)
    data = pd.DataFrame({"x": x, "y": y, "z": z})[y > -0.3]
    res = iml.survreg(
        "y ~ pspline(x) + offset(z)", data, "normal", truncation=(-0.3, None), scale_formula="~ z"
    )
    columns, root = brute.pspline(data.x)

    def loglike(params):
        location = params.iloc[0] + columns @ params.iloc[1:-2] + data.z
        law = stats.norm(location, np.exp(params.iloc[-2] + params.iloc[-1] * data.z))
        return (law.logpdf(data.y) - law.logsf(-0.3)).sum()

    penalty = linalg.block_diag(0, brute.weights_of(res) * root.T @ root, 0, 0)
    _, slope, curvature = brute.penalised_loglike(res, loglike, penalty)
    close(slope * res.bse, np.zeros(len(slope)), 0, 1e-4)
    close(res.df_modelwc, len(slope) + np.trace(np.linalg.solve(curvature, penalty)), 1e-4)
    close(res.edf, 4, 1e-5)


@OF_REPEATS
@given(st.integers(0, 10**6), st.sampled_from(["s(x)", "pspline(x)", "ridge(x, z, scale=FALSE)"]))
def test_counts_are_repeated_rows_in_any_order_and_units(seed, term):
    rng = np.random.default_rng(seed)
    data = brute.sample(rng, 50).assign(n=rng.integers(0, 4, 50))
    res = iml.survreg(BOUNDS + term, data, "normal", weights="n")
    repeated = data.loc[data.index.repeat(data.n)].sample(frac=1, random_state=seed) * 1e3
    other = iml.survreg(BOUNDS + term, repeated, "normal")
    close(other.edf, res.edf, 0, 1e-4)
    found = triple(other.quantile(0.2, data.head(2) * 1e3)) / 1e3
    close(found, triple(res.quantile(0.2, data.head(2))), 0, 1e-4)


@pytest.mark.parametrize("term", ["s(x)", "pspline(x, theta=0.8)", "ridge(x, z, theta=9)"])
@pytest.mark.parametrize("factor", [1e-6, 1e4])
def test_the_size_of_sampling_weights_does_not_matter(term, factor, rng):
    data, weights = brute.sample(rng), rng.uniform(1, 3, 80)
    one, other = (
        iml.survreg(BOUNDS + term, data, "normal", sampling_weights=x)
        for x in (weights, factor * weights)
    )
    close([*other.params, *other.bse, *other.edf], [*one.params, *one.bse, *one.edf], 1e-4, 1e-6)


@OF_REPEATS
def test_many_rows_give_the_fit_of_their_counts(rng):
    """They start from a subsample."""
    data = brute.sample(rng, 2500)
    many = data.loc[data.index.repeat(2)]
    many = many.assign(z=many.z + 1e-9 * rng.normal(size=len(many)))
    for term in "s(x)", "pspline(x)":
        res = iml.survreg(BOUNDS + f"z + {term}", many, "normal")
        counted = iml.survreg(BOUNDS + f"z + {term}", data.assign(n=2), "normal", weights="n")
        close(res.params, counted.params, 1e-4, 1e-5)


def test_a_ridge_shares_an_effect_between_equal_columns(rng):
    data = brute.sample(rng)
    res = iml.survreg(BOUNDS + "ridge(z, I(2 * z), theta=8)", data, "normal")
    alone = iml.survreg(BOUNDS + "ridge(z, theta=4)", data, "normal")
    close(res.params.iloc[1:3], alone.params.iloc[1] * np.array([0.5, 0.25]))
    close([res.llf, res.edf.item()], [alone.llf, alone.edf.item()])


@pytest.fixture
def wide(rng):
    """It has 50 columns of unit variance for 30 rows."""
    x = stats.zscore(rng.normal(size=(30, 50)), ddof=1)
    return x, x[:, 0] + rng.normal(size=30)


def least_squares(x, y, weight):
    return np.linalg.solve(x.T @ x + weight * np.eye(x.shape[1]), x.T @ y)


@pytest.mark.parametrize("options", [{"scale": 0.7}, {}])
def test_more_columns_than_rows(options, wide):
    x, y = wide
    res = iml.survreg("y ~ ridge(x, theta=400)", {"y": y}, "normal", **options)
    close(res.params[1:51], least_squares(x, y, 400 * res.scale**2), 1e-6, 1e-9)
    found = res.quantile(0.5, res.exog[:1], transform=False)
    assert np.isfinite(triple(found).to_numpy()).all()


def test_a_ridge_too_light_for_a_scale_becomes_that_of_least_squares(wide):
    x, y = wide
    with pytest.warns(UserWarning, match=RELATIVE):
        res = iml.survreg("y ~ ridge(x, theta=2)", {"y": y}, "normal")
    coef = least_squares(x, y, 2)
    close(res.params[1:51], coef, 1e-6, 1e-9)
    close(30 * res.scale**2, ((y - y.mean() - x @ coef) ** 2).sum() + 2 * coef @ coef)
    close(res.edf, np.trace(least_squares(x, x, 2)))


def test_a_df_that_hides_a_clear_curve_is_still_met(rng):
    data = brute.sample(rng, 200, size=5, exact=1, noise=0.01).assign(z=0)
    with pytest.warns(UserWarning, match=RELATIVE):
        res = iml.survreg("lower ~ pspline(x, df=2.5)", data, "normal")
    close(res.edf, 2.5, 1e-5)


def test_the_derivatives_of_a_relative_penalty(rng):
    design, base, log_scale = rng.normal(size=(4, 5)), rng.normal(size=4), rng.normal(size=5) / 3
    is_relative = np.array([True, False, True, True])
    theta, found = rng.normal(size=5), (np.zeros(1), np.zeros((1, 5)), np.zeros((1, 5, 5)))
    PenaltyTerm(design, base, is_relative, log_scale).subtract(theta[None], found)

    def value(x):
        return (
            -(((base + design @ x) / np.where(is_relative, np.exp(log_scale @ x), 1)) ** 2).sum()
            / 2
        )

    close(found[0], value(theta))
    close(found[1], brute.numdiff.approx_fprime(theta, value, centered=True), 1e-6)
    close(found[2], brute.numdiff.approx_hess(theta, value), 1e-4, 1e-5)


def test_the_narrow_maximum_is_found_where_it_is_higher(rng):
    x = stats.zscore(rng.normal(size=50), ddof=1)
    y = 10 * x + 0.001 * rng.normal(size=50)
    res = iml.survreg("y ~ ridge(x, theta=5)", {"x": x, "y": y}, "normal")
    slopes = np.r_[np.linspace(0, 9.9, 100), x @ y / (x @ x)]
    profile = [-25 * np.log(np.var(y - b * x)) - 2.5 * b * b for b in slopes]
    assert np.diff(np.sign(np.diff(profile[:50]))).any()  # There is a wide maximum too.
    close(res.params.iloc[1], slopes[np.argmax(profile)], 1e-4)


def test_a_limit_reaches_a_branch_with_a_narrow_scale():
    data = pd.read_csv(REFERENCE / "smooth_status.csv")
    res = iml.survreg(BOUNDS + "s(x) + s(z, k=6)", data)
    model = brute.Model(data, "weibull", [], [brute.s(data.x), brute.s(data.z, 6)])
    weights, gradient = brute.weights_of(res), np.r_[model.design[0], 0]
    fit = model.fit(weights, model.location_start(res))
    limit = np.log(res.quantile(1 - np.exp(-1), data.head(1)).lower.item())
    held = model.fit(weights, fit.params, (gradient, limit))
    assert held.params[-1] < fit.params[-1] - 1
    close(2 * (fit.loglike - held.loglike), stats.chi2.ppf(0.95, 1), 1e-3)


def test_a_penalty_holds_a_level_that_would_run_away(rng):
    data = brute.sample(rng).assign(site=np.arange(80) < 8)
    data.loc[data.site, ["lower", "upper"]] = -np.inf, 0.0
    held = iml.survreg(BOUNDS + "s(x) + ridge(site, theta=1)", data, "normal")
    assert np.isfinite(held.bse).all()
    with pytest.warns(iml.SeparationWarning, match="site"):
        res = iml.survreg(BOUNDS + "pspline(x, Boundary.knots=c(0, 1)) + site", data, "normal")
    rest = iml.survreg(BOUNDS + "pspline(x, Boundary.knots=c(0, 1))", data[8:], "normal")
    close(res.params[rest.params.index], rest.params, 1e-4, 1e-6)


def test_a_weight_that_cannot_be_chosen_is_no_convergence():
    """A line misses only one interval, so any curve at all can pass through them."""
    x = np.linspace(0, 1, 30)
    y = x + 0.505 * (np.arange(30) == 15) + 0.5 * np.isin(np.arange(30), [0, 29]) * -1
    with pytest.warns(ConvergenceWarning):
        res = iml.survreg(BOUNDS + "s(x)", {"x": x, "lower": y - 0.5, "upper": y + 0.5}, "normal")
    assert not res.converged


@pytest.mark.parametrize("term", ["s(x)", "pspline(x)", "ridge(x, theta=1)"])
def test_equal_values_have_no_maximum(term):
    with pytest.raises(iml.NoMaximumError):
        iml.survreg(f"y ~ {term}", {"x": np.linspace(0, 1, 40), "y": np.ones(40)}, "normal")


def test_a_slope_that_runs_away_is_an_error():
    x = np.r_[np.zeros(10), np.linspace(1, 2, 20)]
    lower = np.r_[np.linspace(-1, 1, 10), np.zeros(20)]
    data = {"lower": lower, "upper": np.where(x > 0, np.inf, lower), "x": x}
    with pytest.raises(iml.NoMaximumError, match="plain term"):
        iml.survreg(BOUNDS + "s(x)", data, "normal")
    with pytest.warns(iml.SeparationWarning):
        iml.survreg(BOUNDS + "x", data, "normal")


def test_a_basis_that_is_too_small_says_so(rng):
    x = rng.uniform(size=400)
    data = {"x": x, "y": np.sin(16 * x) + 0.2 * rng.normal(size=400)}
    with pytest.warns(UserWarning, match="Try k=20"):
        small = iml.survreg("y ~ s(x)", data, "normal")
    assert iml.survreg("y ~ s(x, k=20)", data, "normal").aic < small.aic - 10


def test_a_skewed_variable_is_seen_to_need_its_log(rng):
    x = rng.lognormal(0, 2, 300)
    data = {"x": x, "y": np.log(x) + 0.5 * rng.normal(size=300)}
    with pytest.warns(UserWarning, match="log of a variable"):
        raw = iml.survreg("y ~ s(x)", data, "normal")
    assert iml.survreg("y ~ s(log(x))", data, "normal").aic < raw.aic - 10


@pytest.mark.parametrize("term", ["s(x)", "pspline(x)", "ridge(x, z, theta=9)"])
@pytest.mark.parametrize("option", ["weights", "sampling_weights"])
def test_a_row_of_no_weight_sets_no_knot_and_no_variance(term, option, rng):
    data = brute.sample(rng).assign(w=1.0)
    data.loc[0, ["x", "w"]] = 50, 0
    one, other = (
        iml.survreg(BOUNDS + term, x, "normal", **{option: "w"}) for x in (data, data[1:])
    )
    close(one.params, other.params, 1e-5, 1e-7)


def test_a_spline_baseline_has_the_relative_penalty_of_its_line(wide):
    x, y = wide  # noqa: RUF059
    call = "exp(y) ~ ridge(x, theta=2)", {"y": y}
    res = iml.survreg(*call, "spline", df=1, link="normal")
    with pytest.warns(UserWarning, match=RELATIVE):
        line = iml.survreg(*call, "lognormal")
    close(res.params[1:51], line.params[1:51] / line.scale, 1e-5, 1e-7)
    close(iml.survreg("exp(y) ~ ridge(x, df=8)", {"y": y}, "spline", df=2).edf, 8, 1e-5)


def test_sandwich_errors_with_few_residuals_left_are_doubted(wide):
    x, y = wide  # noqa: RUF059
    with pytest.warns(UserWarning, match="too small, and so are the sandwich"):
        iml.survreg("y ~ ridge(x, df=12)", {"y": y}, "normal", robust=True, scale=1)


def test_a_df_beyond_the_rank_is_said_to_be_missed(rng):
    with pytest.warns(UserWarning, match="has 2.00 degrees of freedom.*gives it 2.5"):
        iml.survreg(BOUNDS + "ridge(x, z, I(x + z), df=2.5)", brute.sample(rng), "normal")
