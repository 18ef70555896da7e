"""What a fit with random effects gives, against closed forms and brute force."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import integrate, stats

import intervalml as iml

from ..core.test_groups import sample
from ..support import BOUNDS, close, row_loglike, search, triple

inf = np.inf
CUT = stats.chi2.ppf(0.95, 1) / 2


@pytest.fixture
def data(rng):
    return sample(rng, "weibull", groups=10)


def fit(data, right="x + (1 | g)", dist="weibull", **options):
    return iml.survreg(BOUNDS + right, data, dist, **options)


def exact_normal(rng, groups=8, size=5, sd=1.0, slope=0.0):
    g, x = np.arange(groups).repeat(size), rng.normal(size=groups * size)
    y = x + sd * rng.normal(size=groups)[g] + slope * rng.normal(size=groups)[g] * x
    return pd.DataFrame({"y": y + rng.normal(size=len(x)), "x": x, "g": g})


def normal_profile(data, covariance):
    """The log-likelihood at a covariance of the intercept and slope, in units of the scale."""
    x, same = np.c_[np.ones(len(data)), data.x], np.equal.outer(data.g.values, data.g.values)
    root = np.linalg.cholesky(np.eye(len(data)) + x @ covariance @ x.T * same)
    squares = np.linalg.lstsq(*(np.linalg.solve(root, z) for z in (x, data.y)), rcond=None)[1][0]
    return lambda log_scale: (
        -len(data) * (log_scale + np.log(2 * np.pi) / 2)
        - np.log(root.diagonal()).sum()
        - squares / 2 * np.exp(-2 * log_scale)
    )


def test_exact_normal_rows_are_statsmodels_mixed_model(rng):
    data = exact_normal(rng, 15, slope=1)
    ours = iml.survreg("y ~ x + (1 + x | g)", data, "normal")
    theirs = smf.mixedlm("y ~ x", data, groups="g", re_formula="~x").fit(
        reml=False, method="bfgs", gtol=1e-8
    )
    close(ours.llf, theirs.llf, 0, 1e-4)
    sds = np.sqrt(np.diag(theirs.cov_re))
    close(
        ours.variance_components(method="wald")["estimate"],
        [*sds, theirs.cov_re.iloc[0, 1] / sds.prod()],
        1e-3,
        1e-4,
    )
    close(ours.random_effects, pd.DataFrame(theirs.random_effects).T, 0, 2e-3)
    close(ours.predict(level="group"), theirs.fittedvalues, 0, 3e-3)


@pytest.mark.parametrize(("seed", "sd", "slope"), [(0, 1.5, 1), (1, 0, 0), (2, 1, 0), (3, 0, 1)])
def test_limits_of_components_are_where_a_brute_force_profile_meets_the_cut(seed, sd, slope):
    data = exact_normal(np.random.default_rng(seed), sd=sd, slope=slope)
    res = iml.survreg("y ~ x + (x | g)", data, "normal")

    def loss(at, value):
        def loglike(free):
            held = [abs(free[1]), abs(free[2]), np.sin(free[3])]
            held[at] = value
            a, b, r = held[0] / np.exp(free[0]), held[1] / np.exp(free[0]), held[2]
            return normal_profile(data, np.array([[a * a, a * b * r], [a * b * r, b * b]]))(free[0])

        return res.llf - max(search(loglike, [0, 1, 1, x], 1)[0] for x in (-1, 1))

    for at, (estimate, *limits) in enumerate(triple(res.variance_components()).to_numpy()):
        for limit in [] if np.isnan(estimate) else limits:
            if limit in (0, 1, -1):
                assert loss(at, limit) < CUT
            else:
                close(loss(at, limit), CUT, 1e-3)


def test_an_sd_of_zero(rng):
    data = exact_normal(rng, sd=0)
    data["y"] -= 0.7 * (data.y - data.x).groupby(data.g).transform("mean")
    res, plain = (iml.survreg("y ~ x" + x, data, "normal") for x in ("+ (1 | g)", ""))
    close([*res.params[:3], *res.bse[:3], res.llf], [*plain.params, *plain.bse, plain.llf])
    sd = res.variance_components().iloc[0]
    assert sd["estimate"] == sd["lower"] == 0
    held = search(
        lambda x: normal_profile(data, np.diag([sd["upper"] ** 2 / np.exp(2 * x[0]), 0]))(x[0]), [0]
    )
    close(res.llf - held[0], CUT, 1e-4)
    close(triple(res.icc(method="wald")), [0, 0, 1])
    assert res.variance_components(method="calibrated", reps=200).attrs["reps"] == 200
    with pytest.warns(UserWarning, match="whole range"):
        close(triple(res.icc(method="bootstrap", reps=50)), [0, 0, 1])
    assert res.compare_lr_test(plain) == (0, 1, 1)


def test_the_population_is_the_typical_law_averaged_over_its_effect(data):
    res, row = fit(data, "x + (x | g)"), {"x": 1.5}
    a, b, log_scale, shared, own, slope = res.params
    sd = np.hypot(shared + 1.5 * slope, own)

    def averaged(method, *arguments):
        def inner(u):
            law = stats.weibull_min(np.exp(-log_scale), scale=np.exp(a + 1.5 * b + sd * u))
            return stats.norm.pdf(u) * getattr(law, method)(*arguments)

        return integrate.quad(inner, -12, 14, epsabs=0, points=[0, 4, 8])[0]

    t = np.array([1e-6, 2, 1e5])
    close(res.predict(row, "cdf", t=t), [averaged("cdf", x) for x in t])
    close(res.predict(row, "sf", t=t), [averaged("sf", x) for x in t])
    close(res.predict(row), averaged("mean"))
    close(res.hazard(2, row, method="wald")["estimate"], averaged("pdf", 2) / averaged("sf", 2))
    p = [1e-9, 0.3, 0.999]
    close([averaged("cdf", x) for x in res.predict(row, "quantile", p=p).iloc[0]], p)
    close(triple(res.quantile([0, 1], row)), [0, 0, 0, inf, inf, inf])
    close(res.predict(row, level="typical"), res.get_distribution(row, level="typical").mean())


def test_a_groups_limits_allow_for_the_error_of_its_mode(rng):
    """With a known scale and many groups, the errors are nearly those of the closed form."""
    data = exact_normal(rng, groups=400, size=3)
    res = iml.survreg("y ~ x + (1 | g)", data, "normal", scale=1)
    error = (3 + res.params.iloc[-1] ** -2) ** -0.5
    got = res.mean({"x": 0, "g": [3, 7]}, level="group")
    close(got["estimate"], res.params["Intercept"] + res.random_effects.loc[[3, 7]])
    close([*got["se"], *(got["upper"] - got["lower"]) / 3.92], [error] * 4, 0.01)
    ask = {"exog": {"x": 1, "g": [3, 7]}, "versus": {"x": 0, "g": 3}, "level": "group"}
    close(res.contrast("mean", **ask)["se"], [res.bse["x"], np.sqrt(2) * error], 0.01)
    got = res.prediction_interval({"x": 0, "g": 3}, level="group")
    close((got["upper"] - got["lower"]) / 3.92, np.hypot(1, error), 0.01)
    with pytest.raises(iml.DataError, match="no group that was fitted, in row 1"):
        res.mean({"x": 0, "g": [3, 999]}, level="group")
    with pytest.raises(ValueError, match='use method="profile"'):
        res.mean({"x": 0, "g": 3}, level="group", method="bootstrap")


def test_values_are_filled_in_from_their_own_group(data):
    res, u = fit(data, dist="lognormal"), np.linspace(-8, 8, 1601)[:, None]
    at = data.index[data.lower == 0][0]
    rows, scale = data[data.g == data.g[at]], res.scale
    location = res.predict(rows, "linear").to_numpy() + res.params.iloc[-1] * u
    chance = np.exp(row_loglike("lognormal", rows.lower, rows.upper, location, scale).sum(axis=1))
    chance *= stats.norm.pdf(u[:, 0])
    own = location[:, rows.index.get_loc(at)]
    z = (np.log(data.upper[at]) - own) / scale
    means = np.exp(own + scale**2 / 2 + stats.norm.logcdf(z - scale) - stats.norm.logcdf(z))
    want = np.average(means, weights=chance)
    close(res.conditional_mean()[at], want)
    draws = res.impute(300, rng=1)
    assert (draws.ge(data.lower, axis=0) & draws.le(data.upper, axis=0)).all(axis=None)
    close(draws.loc[at].mean(), want, 0.15)


@pytest.mark.parametrize("right", ["x + (1 | g)", "x + (x | g)", "x + (1 | g/h)"])
def test_counts_order_and_labels_do_not_matter(right, rng):
    data = sample(rng, "lognormal", groups=8, size=6, slope=1, inner=1)
    data["n"] = rng.integers(0, 3, len(data)) * (data.g != 2)
    repeated = fit(data.loc[data.index.repeat(data.n)].reset_index(drop=True), right, "lognormal")
    untidy = data.assign(g=pd.Categorical([f"well {x}" for x in data.g]), h=data.h.astype("Int64"))
    untidy = pd.concat([untidy, untidy.head(2).assign(g=None)]).sample(frac=1, random_state=1)
    counted = fit(untidy, right, "lognormal", weights="n")
    for res in counted, pickle.loads(pickle.dumps(counted)):
        close(
            [res.llf, res.bic, *res.params, *res.bse],
            [repeated.llf, repeated.bic, *repeated.params, *repeated.bse],
            1e-5,
            1e-6,
        )
        close(res.random_effects, repeated.random_effects, 1e-4, 1e-6)
    counted.remove_data()
    assert "Against none" in str(pickle.loads(pickle.dumps(counted)).summary())


def test_the_origin_and_units_of_a_slope_do_not_matter(rng):
    data = sample(rng, "normal", groups=8, size=6, slope=1)
    res, moved = (
        fit(x, "x + (x | g)", "normal") for x in (data, data.assign(x=2000 + data.x / 50))
    )
    close(moved.llf, res.llf, 0, 1e-6)
    close(triple(moved.quantile(0.9, {"x": 2000.02})), triple(res.quantile(0.9, {"x": 1})), 1e-4)
    close(triple(moved.icc({"x": 2000.02})), triple(res.icc({"x": 1})), 1e-3)


def test_simulation_draws_new_effects(rng):
    data = exact_normal(rng, 10, 4, sd=2, slope=1)
    res = iml.survreg("y ~ x + (x | g)", data, "normal")
    draws = np.array([each["lower"] for each in res.simulate(1500, rng=1)])[:, :6]
    _, _, _, a, b, c = res.params
    loading, same = a + c * data.x.to_numpy()[:6], np.equal.outer(*[data.g.to_numpy()[:6]] * 2)
    want = same * (np.outer(loading, loading) + b * b) + res.scale**2 * np.eye(6)
    close(np.cov(draws.T), want, 0, 0.1 * want.max())


def test_calibration_gives_the_exact_limits_of_a_balanced_design(rng):
    y = 3 * rng.normal(size=(5, 1)) + rng.normal(size=(5, 3))
    res = iml.NormalModel(y.ravel(), groups=np.arange(5).repeat(3)).fit()
    half = stats.t.ppf(0.975, 4) * y.mean(axis=1).std(ddof=1) / np.sqrt(5)
    close(
        res.mean(method="calibrated", reps=1024)[["lower", "upper"]] - y.mean(), [-half, half], 0.08
    )
    ratio = (
        3
        * y.mean(axis=1).var(ddof=1)
        / y.var(axis=1, ddof=1).mean()
        / stats.f.ppf([0.975, 0.025], 4, 10)
    )
    close(
        res.icc(method="calibrated", reps=1024)[["lower", "upper"]],
        (ratio - 1) / (ratio + 2),
        0,
        0.05,
    )


def test_the_bootstrap_and_the_sandwich_go_by_group(rng):
    y = 3 * rng.normal(size=(40, 1)) + rng.normal(size=(40, 3))
    model, want = (
        iml.NormalModel(y.ravel(), groups=np.arange(40).repeat(3)),
        y.mean(axis=1).std() / np.sqrt(40),
    )
    close(model.fit(cov_type="HC0").bse[0], want, 1e-5)
    close(model.fit().bootstrap(300)[1][0], want, 0.12)
    with pytest.raises(iml.DataError, match="several clusters"):
        model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(120) % 7})


def test_the_bootstrap_leaves_out_a_group_with_no_weight(rng):
    data = pd.DataFrame({"g": np.arange(6).repeat(5)})
    data["y"], data["w"] = 2 * rng.normal(size=6)[data.g] + rng.normal(size=30), 1 * (data.g != 2)
    weighted = iml.survreg("y ~ (1 | g)", data, "normal", weights="w")
    without = iml.survreg("y ~ (1 | g)", data[data.w > 0], "normal")
    close(weighted.bootstrap(20, rng=1)[1], without.bootstrap(20, rng=1)[1], 1e-5)


def test_tests_between_models(rng):
    data = sample(rng, "normal", groups=12, slope=1)
    plain, one, two = (fit(data, "x" + x, "normal") for x in ("", "+ (1 | g)", "+ (x | g)"))
    statistic, pvalue, _ = one.compare_lr_test(plain)
    close(pvalue, stats.norm.sf(np.sqrt(statistic)))
    statistic, pvalue, _ = two.compare_lr_test(one)
    close(pvalue, stats.chi2.sf(statistic, [1, 2]).mean())
    close(one.anova()["llf"], [fit(data, "(1 | g)", "normal").llf, one.llf])
    with pytest.raises(ValueError, match="not a special case"):
        two.compare_lr_test(fit(data, "x + (1 | h)", "normal"))


def test_a_term_that_runs_away_leaves_the_rest(data):
    more = pd.DataFrame({"lower": 0, "upper": 0.5, "x": [0.0, 1, 2], "g": [0, 1, 77], "site": "B"})
    with pytest.warns(iml.SeparationWarning):
        res = fit(pd.concat([data.assign(site="A"), more], ignore_index=True), "x + site + (1 | g)")
    close(triple(res.variance_components()), triple(fit(data).variance_components()), 1e-3)
    got = res.quantile(0.5, {"x": 0, "site": "B"}).iloc[0]
    assert got["estimate"] == got["lower"] == 0 < got["upper"] < inf


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("(1 | g) + (1 | h)", {}, r"crossed.*\(1 \| g/h\)"),
        ("(x || g)", {}, "uncorrelated"),
        ("(1 | g) + (0 + x | g)", {}, "no intercept"),
        ("(x + h | g)", {}, "more than one random slope"),
        ("(factor(g) | h)", {}, "9 columns"),
        ("(x | g/h)", {}, "slope in nested"),
        ("(1 | g/h/x)", {}, "more than two levels"),
        ("x:(1 | g)", {}, "stand alone"),
        ("x | g", {}, "parentheses"),
        ("(1 | x/g)", {}, "cannot be told apart"),
        ("(1 | g)", {"subset": "g == 1"}, "one group"),
        ("(1 | g)", {"truncation": (1e-9, None)}, "truncation"),
        ("(1 | g)", {"sampling_weights": "g"}, "sampling weights"),
        ("(1 | g)", {"groups": "h"}, "already"),
        ("1", {"scale_formula": "~ (1 | g)"}, "plain terms"),
        ("(x | g)", {"dist": "loglaplace"}, "Laplace"),
    ],
)
def test_what_is_refused_by_name(data, right, options, message):
    with pytest.raises(ValueError, match=message):
        fit(data, right, **options)


def test_what_a_fit_refuses(data):
    res = fit(data)
    for call, message in [
        (res.gof, "random effects"),
        (lambda: res.conf_int(method="adjusted"), "calibrated"),
        (lambda: res.residuals("dfbeta"), "quantile"),
        (lambda: res.dist_params({"x": 0}), "typical"),
        (lambda: res.get_margeff(level="group"), "typical"),
        (lambda: res.mean({"x": 0}, level="groups"), "Did you mean"),
        (fit(data, "x").icc, "no random effects"),
        (lambda: fit(dd.from_pandas(data, 2)), "Dask"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_other_spellings(data):
    close(fit(data, "x + (1 | g) + (1 | h:g)").llf, fit(data, "x + (1 | g/h)").llf)
    close([fit(data, "x", groups=x).llf for x in ("g", data.g)], [fit(data).llf] * 2)
    close(fit(data, "(1 | g:h) + x").llf, fit(data, "x + (1 | I(2 * g + h))").llf)
    arrays = iml.WeibullModel(data[["lower", "upper"]].to_numpy(), groups=data.g.to_numpy()).fit()
    close(
        arrays.predict(level="group", groups=[3, 1]),
        fit(data, "(1 | g)").predict({"g": [3, 1]}, level="group"),
    )


@pytest.mark.parametrize("sd", [0, 1])
def test_the_profile_of_an_sd_reaches_zero(sd):
    data = exact_normal(np.random.default_rng(1), sd=sd)
    res, plain = (iml.survreg("y ~ x" + x, data, "normal") for x in ("+ (1 | g)", ""))
    profile = res.profile("sd(Intercept | g)")
    close(profile.lr_test(0).statistic, 2 * (res.llf - plain.llf), 0, 1e-6)
    close(profile.relative_likelihood([-1, profile.conf_int()[1]]), [0, np.exp(-CUT)], 1e-4)
    assert np.isfinite(profile.plot().axes[0].lines[0].get_xydata()).all()
