"""A spline, scale covariates, a cured share and random effects, in every combination."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import intervalml as iml
from intervalml._core.likelihoods.data import Data
from intervalml._core.models.cured.model import CuredShare
from intervalml._core.rows import Rows
from intervalml._core.search.solve import solve
from intervalml._core.shards import InMemory

from ..support import BOUNDS, close, search
from .composed import COMBINATIONS, KNOTS, LINKS, PARTS, loglike, model_of, sample
from .gompertz import GompertzBaseline

each_combination = pytest.mark.parametrize("parts", COMBINATIONS, ids="-".join)
SOMEWHERE = {"Intercept": 1.2, "x": 0.3, "Spline[1]": 1.4, "Spline[2]": 1.1, "Log(scale)": -0.6}
SOMEWHERE |= {"Log(scale):x": 0.2, "sd(Intercept | g)": 0.5}
SOMEWHERE |= {"Cure[Intercept]": -1.0, "Cure[x]": 0.4}


def differences(function, at, step=1e-4):
    """Central ones, by each element of a Series."""
    moves = step * np.eye(len(at))
    return np.array([function(at + x) - function(at - x) for x in moves]) / (2 * step)


@each_combination
def test_the_likelihood_and_its_derivatives(parts, rng):
    data = sample(rng, 50, 5)
    dist = str(rng.choice(list(LINKS)))
    model = model_of(data, parts, dist, **({"cure_formula": "~ x"} if "cure" in parts else {}))
    at = pd.Series(SOMEWHERE)[model.exog_names]
    close(model.loglike(at), loglike(at, data, dist), 0, 1e-6)
    close(model.score(at), differences(lambda x: loglike(x, data, dist), at), 1e-5, 1e-5)
    close(model.hessian(at), differences(model.score, at), 1e-4, 1e-4)
    close(model.score_obs(at).sum(axis=0), model.score(at), 1e-8, 1e-8)


@each_combination
def test_no_search_finds_a_higher_point(parts, rng):
    data = sample(rng, 120, 8, share=0.25 * ("cure" in parts))
    res = model_of(data, parts).fit()
    close(res.llf, loglike(res.params, data), 0, 1e-5)

    def loss(x):
        return -np.nan_to_num(loglike(pd.Series(x, res.params.index), data, nodes=61), nan=-1e4)

    start = pd.Series(SOMEWHERE)[res.params.index]
    other = optimize.minimize(loss, start, method="SLSQP", options={"maxiter": 40})
    close(-other.fun, res.llf, 0, 2e-3)


@pytest.mark.parametrize("effects", ["(1 + z | g)", "(1 | h/g)"])
def test_a_spline_of_one_df_is_the_family_with_two_effects(effects, rng):
    data = sample(rng, 40, 6).assign(z=rng.normal(size=40)).eval("h = g // 2")
    line = model_of(data, PARTS, "lognormal", effects, df=1)
    family = model_of(data, PARTS[1:], "lognormal", effects)
    own = pd.Series(SOMEWHERE).reindex(family.exog_names).fillna(0.3)
    # Divide the location by the scale, and measure it from the first knot.
    scaled = own.copy()
    is_location = ~own.index.str.match("Log|Cure")
    scaled[is_location] /= np.exp(own["Log(scale)"])
    scaled["Intercept"] -= np.log(line.knots[0]) / np.exp(own["Log(scale)"])
    scaled["Spline[1]"] = np.diff(np.log(line.knots)).item() / np.exp(own["Log(scale)"])
    close(line.loglike(scaled[line.exog_names]), family.loglike(own), 0, 1e-6)


def test_truncation_with_a_spline_a_scale_and_a_share(rng):
    data = sample(rng, 300).query("lower > 1.5").assign(entry=lambda x: 1 + x.g / 20)
    res = model_of(data, PARTS[:3], truncation=("entry", None)).fit()
    windows = data.assign(lower=data.entry, upper=np.inf)
    close(res.llf, loglike(res.params, data) - loglike(res.params, windows), 0, 1e-8)


@pytest.mark.parametrize("parts", [("spline", "scale", "cure"), PARTS], ids="-".join)
def test_replicates_are_summed_as_each_would_be_alone(parts, rng):
    samples = [sample(rng, 40, 4).assign(g=np.arange(40) // 10) for _ in range(3)]
    likelihood = model_of(samples[0], parts)._likelihood
    theta = likelihood.basis.to_theta(pd.Series(SOMEWHERE)[model_of(samples[0], parts).exog_names])
    design = np.column_stack([np.ones(40), samples[0].x])
    bounds = (np.array([each[name] for each in samples]) for name in ("lower", "upper"))
    groups = samples[0][["g"]].to_numpy() if "effects" in parts else None
    rows = Data(InMemory([Rows(*bounds, design, design, groups=groups)]))
    members = np.array([2, 0, 2, 1])
    together = likelihood.model.likelihood(rows, likelihood.basis)
    values, _, hessians = together.derivatives(np.tile(theta, (4, 1)), members)
    params = pd.Series(likelihood.basis.to_params(np.asarray(theta)))
    params.index = model_of(samples[0], parts).exog_names
    close(values, [loglike(params, samples[at]) for at in members], 0, 1e-6)
    alone = model_of(samples[1], parts).hessian(params)
    close(hessians[3], likelihood.basis.matrix.T @ alone @ likelihood.basis.matrix, 1e-5, 1e-5)


@pytest.mark.parametrize("spline", [(), ("spline",)], ids=["family", "spline"])
def test_a_part_on_its_boundary_leaves_the_fit_without_it(spline, rng):
    """With no survivors the share is 0, and with groups that are copies the sd is 0."""
    rows = sample(rng, 25, share=0).query("upper < 14")
    copies = pd.concat([rows.assign(g=g) for g in range(4)], ignore_index=True)
    survivors = copies.groupby("g").head(8).assign(lower=14.0, upper=np.inf)
    for data, vanished in [
        (sample(rng, 60, 5, share=0, sd=0.6).query("upper < 14"), {"cure"}),
        (pd.concat([copies, survivors]), {"effects"}),
        (copies, {"cure", "effects"}),
    ]:
        res = model_of(data, (*spline, "cure", "effects")).fit()
        smaller = model_of(data, (*spline, *{"cure", "effects"} - vanished)).fit()
        names = smaller.params.index
        close([res.llf, *res.params[names]], [smaller.llf, *smaller.params], 1e-5, 1e-5)
        close(res.bse[names], smaller.bse, 1e-3)
        table = res.summary().as_frame()
        assert list(table.index[table["Std. Error"].isna()]) == list(res.params.index.drop(names))
        assert (res.cure_fraction().estimate.item() == 0) == ("cure" in vanished)


def test_a_group_whose_likelihood_has_two_modes():
    """Its survivors are cured if the effect is low, and its one failure is early if it is high."""
    survivors = pd.DataFrame({"lower": 14.0, "upper": np.inf, "x": np.arange(12) % 2})
    failure = pd.DataFrame({"lower": [1.0], "upper": [1.5], "x": [0]})
    data = pd.concat([rows.assign(g=g) for rows in (survivors, failure) for g in (0, 1)])
    model = model_of(data, ("cure", "effects"), "lognormal")
    for logit in -12.0, -6.0, -3.0, 0.0:
        at = pd.Series([1.0, 0.0, -1.2, 0.8, logit], model.exog_names)
        close(model.loglike(at), loglike(at, data, "lognormal", nodes=3001), 0, 1e-6)


def test_refusals_advise_only_what_works(rng):
    res = model_of(sample(rng, 60, 4), ("spline", "cure", "effects"), "lognormal").fit()
    with pytest.raises(ValueError, match="A spline has no textbook parameters"):
        res.dist_params({"x": [0]})


def test_a_share_with_no_constant_cannot_drop_out(rng):
    data = sample(rng, 100, share=0).query("upper < 14").eval("z = x - 0.5")
    res = iml.survreg(BOUNDS + "x", data, "lognormal", cure_formula="~ 0 + z")
    plain = iml.survreg(BOUNDS + "x", data, "lognormal")
    # No row survives, so the share's likelihood is that of a logistic regression on its own.
    best = search(lambda a: -np.logaddexp(0, a * data.z.to_numpy()).sum(), [0.0])[0]
    close(res.llf, plain.llf + best)


def test_a_level_that_never_fails_runs_away_under_every_part(rng):
    data = sample(rng, 90, 6).assign(z=np.arange(90) < 6)
    data.loc[data.z, ["lower", "upper"]] = 14, np.inf
    options = {"knots": KNOTS, "scale_formula": "~ x", "cure": True}
    with pytest.warns(iml.SeparationWarning, match=r"for z\[T.True\]:"):
        res = iml.survreg(BOUNDS + "x + z + (1 | g)", data, "spline", **options)
    rest = iml.survreg(BOUNDS + "x + (1 | g)", data[~data.z], "spline", **options)
    close([res.llf, *res.bse[rest.params.index]], [rest.llf, *rest.bse], 1e-3)


def test_a_splines_reference_stratum_must_have_a_scale(rng):
    data = sample(rng, 90).assign(s=np.arange(90) % 3)
    data.loc[data.s == 0, ["lower", "upper"]] = 14, np.inf
    formula = BOUNDS + "factor(s) + strata(s)"
    with pytest.raises(iml.NoMaximumError):
        iml.survreg(formula, data, "spline")
    with pytest.warns(iml.SeparationWarning, match=r"Log\(scale\)\[2\]"):
        res = iml.survreg(formula, data.assign(s=2 - data.s), "spline", knots=KNOTS)
    rest = iml.survreg(formula, data.assign(s=2 - data.s).query("s < 2"), "spline", knots=KNOTS)
    close([res.llf, *res.bse[rest.params.index]], [rest.llf, *rest.bse], 1e-4)


def test_collinear_columns_of_a_splines_scale_are_named(rng):
    data = sample(rng).eval("twice = 2 * x")
    with pytest.raises(iml.DataError, match=r"scale are collinear: twice is a combination of x\."):
        model_of(data, PARTS[:2], scale_formula="~ g + x + twice").fit()


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([1e-4, 365.25]))
def test_units_order_and_counts_do_not_matter(seed, unit):
    rng = np.random.default_rng(seed)
    data = sample(rng, 150, exact=0).assign(n=rng.integers(0, 3, 150))
    res = model_of(data.loc[data.index.repeat(data.n)], PARTS[:3]).fit()
    other = data.assign(lower=data.lower * unit, upper=data.upper * unit, n=data.n.astype("Int64"))
    knots = np.multiply(KNOTS, unit)
    counted = model_of(other.sort_values("g"), PARTS[:3], weights="n", knots=knots).fit()
    close([counted.llf, *counted.params[:5]], [res.llf, *res.params[:5]], 1e-5, 1e-5)


def test_a_wrapper_takes_a_row_model_that_it_has_never_met(rng):
    t = np.log1p(rng.exponential(size=200) * 2)
    t[rng.random(200) < 0.3] = np.inf
    lower = np.minimum(t, 4.0)
    rows = Rows(lower, np.where(t < 4, t, np.inf), np.ones((200, 1)))
    solution = solve(CuredShare(GompertzBaseline()).likelihood(Data(InMemory([rows]))))

    def by_hand(x):
        rate, growth, odds = np.exp(x)
        survival = np.exp(-rate / growth * np.expm1(growth * lower))
        density = rate * np.exp(growth * lower) * survival
        return np.log(np.where(t < 4, density, odds + survival) / (1 + odds)).sum()

    close(solution.loglike, search(by_hand, [0.0, 0.0, 0.0])[0])


@pytest.mark.parametrize(
    ("effects", "dist"), [("", "spline"), ("+ (1 | id)", "weibull"), ("+ (1 | id)", "spline")]
)
def test_a_stratum_that_says_nothing_of_its_scale_is_named(effects, dist):
    y = np.exp(np.linspace(0, 2, 12))
    data = pd.DataFrame({"lower": [*y, *[0.1] * 4], "upper": [*y, *[50] * 4]})
    data = data.assign(g=["a"] * 12 + ["b"] * 4, id=np.arange(16) % 4)
    with pytest.raises(iml.NoMaximumError, match=r"rising as Log\(scale\)\[b\] run"):
        iml.survreg(f"Interval(lower, upper) ~ strata(g) {effects}", data, dist)
