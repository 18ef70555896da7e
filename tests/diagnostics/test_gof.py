import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import intervalml as iml
from intervalml._inference.simulation.visits import Visits

from ..studies import fit_test_level as study
from ..studies.coverage import binned
from ..support import BOUNDS, close, fit_bounds, search

inf = np.inf


def test_chi_square_of_grouped_data():
    data = iml.datasets.load("alpha")
    res = iml.survreg(BOUNDS + "1", data, "exponential", weights="n10220")
    expected = 10220 * np.diff(stats.expon(scale=596.3443).cdf([*data.lower, inf]))
    close(res.expected_counts()[["observed", "expected"]].T, [data.n10220, expected])
    found = res.gof(reps=19)
    for name, power in ("pearson", 1), ("likelihood-ratio", 0):
        want = stats.power_divergence(data.n10220, expected, ddof=1, lambda_=power)
        close(found.loc[name], [want.statistic, 6, want.pvalue], 1e-5)


def test_sparse_bins_are_merged_and_refitted():
    data = iml.datasets.load("alpha")
    res = iml.survreg(BOUNDS + "1", data, "exponential", weights="n200")
    counts = np.array([41, 44, 24, 32, 29, 21, 9])

    def chances(x):
        return np.diff(stats.expon(scale=x[0]).cdf([*data.lower[:-1], inf]))

    best = search(lambda x: counts @ np.log(chances(x)), [570.0])[1]
    close(res.gof(reps=19).loc["pearson"][:2], [stats.chisquare(counts, 200 * chances(best))[0], 5])


def test_bins_of_rounded_exact_and_inspected_data(rng):
    y = np.round(rng.normal(size=60), 1)
    table = iml.survreg("Rounded(y, 0.1) ~ 1", {"y": y}, "normal").expected_counts()
    close(table.observed[1:-1], np.bincount(np.round((y - y.min()) * 10).astype(int)))
    close(table.expected.sum(), 60)
    exact = iml.NormalModel(y).fit()
    assert exact.expected_counts([0]).observed.tolist() == [(y <= 0).sum(), (y > 0).sum()]
    with pytest.raises(iml.DataError, match="bins="):
        exact.expected_counts()
    with pytest.raises(iml.DataError, match="row 1"):
        fit_bounds([1, 2, 5], [2, 4, 6]).expected_counts([3])
    t, failed = np.array([1.0, 2, 3, 4]), np.array([3, 9, 14, 17])
    res = fit_bounds([*0 * t, *t], [*t, *t + inf], weights=[*failed, *20 - failed])
    p = res.get_distribution().cdf(t)
    close(res.expected_counts().expected[::2], 20 * p)
    close(
        res.gof(reps=19).loc["pearson"][:2],
        [((failed - 20 * p) ** 2 / (20 * p * (1 - p))).sum(), 2],
    )


def test_a_life_table_is_judged_among_those_at_risk():
    failed, withdrawn, cuts = np.array([20, 35, 30, 22]), np.array([15, 25, 10, 43]), np.arange(5.0)
    res = fit_bounds(
        [*cuts[:-1], *cuts[1:]], [*cuts[1:], *[inf] * 4], weights=[*failed, *withdrawn]
    )
    at_risk, sf = np.array([200, 165, 105, 65]), res.get_distribution().sf(cuts)
    expected = at_risk * (1 - sf[1:] / sf[:-1])
    close(res.expected_counts().T, [cuts[:-1], cuts[1:], failed, expected])
    pearson = ((failed - expected) ** 2 / (expected * (1 - expected / at_risk))).sum()
    close(res.gof(reps=19).loc["pearson"][:2], [pearson, 2])


def test_ties_among_exact_values_are_said(rng):
    with pytest.warns(UserWarning, match="Rounded"):
        iml.NormalModel(rng.normal(10, 2, 100).round()).fit().gof(reps=19)


def test_distances_of_complete_data_are_the_classical_ones(rng):
    from statsmodels.stats.diagnostic import lilliefors

    y = rng.standard_t(6, 40)
    res = iml.NormalModel(y).fit()
    found, cdf = res.gof(reps=1999), res.get_distribution().cdf
    close(found.statistic, [stats.kstest(y, cdf).statistic, stats.cramervonmises(y, cdf).statistic])
    close(found.pvalue.iloc[0], lilliefors(y)[1], atol=0.06)


def censored(rng, y):
    end = rng.uniform(0.5, 3, len(y))
    return np.column_stack([np.minimum(y, end), np.where(y > end, inf, y)])


def irregular(rng, y):
    return np.vstack([binned([x], rng.uniform(0.1, 0.5, 8).cumsum()) for x in y])


def scheduled(rng, y):
    """Visits near fixed dates, some of which are missed."""
    visits = (np.arange(1, 8) + rng.uniform(-0.05, 0.05, (len(y), 7))) / 4
    return np.vstack([binned([x], t[rng.random(7) > 0.1]) for x, t in zip(y, visits, strict=True)])


def written(rng, y):
    """The cell of 0.5 reaches below the detection limit."""
    return iml.parse_values([f"{x:.1f}" if x >= 0.5 else "<0.5" for x in y])


def grouped(rng, y):
    return binned(y, [0.3, 0.6, 0.8, 1, 1.3, 1.7])


