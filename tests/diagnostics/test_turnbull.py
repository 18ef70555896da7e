import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse import csgraph
from statsmodels.duration.survfunc import SurvfuncRight

import intervalml as iml

from ..support import close

inf = np.inf


def check_optimal(found, lower, upper, weights=None, start=-inf, end=inf):
    """Moving mass to any point at all must not raise the likelihood."""
    lower, upper, start, end = (x[:, None] for x in np.broadcast_arrays(lower, upper, start, end))
    weights = np.ones(len(lower)) if weights is None else np.asarray(weights)
    ends = np.unique(np.r_[lower, upper, start, end].clip(-1e9, 1e9))
    points = np.r_[ends, (ends[1:] + ends[:-1]) / 2]

    def holds(t):
        seen = (t > start) & (t <= end)
        return seen & np.where(lower == upper, t == upper, (t > lower) & (t <= upper)), seen

    at = found.table.upper.clip(upper=1e9).to_numpy()
    inside, seen = (x @ found.table.mass.to_numpy() for x in holds(at))
    close(found.llf, weights @ np.log(inside / seen), 1e-9, 1e-12)
    close(found.table.mass.sum(), 1)
    gain = (weights / inside) @ holds(points)[0] - (weights / seen) @ holds(points)[1]
    assert gain.max() < 1e-6 * weights.sum()


rows = st.tuples(st.integers(0, 12), st.sampled_from([0, 1, 2, 5, inf, -inf]), st.integers(1, 4))


@given(st.lists(rows, min_size=1, max_size=25))
def test_no_distribution_fits_better(drawn):
    at, width, weights = np.array(drawn, float).T
    lower, upper = at + np.minimum(width, 0), at + np.maximum(width, 0)
    found = iml.turnbull(lower, upper, weights)
    check_optimal(found, lower, upper, weights)
    expanded = iml.turnbull(*(x.repeat(weights.astype(int)) for x in (lower, upper)))
    close(found.table, expanded.table)


@pytest.mark.parametrize("sides", ["left", "right", "both"])
@pytest.mark.parametrize("width", [0, 0.5])
def test_truncation(rng, sides, width):
    y = rng.normal(size=500)
    start = np.full(500, -inf) if sides == "right" else rng.uniform(-4, 1, 500)
    end = {"left": np.full(500, inf), "right": rng.uniform(-1, 4, 500), "both": start + 3.5}[sides]
    y, start, end = (x[(y > start) & (y <= end)] for x in (y, start, end))
    lower = y - width * rng.random(len(y))
    found = iml.turnbull(lower, lower + width, truncation=(start, end))
    check_optimal(found, lower, lower + width, None, start, end)
    close(found.cdf([-1, 0, 1]), stats.norm.cdf([-1, 0, 1]), atol=0.12)


@pytest.mark.parametrize("delayed", [False, True])
def test_kaplan_meier_and_greenwood(rng, delayed):
    time, failed = np.ceil(rng.exponential(20, 200)), rng.random(200) < 0.7
    entry = np.floor(time * rng.random(200) * (rng.random(200) < 0.5)) - 0.5 if delayed else None
    theirs = SurvfuncRight(time, failed, entry=entry)
    ours = iml.turnbull(time, np.where(failed, time, inf), truncation=(entry, None))
    close(ours.sf(theirs.surv_times), theirs.surv_prob, 1e-12, 1e-15)
    errors = ours._found.logit_errors() * (ours.table.cdf * ours.table.sf)[:-1]
    close(errors, theirs.surv_prob_se[: len(errors)], 1e-9)


def test_current_status_is_isotonic_regression(rng):
    from scipy.optimize import isotonic_regression

    t = np.sort(rng.random(3000))
    failed = rng.random(3000) < t
    found = iml.turnbull(np.where(failed, 0, t), np.where(failed, t, inf))
    close(found.cdf(t), isotonic_regression(1.0 * failed).x, atol=1e-8)


def test_rounding_error_makes_no_overlap():
    y = np.array([0.6, 0.7, 0.8, 0.9, 1])
    close(iml.turnbull(y - 0.05, y + 0.05).table.mass, [0.2] * 5)


def test_an_empty_risk_set_is_said():
    with pytest.warns(UserWarning, match="no mass above 1,"):
        found = iml.turnbull([1, 5, 6], [1, 5, 6], truncation=([0, 2, 2], None))
    assert found.sf(1) == 0


@given(st.integers(0, 10**6))
def test_it_warns_just_if_the_windows_do_not_connect_the_values(seed):
    rng = np.random.default_rng(seed)
    y = rng.integers(0, 8, 10) + 0.5
    start, end = y - 0.5 - rng.integers(0, 3, 10), y + 0.5 + rng.integers(0, 3, 10)
    sees = (start[:, None] < y) & (y <= end[:, None])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        iml.turnbull(y, y, truncation=(start, end))
    assert bool(caught) == (csgraph.connected_components(sees, connection="strong")[0] > 1)


@pytest.mark.parametrize("exact", [0, 0.3])
def test_memory_is_linear(rng, exact):
    size = 30_000
    y, width = rng.weibull(1.5, size), rng.exponential(0.5, size) * (rng.random(size) >= exact)
    lower = y - width * rng.random(size)
    tracemalloc.start()
    found = iml.turnbull(lower, lower + width)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * size
    close(found.cdf([0.5, 1, 2]), stats.weibull_min(1.5).cdf([0.5, 1, 2]), atol=0.02)


def test_bad_bounds_are_named():
    with pytest.raises(iml.DataError, match="row 1"):
        iml.turnbull([1, 5], [2, 4])
    with pytest.raises(iml.DataError, match="row 0"):
        iml.turnbull([None, 1], [None, 4])
