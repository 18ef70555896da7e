"""The first of several failures, against products of scipy's laws."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import intervalml as iml

from ..support import FAMILIES, close, search, triple

CUT = stats.chi2.ppf(0.95, 1) / 2


def modes(rng, n=60):
    x = np.arange(n) % 2
    lives = [np.full(n, 50), 70 * rng.weibull(1.2, n), 15 + 30 * 1.3**x * rng.weibull(3, n)]
    return pd.DataFrame({"t": np.min(lives, axis=0), "mode": np.argmin(lives, axis=0), "x": x})


def fit(data, mode, dist="weibull", right="1", **options):
    return iml.survreg(f"Surv(t, mode == {mode}) ~ {right}", data, dist, **options)


@settings(max_examples=20)
@given(
    st.integers(0, 10**6), st.lists(st.sampled_from([*FAMILIES, "gamma"]), min_size=2, max_size=3)
)
def test_every_answer_follows_from_the_product(seed, dists):
    data = modes(np.random.default_rng(seed))
    fits = [fit(data, 1 + at % 2, dist) for at, dist in enumerate(dists[::-1])]
    system, laws = iml.First(*fits), [res.get_distribution() for res in fits]

    def sf(t):
        with np.errstate(all="ignore"):
            return np.prod([law.sf(t) for law in laws], axis=0)

    t, wald = np.array([5, 30.0, 60]), {"method": "wald"}
    close(system.sf(t, **wald).estimate, sf(t))
    close(system.cdf(t, **wald).estimate, 1 - sf(t))
    close(system.hazard(t, **wald).estimate, sum(law.pdf(t) / law.sf(t) for law in laws))
    close(sf(system.quantile([0.01, 0.5, 0.99], **wald).estimate), [0.99, 0.5, 0.01])
    ends = np.sort([0, *(law.median() for law in laws), np.inf])
    mean = sum(integrate.quad(sf, a, b)[0] for a, b in itertools.pairwise(ends))
    mean -= integrate.quad(lambda t: 1 - sf(t), -np.inf, 0)[0]
    close(system.mean(**wald).estimate, mean, 1e-5)


def test_the_limits_are_of_the_joint_profile(rng):
    data = modes(rng)
    fits = fit(data, 1), fit(data, 2)

    def loglike(mode, shape, hazard):
        """That of a Weibull with this cumulative hazard at 30."""
        law = stats.weibull_min(shape, 0, 30 / hazard ** (1 / shape))
        return np.where(data["mode"] == mode, law.logpdf(data.t), law.logsf(data.t)).sum()

    def profile(sf):
        def joint(x):
            return loglike(1, x[0], -np.log(sf) * x[2]) + loglike(2, x[1], -np.log(sf) * (1 - x[2]))

        with np.errstate(all="ignore"):
            return search(joint, [1.2, 5, 0.7], 1)[0] - fits[0].llf - fits[1].llf

    system = iml.First(*fits)
    _, lower, upper = triple(system.sf(30)).iloc[0]
    close([profile(lower), profile(upper)], [-CUT] * 2, 1e-5)
    close(system.quantile(1 - lower).lower, 30, 1e-5)
    close(system.profile(cdf=30).conf_int(), [1 - upper, 1 - lower], 1e-5)


def test_exponential_modes_give_the_limits_of_the_pooled_fit(rng):
    data = modes(rng)
    system = iml.First(fit(data, 1, "exponential"), fit(data, 2, "exponential"))
    pooled = iml.survreg("Surv(t, mode > 0) ~ 1", data, "exponential")
    for name, *arguments in ("mean",), ("hazard", 9), ("quantile", 0.1), ("cdf", 20):
        close(*(triple(getattr(x, name)(*arguments)) for x in (system, pooled)), 1e-5)


def test_a_fit_given_twice_has_one_set_of_parameters(rng):
    res = fit(modes(rng), 1)
    close(
        triple(iml.First(res, pickle.loads(pickle.dumps(res))).sf(20)),
        triple(res.sf(20)) ** 2,
        1e-5,
    )


def test_a_mode_that_never_occurred_widens_the_limits(rng):
    data = modes(rng)
    with pytest.warns(iml.SeparationWarning):
        unseen = fit(data, 3, "exponential")
    seen = fit(data.assign(mode=np.where(data.index < 2, 1, 0)), 1, "exponential")
    close(iml.First(seen, unseen).hazard(5).estimate, 2 / data.t.sum())
    assert iml.First(seen, unseen).hazard(5).upper.item() >= seen.hazard(5).upper.item() * 0.9999


def test_cured_shares_multiply(rng):
    fits = []
    for share in 0.5, 0.6:
        t = np.where(np.arange(100) < 100 * share, 99, 10 * rng.weibull(2, 100))
        fits.append(iml.survreg("Surv(t, t < 99) ~ 1", {"t": t}, cure=True))
    system = iml.First(*fits)
    close(system.sf(np.inf).estimate, 0.3)
    close(triple(system.sf(np.inf)), triple(system.sf(500)), 1e-4)
    assert system.mean().estimate.item() == system.quantile(0.75).estimate.item() == np.inf
    t = system.quantile(0.6).estimate.item()  # which neither mode reaches
    close(fits[0].sf(t).estimate * fits[1].sf(t).estimate, 0.4)


def test_a_cured_share_of_0_in_one_mode_leaves_the_mean(rng):
    data = modes(rng)
    cured, plain = (iml.survreg("t ~ 1", data, cure=x) for x in (True, False))
    other = fit(data, 1)
    assert cured.cure_fraction().estimate.item() == 0
    found, want = (triple(iml.First(x, other).mean()).iloc[0] for x in (cured, plain))
    close(found.estimate, want.estimate)
    assert found.lower <= want.lower + 1e-4
    assert found.upper >= want.upper - 1e-4


def test_covariates_and_a_threshold(rng):
    data = modes(rng, 200)
    early, late = fit(data, 1), fit(data, 2, right="x", threshold=True)
    system, row = iml.First(early, late, exog={"x": [1]}), {"x": [1]}
    close(system.sf(35).estimate, early.sf(35).estimate.item() * late.sf(35, row).estimate.item())
    laws = early.get_distribution(), late.get_distribution(row)
    median = optimize.brentq(lambda t: np.ravel(laws[0].sf(t) * laws[1].sf(t))[0] - 0.5, 1, 99)
    close(system.quantile(0.5).estimate, median)
    close(triple(iml.First(early, late, exog=[None, row]).sf(35)), triple(system.sf(35)))
    close(triple(pickle.loads(pickle.dumps(system)).sf(35)), triple(system.sf(35)))


def test_a_sum_takes_a_threshold_too(rng):
    t = 10 * rng.weibull(2, 30)
    plain = iml.survreg("t ~ 1", {"t": t})
    late = iml.survreg("t ~ 1", {"t": t + 7}, threshold=7)
    other = iml.survreg("t ~ 1", {"t": t[:15]}, "lognormal")
    close(
        triple(iml.Sum(late, other).quantile(0.2)),
        triple(iml.Sum(plain, other).quantile(0.2)) + 7,
        1e-5,
    )


def test_the_plot_names_the_modes_and_draws_the_system(rng):
    data = modes(rng)
    system = iml.First(fit(data, 1), fit(data, 2, "lognormal"))
    ax = system.plot_probability().axes[0]
    labels = [x.get_text() for x in ax.get_legend().get_texts()]
    assert labels == ["mode == 1", "mode == 2", "System", "95% pointwise limits"]
    t, p = next(x for x in ax.lines if x.get_label() == "System").get_data()
    close(p, system.cdf(t, method="wald").estimate)


def test_refusals(rng):
    data = modes(rng)
    res = fit(data, 1)
    with pytest.raises(TypeError, match="two or more"):
        iml.First(res)
    with pytest.raises(TypeError, match="fitted results"):
        iml.First(res, res.model)
    with pytest.raises(ValueError, match="one row"):
        iml.First(res, fit(data, 2, right="x"), exog={"x": [0, 1]})
    with pytest.raises(ValueError, match="semiparametric"):
        iml.First(res, fit(data, 2, "semiparametric", "x"), exog={"x": [0]})
