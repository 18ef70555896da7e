"""Fits to order statistics, against their textbook densities and exact intervals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import intervalml as iml
from intervalml.models import DISTRIBUTIONS

from ..support import FAMILIES, close, search, triple

nan = np.nan


@pytest.mark.parametrize("dist", FAMILIES)
@pytest.mark.parametrize("likelihood", ["mleos", "joint"])
def test_the_likelihood_is_the_order_statistics_density(dist, likelihood):
    (law, positive), n = FAMILIES[dist], 40
    values, ranks = np.array([3.0, 8, 12, 55]), np.array([1, 10.75, 20.5, 40])
    res = DISTRIBUTIONS[dist].from_range(3, 55, n, 12, q1=8, likelihood=likelihood).fit()

    def loglike(b):
        z = ((np.log(values) if positive else values) - b[0]) / np.exp(b[1])
        known = (law.logpdf(z) - b[1] - positive * np.log(values)).sum()
        if likelihood == "mleos":
            return known + (ranks - 1) @ law.logcdf(z) + (n - ranks) @ law.logsf(z)
        return known + (np.diff(ranks) - 1) @ np.log(np.diff(law.cdf(z)))

    close(
        [loglike(res.params.to_numpy()), search(loglike, res.params + 0.05)[0]], [res.llf] * 2, 1e-7
    )


def test_published_values():
    res = iml.ExponentialModel.from_range(0, 156, 66).fit()
    close(triple(res.dist_params()).loc["rate"], [0.030336, 0.019237, 0.053511], 2e-5)
    res = iml.LogNormalModel.from_range(12, 177, 19, scale="wan").fit()
    close(res.scale, np.log(177 / 12) / 2 / stats.norm.ppf(18.625 / 19.25))
    close(triple(res.quantile(0.5)), [46.1, 27.3, 77.8], atol=0.06)
    feno = iml.datasets.load("feno").head(1)
    close(
        iml.survreg("Range(minimum, maximum, n, scale='wan') ~ 1", feno, "lognormal").scale,
        res.scale,
    )


def test_all_ranks_are_the_whole_sample_and_the_first_are_a_stopped_test():
    y = np.array([1.0, 3, 4, 9, 11])
    whole = iml.WeibullModel.from_order_statistics([5, 4, 3, 2, 1], y[::-1], 5).fit()
    close(whole.params, iml.WeibullModel(y).fit().params)
    stopped = iml.ExponentialModel.from_order_statistics([1, 2, 3, 4, 5], y, 12).fit()
    total = y.sum() + 7 * 11
    want = [total / 5, *2 * total / stats.chi2.ppf([0.975, 0.025], 10)]
    close(triple(stopped.mean(method="calibrated", reps=8192)), want, 0.02)


def test_two_values_give_students_interval():
    res = iml.NormalModel.from_range(3, 5, 2, likelihood="joint").fit()
    found = res.mean(alpha=0.1, reps=16384)
    assert found["method"].item() == "calibrated"
    close(triple(found) - 4, stats.t.ppf(0.95, 1) * np.array([0, -1, 1]), 0.02, 1e-9)
    close(triple(res.mean()), triple(res.mean()), 0)


@pytest.mark.parametrize("n", [19, 10**9])
def test_the_calibrated_interval_is_that_of_the_midrange_pivot(n, rng):
    low = rng.beta(1, n, 400_000)
    high = (1 - low) * rng.beta(1, n - 1, 400_000)
    a, b = stats.norm.ppf(low), stats.norm.isf(high)
    half = np.quantile(np.abs(a + b) / 2 / (b - a), 0.95) * 10
    close(
        triple(iml.NormalModel.from_range(0, 10, n).fit().mean()) - 5, [0, -half, half], 0.03, 1e-8
    )


STUDIES = pd.DataFrame(
    {
        "low": [2, 4, nan, 1, 5, nan],
        "q1": [nan, 9, 7, nan, nan, nan],
        "mid": [11, 14, 12, nan, 20, nan],
        "q3": [nan, 22, 19, nan, nan, nan],
        "high": [40, 75, nan, 33, 90, nan],
        "n": [20, 45, 30, 12, 25, 9],
        "dose": [0, 1, 1, 0, 2, 2],
        "times": [1, 2, 1, 3, 1, 1],
    },
    index=list("abcdef"),
)
RANGE = "Range(low, high, n, median=mid, q1=q1, q3=q3) ~ "


def test_the_study_is_the_unit():
    res = iml.survreg(RANGE + "dose", STUDIES, "lognormal", robust=True)
    alone = [
        iml.LogNormalModel.from_range(x.low, x.high, x.n, x.mid, x.q1, x.q3)
        for x in STUDIES[:5].itertuples()
    ]
    at = np.column_stack([res.predict(which="linear"), np.full(5, res.params.iloc[2])])
    close(
        res.model.loglikeobs(res.params),
        [model.loglike(b) for model, b in zip(alone, at, strict=True)],
    )
    scores = np.array([model.score(b) for model, b in zip(alone, at, strict=True)])[:, [0, 0, 1]]
    scores[:, 1] *= STUDIES.dose[:5]
    bread = res.normalized_cov_params.to_numpy()
    close(res.cov_params(), bread @ scores.T @ scores @ bread)
    assert (res.nobs, len(res.endog), list(res.predict().index)) == (5, 5, list("abcde"))
    assert "n=5 (1 observation deleted" in str(res.summary())
    assert "Observations: 5 studies" in str(res.summary())


def test_counted_studies_equal_repeated_ones():
    short = iml.survreg(RANGE + "dose", STUDIES, weights="times")
    long = iml.survreg(RANGE + "dose", STUDIES.loc[STUDIES.index.repeat(STUDIES.times)])
    close(*(triple(res.quantile(0.5, {"dose": 1}, reps=100)) for res in (short, long)))


def test_rounded_statistics():
    exact = iml.LogNormalModel.from_range(3, 55, 41, 12).fit()
    close(iml.LogNormalModel.from_range(3, 55, 41, 12, step=1e-4).fit().params, exact.params)
    with pytest.raises(iml.DataError, match="step="):
        iml.LogNormalModel.from_range(0, 9, 41, 1)
    estimate, low, high = triple(
        iml.LogNormalModel.from_range(0, 9, 41, 1, 1, 2, step=1).fit().quantile(0.5)
    ).iloc[0]
    assert 0.5 < low < estimate < high < 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((9, 2, 10), "out of order"),
        (([1, 2], [9, 9], 10, [5, 11]), "out of order in row 1"),
        ((2, 9, 1), "too small"),
        ((2, 9, 2, 5), "too small"),
        ((2, 9, 4, 5, 3, 7), "too small"),
        ((2, 9, 7.5), "count"),
        ((-1, 9, 7), "positive"),
        (([1, 2], [9, 9, 9], 10), "3 values"),
    ],
)
def test_impossible_summaries(arguments, message):
    with pytest.raises(iml.DataError, match=message):
        iml.WeibullModel.from_range(*arguments)
