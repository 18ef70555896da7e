"""Sums against closed forms."""

import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import intervalml as iml

from ..inference.test_profiles import CUT
from ..support import BOUNDS, close, search, triple

Z = np.array([-1.3, -0.4, 0.1, 0.5, 1.1])
P = np.array([1e-12, 1e-5, 0.3])


def estimates(method, values):
    return method(values, method="wald")["estimate"]


@pytest.mark.parametrize(("ratio", "origin"), [(1, 0), (1e-4, 0), (1e4, 1e6)])
def test_normal_plus_normal(ratio, origin):
    x, y = iml.NormalModel(Z + origin).fit(), iml.NormalModel((Z + 3) * ratio).fit()
    total, exact = iml.Sum(x, y), stats.norm(x.params[0] + y.params[0], np.hypot(x.scale, y.scale))
    close(estimates(total.cdf, exact.ppf(P)), P)
    close(estimates(total.sf, exact.isf(P)), P)
    close(estimates(total.quantile, P), exact.ppf(P), 1e-9)
    close(
        total.mean(method="wald")[["estimate", "se"]],
        [exact.mean(), np.hypot(x.bse[0], y.bse[0])],
        1e-5,
    )


@pytest.mark.parametrize("ratio", [2, 1e4])
def test_exponential_plus_exponential(ratio):
    total = iml.Sum(iml.ExponentialModel([1]).fit(), iml.ExponentialModel([ratio]).fit())
    t = np.array([2e-6, 0.01, 1, 27]) * [ratio**0.5, 1, ratio, ratio]
    with mp.workdps(50):
        sf = [(ratio * mp.exp(-mp.mpf(x) / ratio) - mp.exp(-mp.mpf(x))) / (ratio - 1) for x in t]
        close(estimates(total.cdf, t), [1 - x for x in sf])
    close(estimates(total.sf, t), sf)


@pytest.mark.parametrize("ratio", [1e-4, 1, 1e4])
def test_normal_plus_exponential(ratio):
    x, y = iml.NormalModel([-1, 1]).fit(), iml.ExponentialModel([ratio]).fit()
    t = np.array([-6, 0, 2 + ratio, 7 + 25 * ratio])
    with mp.workdps(60):
        k = 1 / mp.mpf(ratio)
        sf = [mp.ncdf(-v) + mp.exp(k * k / 2 - k * v) * mp.ncdf(v - k) for v in map(mp.mpf, t)]
        close(estimates(iml.Sum(x, y).cdf, t), [1 - each for each in sf])
    close(estimates(iml.Sum(y, x).sf, t), sf)


def test_densities_that_are_infinite_at_zero():
    x, y = (iml.WeibullModel([1], scale=scale).fit() for scale in (2, 5))
    # Near 0, F is a power, and the convolution of powers is a beta function.
    want = 1e-12 * mp.gamma(1.5) * mp.gamma(1.2) / mp.gamma(1.7)
    close(estimates(iml.Sum(x, y).cdf, 1e-12 ** (1 / 0.7)), want, 1e-3)
    for t in 1e-17, 1e-3, 5.0:
        inner = lambda v, t=t: -mp.expm1(-mp.sqrt(abs(t - v**5))) * mp.exp(-v)  # noqa: E731
        close(estimates(iml.Sum(x, y).cdf, t), mp.quad(inner, [0, t**0.2]))


def test_heavy_tails_and_corners():
    cauchy = iml.StudentTModel([-0.5, 0.5], df=1, scale=1).fit()
    t = np.array([-1e11, -30, 1])
    close(estimates(iml.Sum(cauchy, cauchy).cdf, t), np.arctan2(2, -t) / np.pi)
    laplace = iml.LaplaceModel([-1, 0, 1], scale=1).fit()
    t = np.array([0.5, 29])
    close(estimates(iml.Sum(laplace, laplace).sf, t), (2 + t) * np.exp(-t) / 4)


def test_limits_equal_a_nested_search():
    a, b = Z * 2 + 5, Z**2
    total = iml.Sum(iml.NormalModel(a).fit(), iml.NormalModel(b).fit())
    peak = sum(stats.norm.logpdf(v, v.mean(), v.std()).sum() for v in (a, b))

    def loss(q):
        def loglike(v):
            first = q - v[0] - stats.norm.ppf(0.1) * np.hypot(*np.exp(v[1:]))
            return (
                stats.norm.logpdf(a, first, np.exp(v[1])).sum()
                + stats.norm.logpdf(b, v[0], np.exp(v[2])).sum()
            )

        return peak - search(loglike, [b.mean(), 0.5, -0.5], 1)[0]

    _, low, high = triple(total.quantile(0.1)).iloc[0]
    close([loss(low), loss(high)], [CUT, CUT], 1e-5)
    close(total.cdf(low)["upper"], 0.1, 1e-5)
    close(total.profile(quantile=0.1).relative_likelihood([low, 3]), np.exp([-CUT, -loss(3)]), 1e-5)


