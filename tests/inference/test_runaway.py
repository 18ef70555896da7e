"""An estimate that runs away is its limit, or NaN if it has none."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import intervalml as iml
from intervalml._core.search import cones
from intervalml.cli import commands

from ..support import BOUNDS, FAMILIES, close, fit_bounds, triple

pytestmark = pytest.mark.filterwarnings("ignore::intervalml.SeparationWarning")
inf, nan = np.inf, np.nan
Y = np.array([1.2, 2.5, 0.9, 3.1, 1.8])
# B and C have only non-detects, and D only values above the range.
SITES = pd.DataFrame(
    {
        "lower": [*Y, nan, nan, nan, nan, 4, 5],
        "upper": [*Y, 0.5, 0.5, 0.4, 0.7, nan, nan],
        "site": list("AAAAABBCCDD"),
    }
)
B, D = {"site": ["B"]}, {"site": ["D"]}
ENDS = {"site": ["B", "D"]}


def fit(dist="lognormal", right="site", **options):
    return iml.survreg(BOUNDS + right, SITES, dist, **options)


def values(res):
    return res.summary().as_frame()["Value"]


@pytest.mark.filterwarnings("ignore:The fit did not converge")  # the t's tail nears 1 only slowly
@pytest.mark.parametrize("dist", [*FAMILIES, "exponential", "gamma"])
@pytest.mark.parametrize("right", ["site", "0 + site", "C(site, Treatment('B'))"])
def test_estimates_are_limits(dist, right):
    res, wald = fit(dist, right), {"method": "wald"}
    floor = 0 if FAMILIES.get(dist, (None, True))[1] else -inf
    close(triple(res.quantile(0.3, ENDS, **wald)), [floor, floor, inf, inf, floor, inf])
    close(triple(res.cdf(2, ENDS, **wald)), [1, 0, 1, 0, 0, 1])
    close(res.sf(2, ENDS, **wald)["estimate"], [0, 1])
    close(res.mean(ENDS, **wald)["estimate"], [floor, inf])
    close(triple(res.mean(D, method="wald-linear")), [inf, -inf, inf])
    close(res.quantile([0, 1], ENDS, **wald)["estimate"], [floor, inf] * 2)
    close(triple(res.cdf([floor, inf], ENDS, **wald)), np.repeat([0, 1, 0, 1], 3))
    close(res.predict(which="linear")[5:], [-inf] * 4 + [inf] * 2)
    close(res.get_prediction(ENDS, "median").predicted, [floor, inf])
    law = res.get_distribution({"site": ["A", "B", "D"]})
    alone = iml.survreg(BOUNDS + "1", SITES.head(5), dist).get_distribution()
    close(law.cdf(2), [alone.cdf(2), 1, 0], 1e-5)
    with np.errstate(invalid="ignore"):  # scipy adds the location to the ends of its range
        close(law.median(), [alone.median(), floor, inf], 1e-5)
    assert np.isfinite(res.params).all()
    close(res.model.loglike(res.params), res.llf)


@pytest.mark.parametrize("dist", ["lognormal", "weibull", "loglogistic", "frechet", "t", "gamma"])
def test_the_hazard_far_past_the_location_is_that_of_the_tail(dist):
    res = fit(dist)
    power = 1 / (2 * res.scale)
    tail = {"loglogistic": power, "frechet": power, "t": 0}.get(dist, inf)
    close(res.hazard(2, ENDS, method="wald")["estimate"], [tail, 0])


def test_parameters_and_ratios():
    res, logs = fit(), np.log(Y)
    close(values(res), [logs.mean(), -inf, -inf, inf, np.log(logs.std())])
    close(res.dist_params(B)["estimate"], [-inf, logs.std()])
    close(res.time_ratios()["estimate"], [0, 0, inf])
    close(fit("weibull").hazard_ratios()["estimate"], [inf, inf, 0])
    close([res.profile(1).estimate, res.profile(cdf=1, exog=D).estimate], [-inf, 0])
    close(res.t_test_pairwise("site").result_frame["coef"], [-inf, -inf, inf, nan, inf, inf])
    assert "-inf" in str(res.summary("statsmodels"))


def test_a_runaway_reference_level():
    res = fit(right="C(site, Treatment('B'))")
    close(values(res)[:4], [-inf, inf, nan, inf])
    close(res.time_ratios(method="wald")["estimate"], [inf, nan, inf])
    found = res.estimate(lambda b: np.exp(b[0] + b[1]), method="wald")
    close(found[["estimate", "se"]], stats.gmean(Y) * np.array([1, np.log(Y).std() / 5**0.5]), 1e-4)


@pytest.mark.parametrize(
    ("func", "limit"),
    [
        (lambda b: b[1], -inf),
        (lambda b: b[3] - b[1], inf),
        (lambda b: b[1] - b[2], nan),
        (lambda b: b[1] - 1e-3 * b[2], nan),
        (lambda b: b[1] / b[2], nan),
        (lambda b: special.expit(50 * (b[1] - b[2])), nan),
        (lambda b: b[1] * b[2], inf),
        (lambda b: np.exp(b[1]) - np.exp(b[2]), 0),
        (lambda b: special.expit(b[3]), 1),
        (lambda b: 1 / b[3], 0),
        (lambda b: np.log(b[3]), inf),
        (lambda b: b[0] + np.exp(b[1]), np.log(Y).mean()),
    ],
)
def test_a_users_function(func, limit):
    close(fit().estimate(func, method="wald")["estimate"], limit)


@pytest.mark.parametrize("n", [3, 5000])
def test_a_slope_within_a_runaway_group(n):
    """Its line must sink at the doses 1 to 3, and may tilt either way."""
    columns = {"b": [0] * 5 + [1] * n, "x": [0, 1, 2, 3, 4, *np.linspace(1, 3, n)]}
    res = fit_bounds([*Y] + [0] * n, [*Y] + [0.5] * n, "lognormal", "b * x", columns)
    close(res.predict({"b": 1, "x": [0, 0.99, 1, 2.2, 3, 3.01]}), [nan, nan, 0, 0, 0, nan])
    close(res.predict()[5:], np.zeros(n))
    slope, intercept = np.polyfit(range(5), np.log(Y), 1)
    close(values(res)[:4], [intercept, nan, slope, nan])
    assert len(res._fit.solution.gains) < 20


def test_cones_agree_with_a_linear_programme(rng):
    rows, vectors = (
        rng.normal(size=(60, 4)) + 3 * np.eye(4)[0],
        rng.normal(size=(150, 4)) + np.eye(4)[0],
    )
    want = [optimize.linprog(np.zeros(60), A_eq=rows.T, b_eq=x).success for x in vectors]
    assert 20 < sum(want) < 130
    assert cones.contains(cones.edges(rows), vectors).tolist() == want


@pytest.mark.parametrize("dist", ["weibull", "loglogistic", "frechet", "loglaplace"])
def test_a_stratum_with_no_failures_has_no_scale(dist):
    res = fit(dist, "site + strata(site)")
    close(res.scale[1:], [nan] * 3)
    close(res.predict(ENDS, "quantile", p=0.1), [nan, nan])
    close(res.predict(ENDS, "linear"), [-inf, inf])


def test_sums():
    res, a, wald = fit(), {"site": ["A"]}, {"method": "wald"}
    law = stats.lognorm(np.log(Y).std(), scale=stats.gmean(Y))
    cases = {
        "AB": [law.cdf(2), law.ppf(0.3), law.mean()],
        "BA": [law.cdf(2), law.ppf(0.3), law.mean()],
        "BC": [1, 0, 0],
        "AD": [0, inf, inf],
        "BD": [0, inf, inf],
    }
    for sites, want in cases.items():
        total = iml.Sum(res, res, [{"site": [x]} for x in sites])
        found = total.cdf(2, **wald), total.quantile(0.3, **wald), total.mean(**wald)
        close([x["estimate"] for x in found], want)
    line = fit("normal")
    close(iml.Sum(line, res, (B, a)).quantile(0.5, **wald)["estimate"], -inf)
    close(iml.Sum(line, res, (B, D)).cdf(1, **wald)["estimate"], nan)


def test_residuals():
    res = fit()
    close(res.residuals(), [*(Y - stats.gmean(Y)), 0.5, 0.5, 0.4, 0.7, -inf, -inf])
    for kind, limit in {"deviance": 0, "ldcase": 0, "cox-snell": 1, "working": nan}.items():
        close(res.residuals(kind)[5:], [limit] * 6)
    close(res.residuals("dfbeta").iloc[5], [0, nan, nan, nan, 0])
    unfitted = pd.concat([SITES, SITES.head(1).assign(site="B")], ignore_index=True)
    res = iml.survreg(BOUNDS + "site", unfitted, weights=[1] * 11 + [0])
    assert np.isnan(res.residuals("deviance").iloc[-1])


def test_plots(tmp_path):
    res = iml.survreg(BOUNDS + "site", pd.concat([SITES] * 2, ignore_index=True), "lognormal")
    lines = res.plot_cdf(alpha=None).axes[0].lines[-3:]
    close([np.unique(line.get_ydata()) for line in lines], [1, 1, 0])
    assert res.plot_residuals().axes[0].get_xlabel() == "Position in the data"
    assert res.plot_probability(alpha=None).axes[0].get_xlim()[0] > 0.1
    fit().report(tmp_path / "memo.html", quantiles=0.5, exog=B)
    text = (tmp_path / "memo.html").read_text("utf-8")
    assert (text.count("<img"), text.count("not drawn")) == (3, 1)  # site B has no curve


def test_the_command(tmp_path, capsys):
    SITES.to_csv(tmp_path / "sites.csv", index=False)
    call = ["fit", str(tmp_path / "sites.csv"), BOUNDS + "site", "--format"]
    commands.main([*call, "json"])
    params = json.loads(capsys.readouterr().out)["params"]
    assert [params[f"site[T.{x}]"] for x in "BD"] == ["-inf", "inf"]
    commands.main([*call, "csv"])
    assert "site[T.B],-inf,inf" in capsys.readouterr().out


def test_a_saved_fit_keeps_its_limits_and_one_without_directions_gives_nan():
    res = pickle.loads(pickle.dumps(fit()))
    close(res.predict(ENDS), [0, inf])
    res._fit = replace(res._fit, solution=replace(res._fit.solution, gains=None))
    close(res.predict({"site": list("ABD")}, "median"), [stats.gmean(Y), nan, nan])
    close(res.estimate(lambda b: np.exp(b[1]), method="wald")["estimate"], nan)
    close(res.quantile(0.5, B)[["lower", "upper"]], fit().quantile(0.5, B)[["lower", "upper"]])
