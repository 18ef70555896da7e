import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import intervalml as iml

from ..support import BOUNDS, close


@given(st.integers(0, 10**6), st.booleans())
def test_it_is_the_count_over_all_pairs(seed, delayed):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 9, 40)
    lower = rng.integers(3, 9, 40) + x // 3
    upper = lower + rng.choice([0, 0, 1, 2, np.inf], 40)
    entry, n = delayed * (lower - rng.integers(1, 4, 40)), rng.integers(0, 3, 40)
    data = {"lower": lower, "upper": upper, "x": x}
    res = iml.survreg(BOUNDS + "x", data, "lognormal", weights=n, truncation=(entry, None))
    score, agreed, total = x * res.params["x"], 0, 0
    for i, j in itertools.permutations(range(40), 2):
        if upper[i] <= lower[j] and lower[i] != upper[j] and entry[j] < upper[i]:
            agreed += n[i] * n[j] * (1 + np.sign(score[j] - score[i])) / 2
            total += n[i] * n[j]
    close(res.concordance(), agreed / total)


def test_without_covariates_it_is_a_half(cosmesis):
    assert iml.survreg(BOUNDS + "1", cosmesis).concordance() == 0.5


def test_where_it_has_no_meaning():
    with pytest.raises(ValueError, match="no pair"):
        iml.NormalModel([[1, 3], [2, 4]], scale=1).fit().concordance()
    with pytest.raises(ValueError, match="upper truncation"):
        iml.NormalModel([1, 2, 3], truncation=(None, 9)).fit().concordance()


def test_fitted_values_and_residuals_keep_their_labels(sim):
    res = iml.survreg(BOUNDS + "x", sim.sort_values("lower"), "lognormal")
    want = np.exp(res.predict(which="linear") + res.scale**2 / 2)
    pd.testing.assert_series_equal(res.fittedvalues, want)
    pd.testing.assert_series_equal(res.resid, res.conditional_mean() - want)