@pytest.mark.parametrize(
    ("observe", "samples"),
    [(censored, 100), (grouped, 100), (irregular, 30), (scheduled, 40), (written, 60)],
)
def test_size_and_power(rng, observe, samples):
    tests = (iml.WeibullModel(observe(rng, rng.weibull(2, 60))).fit() for _ in range(samples))
    pvalues = pd.DataFrame([res.gof(reps=19, rng=rng).pvalue for res in tests])
    for level in 0.1, 0.5:
        rejected = (pvalues <= level).sum()
        assert (stats.binom(samples, level).ppf(0.001) <= rejected).all()
        assert (rejected <= stats.binom(samples, level).ppf(0.999)).all()
    wrong = iml.LogNormalModel(observe(rng, 1.9 * rng.random(400))).fit()
    assert (wrong.gof(reps=99).pvalue < 0.05).all()


def shape_of(bounds):
    """The shares of left-censored, right-censored and exact rows, and the typical log width."""
    lower, upper = np.asarray(bounds).T
    kinds = np.array([lower == 0, upper == inf, lower == upper])
    return [*kinds.mean(axis=1), np.log((upper - lower)[~kinds.any(axis=0)]).mean()]


@pytest.mark.parametrize(
    "observe", [study.two_inspections, study.random_gaps, study.scheduled, study.partly_exact]
)
def test_simulated_visits_tell_as_much_as_the_real_ones(rng, observe):
    """Narrower intervals would give smaller distances, and so p-values that are too small."""
    bounds = observe(rng, rng.weibull(2, 4000))
    found, want = (
        shape_of(pd.concat(iml.WeibullModel(bounds).fit().simulate(5, rng=rng))),
        shape_of(bounds),
    )
    close(found[:3], want[:3], atol=0.03)
    close(found[3], want[3], atol=0.06)


def test_a_limit_common_to_all_stays_among_visits(rng):
    y = rng.weibull(2, 200)
    visits = np.column_stack([rng.uniform(0.1, 1.2, (200, 3)), np.full(200, 1.3)])
    drawn = pd.concat(iml.WeibullModel(study.between(y, visits)).fit().simulate(5, rng=rng))
    assert set(drawn.lower[drawn.upper == inf]) == {1.3}


def test_replicates_that_share_a_schedule_have_the_intervals_of_those_that_do_not(rng):
    visits = rng.uniform(0.1, 0.6, (400, 8)).cumsum(axis=1)
    lower, upper = np.asarray(study.between(rng.weibull(2, 400), visits)).T
    steps, y = Visits(lower, upper, np.ones(400)), rng.weibull(2, (50, 400))
    shared = np.array(steps.around(y, lower, upper, rng))
    apart = np.stack([steps.around(each, lower, upper, rng) for each in y], axis=1)
    assert ((shared[0] < y) & (y <= shared[1])).all()
    close(np.diff(shared, axis=0).mean(), np.diff(apart, axis=0).mean(), 0.02)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(0, 12), st.tuples(st.booleans(), st.booleans()))
def test_visits_hold_the_value_and_counts_are_repeated_rows(seed, size, open_ends):
    rng = np.random.default_rng(seed)
    lower, upper = np.vstack([[0.5, 1], study.partly_exact(rng, rng.weibull(2, size))]).T
    lower, counts = np.where(lower > 0, lower, -inf), np.r_[1, rng.integers(4, size=size)]
    y = rng.normal(1, 10, 200)
    counted, repeated = (
        Visits(*rows, open_ends).around(y, 0.5, 1.0, np.random.default_rng(seed))
        for rows in [
            (lower, upper, counts),
            (lower.repeat(counts), upper.repeat(counts), np.ones(counts.sum())),
        ]
    )
    assert ((counted[0] < y) & (y <= counted[1])).all()
    close(counted, repeated)


def test_the_study_of_the_level_runs(capsys):
    true, wrong = study.main(["--samples", "1", "--power-samples", "1", "--processes", "1"])
    assert true.design.tolist() == wrong.design.tolist() == list(study.DESIGNS)
    assert wrong[study.DISTANCES].isin([0, 1]).all(axis=None)
    assert "Power" in capsys.readouterr().out


def test_covariates_and_truncation(rng):
    arm, entry = rng.integers(2, size=900), rng.choice([0, 0.3], 900)
    y = (1 + arm) * rng.weibull(2, 900)
    data = pd.DataFrame(grouped(rng, y), columns=["lower", "upper"]).assign(arm=arm, entry=entry)
    call = BOUNDS + "arm", data[y > entry]
    right, wrong = (
        iml.survreg(*call, x, truncation=("entry", None)) for x in ("weibull", "frechet")
    )
    assert (right.gof(reps=99).pvalue > 0.02).all()
    assert (wrong.gof(reps=99).pvalue < 0.02).all()
    close(right.expected_counts().expected.sum(), right.nobs)


def test_what_cannot_be_tested_says_so(complete):
    with pytest.raises(ValueError, match="independent"):
        iml.survreg(BOUNDS + "cluster(id)", complete).gof()
    with pytest.raises(ValueError, match="Ranges"):
        iml.NormalModel.from_range(1, 5, 9).fit().gof()


def test_compare(sim):
    data = sim.assign(lower=sim.lower - 3, upper=sim.upper - 3)
    table = iml.compare(BOUNDS + "x", data, df=6)
    t = iml.survreg(BOUNDS + "x", data, "t", df=6)
    close(table.loc["t"][:5], [t.llf, 3, t.aic, t.aic + 24 / (118 - 4), t.bic])
    fitted = table.dropna()
    assert fitted.aic.is_monotonic_increasing
    close(fitted.weight / fitted.weight.iloc[0], np.exp((fitted.aic.iloc[0] - fitted.aic) / 2))
    assert "positive values" in table.loc["weibull", "reason"]
    assert table.index[: len(fitted)].equals(fitted.index)
    with pytest.raises(iml.DataError, match="nowhere"):
        iml.compare(BOUNDS + "nowhere", data)
