"""A second kind of model inherits the search, limits and quantities, checked against scipy's."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import intervalml as iml

from ..support import BOUNDS, close, search
from .gompertz import GompertzModel

CUT = stats.chi2.ppf(0.95, 1) / 2
AT = {"x": [0.5]}


def law(params, x):
    growth = np.exp(params[2])
    return stats.gompertz(np.exp(-params[0] - params[1] * x) / growth, scale=1 / growth)


def by_row(params, data):
    rows, lower, upper = law(params, data.x.to_numpy()), data.lower, data.upper
    with np.errstate(all="ignore"):
        return np.where(lower == upper, rows.logpdf(lower), np.log(rows.sf(lower) - rows.sf(upper)))


def loglike(params, data):
    return by_row(params, data).sum()


@pytest.fixture(scope="module")
def data():
    """Exact values, and values known only from inspections at 1, 2 and 3."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=80)
    y, exact = law([2, 0.5, -0.2], x).rvs(random_state=rng), rng.random(80) < 0.5
    lower, upper = np.minimum(np.floor(y), 3), np.where(y > 3, np.inf, np.ceil(y))
    bounds = {"lower": np.where(exact, y, lower), "upper": np.where(exact, y, upper)}
    return pd.DataFrame({**bounds, "x": x, "site": np.arange(80) % 16})


@pytest.fixture(scope="module")
def res(data):
    return GompertzModel.from_formula(BOUNDS + "x", data).fit()


def test_newton_finds_the_maximum(res, data):
    value, params = search(lambda params: loglike(params, data), np.zeros(3), rounds=1)
    close(res.llf, value, 1e-10)
    close(res.params, params, 1e-5)
    close(res.cov_params(), np.linalg.inv(-approx_hess3(params, loglike, args=(data,))), 1e-4)


def test_a_smaller_model_is_of_the_same_kind(res, data):
    null = search(lambda rest: loglike([rest[0], 0, rest[1]], data), np.zeros(2), rounds=1)[0]
    close(res.llnull, null, 1e-9)
    close(res.anova().loc["x", ["df", "deviance"]], [1, 2 * (res.llf - null)])


@pytest.mark.parametrize("cluster", [None, "site"])
def test_the_sandwich(res, data, cluster):
    robust = GompertzModel.from_formula(BOUNDS + "x", data, cluster=cluster).fit(cov_type="HC0")
    scores = pd.DataFrame(approx_fprime(res.params.to_numpy(), by_row, args=(data,), centered=True))
    totals = (scores.groupby(data[cluster]).sum() if cluster else scores).to_numpy()
    bread = res.cov_params().to_numpy()
    close(robust.cov_params(), bread @ totals.T @ totals @ bread, 1e-5)


QUANTITIES = {
    "quantile": ((0.1,), lambda fitted: fitted.ppf(0.1)),
    "cdf": ((2,), lambda fitted: fitted.cdf(2)),
    "sf": ((2,), lambda fitted: fitted.sf(2)),
    "hazard": ((2,), lambda fitted: fitted.pdf(2) / fitted.sf(2)),
    "mean": ((), lambda fitted: fitted.mean()),
}


@pytest.mark.parametrize("name", QUANTITIES)
def test_quantities_and_their_errors(res, name):
    arguments, of = QUANTITIES[name]
    found, params = getattr(res, name)(*arguments, AT).iloc[0], res.params.to_numpy()
    gradient = approx_fprime(params, lambda x: of(law(x, 0.5)), 1e-4, centered=True).ravel()
    close(found["estimate"], of(law(params, 0.5)))
    close(found["se"], np.sqrt(gradient @ res.cov_params() @ gradient), 1e-4)
    assert found["lower"] < found["estimate"] < found["upper"]


@pytest.mark.parametrize("end", ["lower", "upper"])
def test_a_profile_limit_is_where_the_likelihood_falls_to_the_cut(res, data, end):
    limit = res.quantile(0.1, AT, method="profile")[end].item()

    def held(rest):
        slope, growth = rest[0], np.exp(rest[1])
        intercept = np.log(np.expm1(growth * limit) / growth / -np.log(0.9)) - 0.5 * slope
        return loglike([intercept, *rest], data)

    close(res.llf - search(held, res.params.to_numpy()[1:], rounds=1)[0], CUT, 1e-5)


@pytest.mark.parametrize("method", ["bootstrap", "calibrated"])
def test_simulated_limits_are_near_the_profile_limits(res, method):
    profile = res.quantile(0.5, AT)
    found = res.quantile(0.5, AT, method=method, reps=200, rng=0)
    close(found[["lower", "upper"]], profile[["lower", "upper"]], 0, 0.6 * profile["se"].item())


def test_a_value_within_its_interval(res, data):
    rows = data[data.lower < data.upper].groupby("lower").head(1)
    params = res.params.to_numpy()
    want = [
        law(params, row.x).expect(lb=row.lower, ub=min(row.upper, 20), conditional=True)
        for row in rows.itertuples()
    ]
    close(res.conditional_mean()[rows.index], want)


def test_a_sum(res):
    one = law(res.params.to_numpy(), 0.5)
    want = one.expect(lambda y: one.cdf(4 - y), ub=4)
    close(iml.Sum(res, copy.deepcopy(res), exog=(AT, AT)).cdf(4, method="wald")["estimate"], want)


def test_it_is_saved(res):
    close(pickle.loads(pickle.dumps(res)).cdf(2, AT).iloc[0, :4], res.cdf(2, AT).iloc[0, :4])
