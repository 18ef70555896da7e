"""A compact matrix gives what the array that it stands for gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import intervalml as iml
from intervalml._core.compact import algebra
from intervalml._core.compact.coded import Coded
from intervalml._core.compact.low_rank import LowRank

SEEDS = st.integers(0, 10**6)
WIDTH = 12
PLACES = np.array([0, 5, 11])


def same(got, want):
    assert np.shape(got) == np.shape(want)
    np.testing.assert_allclose(np.asarray(got), want, rtol=1e-9, atol=1e-9)


def make_coded(rng, size=40):
    """One that has every level, and the same written out by hand."""
    codes = rng.permutation(np.resize(np.setdiff1d(np.arange(WIDTH), PLACES), size))
    plain, values = rng.normal(size=(size, len(PLACES))), rng.uniform(0.5, 2, size)
    values[0] = 0
    array = np.zeros((size, WIDTH))
    array[np.arange(size), codes], array[:, PLACES] = values, plain
    return Coded(plain, PLACES, codes, values, WIDTH), array


def make_low_rank(rng, *batch):
    own, (left, right) = rng.normal(size=(*batch, WIDTH)), rng.normal(size=(2, *batch, 2, WIDTH))
    array = own[..., None] * np.eye(WIDTH) + left.swapaxes(-1, -2) @ right
    return LowRank(own, left, right), array


OF_CODED = [
    lambda x, v: x @ v[:WIDTH],
    lambda x, v: x @ np.resize(v, (WIDTH, 3)),
    lambda x, v: np.resize(v, (2, WIDTH)) @ x.T,
    lambda x, v: np.array([v, -v]) @ x,
    lambda x, v: x.T @ v,
    lambda x, v: (x * v[:, None]).T @ x,
    lambda x, v: x / v[:WIDTH] * 2,
    lambda x, _: abs(-x).max(axis=1),
    lambda x, _: (x * x).sum(axis=0),
    lambda x, _: x.any(axis=1),
    lambda x, v: x[v > 0, 2:7],
    lambda x, _: x[np.ix_([3, 1], [11, 2, 0])],
    lambda x, _: x[:, PLACES],
    lambda x, _: x[7],
    lambda x, _: x[:, 4],
    lambda x, _: x.T[:, 5:9],
    lambda x, v: np.column_stack([v, x, x]),
    lambda x, _: np.vstack([x, x[:0], x[3:]]),
    lambda x, v: np.cos(x) + v[:, None],  # This has no quick form.
    lambda x, v: algebra.paired(x, np.resize(v[:13], x.shape)),
    lambda x, _: algebra.sums_by(np.arange(len(x)) % 3, x),
    lambda x, _: algebra.block_diagonal([x, np.ones((2, 1))]),
    lambda x, v: algebra.least_squares(x, v),
]


@given(SEEDS, st.sampled_from(OF_CODED))
def test_coded_columns_act_as_the_array_does(seed, operation):
    rng = np.random.default_rng(seed)
    (coded, array), vector = make_coded(rng), rng.normal(size=40)
    same(operation(coded, vector), operation(array, vector))
    same(coded, array)


def with_changes(matrices, other, vector):
    found = matrices + 0 * other
    found[:, 3, 1:5] += vector[:4]
    found[:, 1:3, 3] = found[:, 3, 1:3]
    found[1, 6:8, 6:8] -= np.ones((2, 2))
    found[np.array([True, False, False])] = other[np.array([False, False, True])]
    found[2] = 0
    return found


OF_LOW_RANK = [
    lambda a, b, _: a @ b.swapaxes(1, 2) - a,
    lambda a, b, _: a + a + b[0],
    lambda a, _, v: v @ a[0] + a[1] @ v,
    lambda a, _, v: -a * v / v[:, None] * np.arange(3)[:, None, None],
    lambda a, *_: a[1].diagonal(),
    lambda a, *_: a.sum(axis=(1, 2)),
    lambda a, _, v: a[0][:, v > 0],
    lambda a, *_: a[0][np.ix_(range(1, WIDTH), range(1, WIDTH))],
    lambda a, b, _: np.concatenate([a, a @ b]),
    lambda a, b, _: np.stack([a[0], (a @ b)[1]]),
    lambda a, *_: np.broadcast_to(a[0], (2, WIDTH, WIDTH)),
    lambda a, _, v: algebra.times(np.resize(v, (3, WIDTH)), a),
    lambda a, *_: np.linalg.inv(a + 50 * np.eye(WIDTH)),  # This has no quick form.
    with_changes,
]


@given(SEEDS, st.sampled_from(OF_LOW_RANK))
def test_low_rank_matrices_act_as_the_arrays_do(seed, operation):
    rng = np.random.default_rng(seed)
    (first, one), (second, other) = make_low_rank(rng, 3), make_low_rank(rng, 3)
    vector = rng.uniform(0.5, 2, WIDTH) * rng.choice([-1, 1], WIDTH)
    same(operation(first, second, vector), operation(one, other, vector))
    same(first, one)


@given(SEEDS, st.sampled_from([1, 1e-3, 0, -1]))
def test_the_axes_of_a_bordered_matrix_diagonalise_it(seed, pivot):
    """Even if a level has little or no curvature, and so cannot be divided by."""
    rng = np.random.default_rng(seed)
    coded, array = make_coded(rng)
    change = np.where(np.arange(WIDTH) == 3, pivot - array[:, 3] @ array[:, 3], 0)
    matrix = coded.T @ coded + LowRank(change, *np.zeros((2, 0, WIDTH)))
    array = array.T @ array + np.diag(change)
    values, axes = algebra.diagonalise(matrix)
    same(axes.T @ array @ axes, np.diag(values))
    assert np.sum(values < 0) == np.sum(np.linalg.eigvalsh(array) < 0)
    assert np.abs(np.asarray(axes)).max() < 10


@given(SEEDS)
def test_a_coded_triangle_keeps_the_cross_products_and_has_an_inverse(seed):
    rng = np.random.default_rng(seed)
    (coded, array), (covariance, written) = make_coded(rng), make_low_rank(rng)
    factor = algebra.triangle(np.vstack([algebra.triangle(x) for x in (coded[:15], coded[15:])]))
    same(np.asarray(factor).T @ np.asarray(factor), array.T @ array)
    whitened = coded @ algebra.invert_triangle(factor)
    assert isinstance(whitened, Coded)
    same(whitened.T @ whitened, np.eye(WIDTH))
    same(algebra.variances(coded, covariance), np.diag(array @ written @ array.T))


@given(SEEDS, st.integers(1, 14))
def test_the_null_space_of_a_few_coded_rows(seed, size):
    coded, array = make_coded(np.random.default_rng(seed))
    got, want = algebra.null_space(coded[:size], 1e-9), linalg.null_space(array[:size])
    same(got @ got.T, want @ want.T)


def test_a_matrix_that_is_too_large_is_not_written_out():
    coded = Coded.indicators(np.arange(6000), 6000)
    assert np.asarray(coded[:2]).sum() == 2
    with pytest.raises(iml.DataError, match="6,000 x 6,000"):
        np.asarray(coded)


def test_a_projection_keeps_whole_levels_on_its_diagonal():
    rng, columns = np.random.default_rng(0), np.eye(120)[:, [3, 7, 50, 0]]
    columns[:3, -1] = 0.6, 0, 0.8
    columns = columns @ np.linalg.qr(rng.normal(size=(4, 4)))[0]
    found = algebra.projection(columns)
    same(found, columns @ columns.T)
    assert len(found.left) == 1


def test_too_many_levels_that_run_away_are_refused():
    with pytest.raises(iml.DataError, match="9,999 levels .* the limit is 5,000 such"):
        algebra.null_space(Coded.indicators(np.zeros(2, int), 10_000), 1e-9)