def test_one_fit_twice_is_one_set_of_parameters():
    res = iml.ExponentialModel([2, 3, 7, 12]).fit()
    mean = triple(res.mean()).to_numpy()
    for other in res, pickle.loads(pickle.dumps(res)):
        total = pickle.loads(pickle.dumps(iml.Sum(res, other)))
        close(triple(total.mean()), 2 * mean)
        close(triple(total.quantile(0.2)), stats.gamma.ppf(0.2, 2) * mean, 1e-5)


def test_covariates_and_a_mean_that_may_not_exist(cosmesis):
    res = iml.survreg(BOUNDS + "treatment", cosmesis, "loglogistic")
    arms = [{"treatment": arm} for arm in cosmesis.treatment.unique()]
    close(iml.Sum(res, res, arms).mean()["estimate"], sum(res.predict(arm).item() for arm in arms))
    heavy = iml.LogLogisticModel(np.exp(1.5 * Z)).fit()
    assert iml.Sum(heavy, res, (None, arms[0])).mean()["upper"].item() == np.inf
    with pytest.raises(ValueError, match="exog="):
        iml.Sum(res, heavy)


def test_the_crack_example():
    onset = iml.survreg(BOUNDS + "1", iml.datasets.load("crack_onset"), weights="count")
    life = iml.Sum(onset, iml.survreg("seconds ~ 1", iml.datasets.load("crack_growth")))
    close(triple(life.cdf(314, alpha=0.1)), [8.64787e-4, 5.66080e-6, 0.0197807], 1e-5)


def with_a_share(cured, failed=6):
    """Exponential lives, and units that outlast them so far that the share is binomial."""
    t = np.r_[np.linspace(0.5, 1.5, failed), np.full(cured, 1e3)]
    return iml.survreg("Surv(t, e) ~ 1", {"t": t, "e": t < 1e3}, "exponential", cure=True)


@pytest.mark.parametrize("cured", [(2, 0), (14, 0), (14, 2)])
def test_a_sum_fails_only_if_neither_part_is_cured(cured):
    first, second = (with_a_share(n) if n else iml.ExponentialModel([1]).fit() for n in cured)
    total, failing = iml.Sum(first, second), np.prod(6 / (6 + np.array(cured)))
    t = np.array([0.01, 2, 50])
    close(estimates(total.cdf, t), failing * stats.gamma.cdf(t, 2), 1e-5)
    close(estimates(total.sf, t), 1 - failing * stats.gamma.cdf(t, 2), 1e-5)
    p = failing * np.array([0.1, 0.9, 1.1])
    close(estimates(total.quantile, p), [*stats.gamma.ppf([0.1, 0.9], 2), np.inf], 1e-5)


def test_the_limits_of_a_sum_with_a_cured_part():
    total = iml.Sum(with_a_share(14), iml.ExponentialModel([1] * 8).fit())

    def loglike(risk, first, second):
        """The share follows from F(2), by the distribution of a sum of two exponentials."""
        sf = (first * np.exp(-2 / first) - second * np.exp(-2 / second)) / (first - second)
        failing = min(risk / (1 - sf), 1 - 1e-9)
        lives = 6 * (np.log(first) + 1 / first) + 8 * (np.log(second) + 1 / second)
        return 6 * np.log(failing) + 14 * np.log1p(-failing) - lives

    top = 6 * np.log(0.3) + 14 * np.log(0.7) - 14
    for risk in triple(total.cdf(2)).iloc[0, 1:]:
        held = search(lambda x, risk=risk: loglike(risk, *np.exp(x)), [0.1, -0.1])[0]
        close(top - held, CUT, 1e-4)
    assert triple(total.quantile(0.25)).upper.item() == np.inf  # the data allow a share of 0.75


def test_a_calibrated_quantile_has_the_test_of_its_probability():
    """``quantile(p) = t`` and ``cdf(t) = p`` are one hypothesis, with one critical value."""
    rng = np.random.default_rng(8)
    total = iml.Sum(*(iml.WeibullModel(rng.weibull(2, size)).fit() for size in (9, 6)))
    by_simulation = {"method": "calibrated", "reps": 100}
    t, lower, upper = triple(total.quantile(0.2, **by_simulation)).iloc[0]
    _, least, most = triple(total.cdf(t, **by_simulation)).iloc[0]
    of_quantile = total.profile(quantile=0.2).relative_likelihood([lower, upper])
    close(of_quantile, total.profile(cdf=t).relative_likelihood([most, least]), 1e-3)
