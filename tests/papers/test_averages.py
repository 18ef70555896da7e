"""Estimates that are averaged over the fitted rows, chosen margins, and a t for each row."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import intervalml as iml

from ..core import composed
from ..support import BOUNDS, close, row_loglike, triple

CUT = stats.chi2.ppf(0.95, 1) / 2


def extremes(loglike, quantity, start, errors):
    """The least and the greatest value in the confidence region, which lies well within a box."""
    region = {"type": "ineq", "fun": lambda x: loglike(x) - loglike(start) + CUT}
    options = {"method": "SLSQP", "constraints": region, "options": {"ftol": 1e-11}}
    options["bounds"] = optimize.Bounds(start - 3 * errors, start + 3 * errors)
    found = (
        optimize.minimize(lambda x, s=s: s * quantity(x), start + 0.01, **options) for s in (1, -1)
    )
    return [quantity(each.x) for each in found]


OF_LAWS = {
    "sf": ((6,), lambda law: law.sf(6)),
    "cdf": ((6,), lambda law: law.cdf(6)),
    "quantile": ((0.2,), lambda law: law.ppf(0.2)),
    "mean": ((), lambda law: law.mean()),
}


@pytest.mark.parametrize("dist", ["lognormal", "normal"])
@pytest.mark.parametrize("name", OF_LAWS)
def test_an_average_and_its_profile_limits(complete, dist, name):
    data, (arguments, of_law) = complete[:40], OF_LAWS[name]
    res = iml.survreg(BOUNDS + "x + arm", data, dist, weights="count")

    def loglike(p):
        location = p[0] + p[1] * data.x + p[2] * data.arm
        return data["count"] @ row_loglike(dist, data.lower, data.upper, location, np.exp(p[3]))

    def quantity(p):
        mu, sigma = p[0] + p[1] * data.x + 2 * p[2], np.exp(p[3])
        law = stats.norm(mu, sigma) if dist == "normal" else stats.lognorm(sigma, scale=np.exp(mu))
        return np.average(of_law(law), weights=data["count"])

    start = res.params.to_numpy()
    found = getattr(res, name)(*arguments, {"arm": 2}, average=True)
    close(
        triple(found), [quantity(start), *extremes(loglike, quantity, start, res.bse.values)], 1e-5
    )
    gradient = optimize.approx_fprime(start, quantity, 1e-7)
    close(found.se, np.sqrt(gradient @ res.cov_params() @ gradient), 1e-4)


def test_the_rows_and_the_index_of_averages(sim):
    res = iml.survreg(BOUNDS + "x + g", sim)
    found = res.cdf([3, 9], {"g": ["a", "c"]}, average=True, method="wald")
    assert list(found.index) == [(0, 3), (0, 9), (1, 3), (1, 9)]
    want = [res.predict(sim.assign(g=g), "cdf", t=[3, 9]).mean() for g in "ac"]
    close(found.estimate, want)
    as_fitted = res.sf([0, 3, np.inf], average=True)
    close(triple(as_fitted.iloc[[0, 2]]), [1, 1, 1, 0, 0, 0])
    close(as_fitted.estimate[3], res.predict(which="sf", t=3).mean())
    sides = (res.rmst(9, {"g": g}, average=True, given=2).estimate.item() for g in "ac")
    contrast = res.contrast("rmst", 9, exog={"g": "a"}, versus={"g": "c"}, average=True, given=2)
    close(contrast.estimate, next(sides) - next(sides))


@pytest.mark.parametrize("method", ["profile", "adjusted", "bootstrap", "calibrated"])
def test_with_every_variable_set_an_average_is_the_plain_estimate(cosmesis, method):
    res, at = iml.survreg(BOUNDS + "treatment", cosmesis[::3]), {"treatment": "radiotherapy"}
    options = {"method": method, **({"reps": 100} if method[0] in "bc" else {})}
    close(*(res.sf(20, at, average=x, **options).iloc[:, :4] for x in (True, False)), 1e-4)


def test_averages_with_a_cured_share():
    data = composed.sample(np.random.default_rng(3), 60)
    res = iml.survreg(BOUNDS + "x", data, "loglogistic", cure_formula="~ x")
    shares = special.expit(res.params["Cure[Intercept]"] + res.params["Cure[x]"] * data.x)
    close(res.cure_fraction(average=True).estimate, shares.mean())
    top = 1 - shares.max()
    with pytest.warns(UserWarning, match="average is infinite"):
        found = res.quantile([0.1, top - 0.02, top + 0.02], average=True)
    assert np.isfinite(triple(found)).to_numpy().tolist() == [[1, 1, 1], [1, 1, 0], [0, 1, 0]]
    at_most = {"x": data.x[shares.idxmax()]}
    close(*(triple(res.quantile(top - 0.02, at_most, average=x)) for x in (True, False)), 1e-4)


def test_an_average_is_its_limit_where_a_term_runs_away(non_detects):
    with pytest.warns(iml.SeparationWarning):
        res = iml.survreg(BOUNDS + "site", non_detects, "lognormal")
    found = res.cdf(1, {"site": "B"}, average=True)
    close(triple(found), triple(res.cdf(1, {"site": "B"})), 1e-4)
    close(res.mean(average=True).estimate, res.mean({"site": "A"}).estimate * 5 / 8)


def test_what_cannot_be_averaged(sim):
    res = iml.survreg(BOUNDS + "x", sim)
    with pytest.raises(ValueError, match="Hazards cannot be averaged"):
        res.hazard(3, average=True)
    with pytest.raises(iml.DataError, match="no variable 'arm'"):
        res.mean({"arm": 1}, average=True)
    with pytest.raises(TypeError, match="fitted rows give the offset"):
        res.mean(average=True, offset=1)
    with pytest.raises(ValueError, match="does not support average=True"):
        iml.survreg(BOUNDS + "x", sim, "semiparametric").sf(3, average=True)


@pytest.mark.parametrize("at", ["overall", "mean"])
def test_chosen_margins_are_those_among_all(sim, at):
    res = iml.survreg(BOUNDS + "x * g + arm", sim)
    every = res.get_margeff(at).summary_frame()
    chosen = res.get_margeff(at, variables=["arm", "g"]).summary_frame()
    pd.testing.assert_frame_equal(chosen, every.loc[["arm", "g[T.b]", "g[T.c]"]])
    close(res.get_margeff(at, variables="arm").margeff, every.loc["arm", "dy/dx"])
    with pytest.raises(ValueError, match="Unknown variable 'arms'. Did you mean 'arm'"):
        res.get_margeff(at, variables=["arms"])


@pytest.mark.parametrize("dist", ["weibull", "spline", "semiparametric"])
@pytest.mark.parametrize(("which", "name"), [("cdf", "t"), ("sf", "t"), ("quantile", "p")])
def test_each_row_can_have_its_own_argument(sim, dist, which, name):
    data = sim.assign(own=sim.time if name == "t" else np.linspace(0.1, 0.6, len(sim)))
    res = iml.survreg(BOUNDS + "x + strata(arm)", data.sort_values("time"), dist)
    new = data[:12].sort_values("x")
    want = np.diag(res.predict(new, which, **{name: new.own}))
    close(res.predict(new, which, **{name: "own"}), want)
    close(res.predict(new, which, **{name: data.own}, paired=True), want)
    close(res.predict(None, which, **{name: "own"}).reindex(new.index), want)
    gap = res.predict(new, which, **{name: [np.nan, *new.own[1:]]}, paired=True)
    close(gap, [np.nan, *want[1:]])


def test_predictions_with_errors_at_each_rows_own_time(complete):
    res, new = iml.survreg(BOUNDS + "x", complete), complete[3:6]
    every = res.get_prediction(new, "cdf", t=new.time).summary_frame()
    close(res.get_prediction(new, "cdf", t="time").summary_frame(), every.iloc[[0, 4, 8]])
    with pytest.raises(iml.DataError, match="t has 2 values, but the data have 3 rows"):
        res.predict(new, "cdf", t=[1, 2], paired=True)
