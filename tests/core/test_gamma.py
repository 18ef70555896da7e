import mpmath
import numpy as np
import pytest
from scipy import special, stats

import intervalml as iml
from intervalml._core.laws.gamma import Prentice

from ..support import BOUNDS, close, search

CUT = stats.chi2.ppf(0.95, 1) / 2


def exact_log_sf(z, q):
    if q == 0:
        return mpmath.log(mpmath.ncdf(-z))
    k = 1 / mpmath.mpf(q) ** 2
    x = k * mpmath.exp(q * z)
    below = x**k * mpmath.exp(-x) / mpmath.gamma(k + 1)
    if x < 1.5 * k + 50:
        below *= mpmath.hyp1f1(1, k + 1, x, maxterms=10**6)
        return mpmath.log1p(-below) if q > 0 else mpmath.log(below)
    above = mpmath.gammainc(k, x, mpmath.inf, regularized=True)
    return mpmath.log(above) if q > 0 else mpmath.log1p(-above)


@pytest.mark.parametrize("q", [0, 0.004, -0.019, 0.021, -0.3, 1, -1, 2.5, -8])
def test_tail_against_exact_arithmetic(q):
    zs = [
        z for z in (-120, -9, -2, -0.1, 0, 0.4, 3, 8, 20) if q * z < 25 and (abs(q) > 1 or z > -99)
    ]
    with np.errstate(all="ignore"):
        value, first, second = Prentice(q).above(np.array(zs, float))
    with mpmath.workdps(200):
        h = mpmath.mpf("1e-30")
        down, here, up = np.array([[exact_log_sf(z + s * h, q) for z in zs] for s in (-1, 0, 1)])
        close(value, here, 1e-10, 1e-130)
        close(first, (up - down) / (2 * h), 1e-8, 1e-130)
        close(second, (up + down - 2 * here) / h**2, 1e-5, 1e-13)


@pytest.mark.parametrize("q", [0, 1e-9, -0.01, 0.03, -0.7, 2, 15])
def test_quantiles_invert_the_tails(q):
    law, p = Prentice(q), np.array([1e-200, 1e-12, 0.01, 0.5, 0.9, 1 - 1e-9])
    with np.errstate(all="ignore"):
        close(law.above(law.isf(p))[0], np.log(p), 1e-8)
        close(law.below(law.ppf(p))[0], np.log(p), 1e-8)
        close(law.ppf(np.array([0, 1])), [-np.inf, np.inf])


@pytest.mark.parametrize(("dist", "q"), [("weibull", 1), ("lognormal", 0), ("frechet", -1)])
def test_generalised_gamma_at_the_shapes_of_other_families(complete, dist, q):
    special_case = iml.survreg(BOUNDS + "x", complete, dist)
    model = iml.GeneralizedGammaModel.from_formula(BOUNDS + "x", complete)
    params = np.append(special_case.params, q)
    close(model.loglike(params), special_case.llf, 1e-12)
    close(model.hessian(params)[:3, :3], special_case.hessv, 1e-8)
    close(model.predict(params, [[1, 0.5]]), special_case.predict({"x": [0.5]}), 1e-12)
    assert model.fit().compare_lr_test(special_case)[2] == 1


def test_generalised_gamma_at_the_gamma(complete):
    gamma = iml.survreg(BOUNDS + "x", complete, "gamma")
    intercept, slope, log_shape = gamma.params
    res = iml.survreg(BOUNDS + "x", complete, "gengamma")
    params = [intercept, slope, -log_shape / 2, np.exp(-log_shape / 2)]
    close(res.model.loglike(params), gamma.llf, 1e-12)
    assert res.compare_lr_test(gamma)[2] == 1
    assert gamma.compare_lr_test(iml.survreg(BOUNDS + "x", complete, "exponential"))[2] == 1
    with pytest.raises(ValueError, match="special case"):
        gamma.compare_lr_test(iml.survreg(BOUNDS + "1", complete, "weibull"))


@pytest.mark.parametrize("shape", [0.05, 0.7, 30, 1e7])
def test_gamma_solves_its_likelihood_equations(rng, shape):
    y = rng.gamma(shape, 3, 200)
    res = iml.GammaModel(y).fit()
    k, rate = res.dist_params(method="wald")["estimate"]
    close([k / rate, np.log(k) - special.digamma(k)], [y.mean(), np.log(y.mean() / stats.gmean(y))])
    close(res.bse, [(200 * k) ** -0.5, (200 * k * (k * special.polygamma(1, k) - 1)) ** -0.5], 1e-5)
    close(res.get_distribution().logpdf(y).sum(), res.llf, 1e-7)


def scipy_law(dist, b):
    if dist == "gamma":
        return stats.gamma(np.exp(b[1]), scale=np.exp(b[0] - b[1]))
    power = b[2] / np.exp(b[1])
    return stats.gengamma(b[2] ** -2, power, scale=np.exp(b[0]) * (b[2] ** 2) ** (1 / power))


@pytest.mark.parametrize("dist", ["gamma", "gengamma"])
def test_profile_limits_against_a_nested_search(dist):
    data = iml.datasets.load("alpha")
    res = iml.survreg(BOUNDS + "1", data, dist, weights="n200")
    cuts, b = np.append(data.lower, np.inf), res.params.to_numpy()

    def loglike(b):
        return data.n200 @ np.log(np.diff(scipy_law(dist, b).cdf(cuts)))

    close(search(loglike, b + 0.05, 1)[0], res.llf, 1e-9)
    for table, value in [
        (res.quantile(0.9), lambda law: law.ppf(0.9)),
        (res.mean(), lambda law: law.mean()),
    ]:
        close(table["estimate"], value(scipy_law(dist, b)))
        for limit in table[["lower", "upper"]].iloc[0]:

            def held(rest, limit=limit, value=value):
                return loglike([np.log(limit / value(scipy_law(dist, [0, *rest]))), *rest])

            close(res.llf - search(held, b[1:], 1)[0], CUT, 1e-5)
    low, high = res.quantile(0.9)[["lower", "upper"]].iloc[0]
    close([res.cdf(low)["upper"].item(), res.cdf(high)["lower"].item()], [0.9, 0.9])
    close(res.hazard(500)["estimate"], scipy_law(dist, b).pdf(500) / scipy_law(dist, b).sf(500))


def test_a_shape_that_runs_off_is_no_estimate():
    with pytest.raises(iml.NoMaximumError, match="Q runs off"):
        iml.GeneralizedGammaModel(np.linspace(0.05, 1, 20)).fit()
    with pytest.raises(iml.NoMaximumError, match="every interval"):
        iml.GammaModel([[1, 5], [2, 6], [3, 7]]).fit()


def test_a_heavy_tail_has_no_mean(rng):
    res = iml.GeneralizedGammaModel(1 / rng.gamma(0.6, 1, 300)).fit()
    assert res.mean()[["estimate", "upper"]].iloc[0].tolist() == [np.inf, np.inf]
