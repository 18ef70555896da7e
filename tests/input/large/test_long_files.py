"""A long file or column is read in bulk, and must give just what is read cell by cell."""

import io
import math
import warnings
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import intervalml as iml
from intervalml._input.files import blocks, delimited, reading
from intervalml._input.values import packing, shapes, spellings

from . import long_files

CAREFUL = [(delimited, "LONG", math.inf), (spellings, "MANY", math.inf)]
# With these, a few hundred rows go the way of a million.
IN_BULK = [
    (delimited, "LONG", 0),
    (blocks, "HEAD", 40),
    (blocks, "FOOT", 200),
    (blocks, "BLOCK", 1500),
    (spellings, "MANY", 1),
    (shapes, "FEWEST", 3),
    (packing, "_BLOCK", 2**11),
]
SEEDS = st.integers(0, 10**9)


def outcome(read, limits):
    """The frame or the error, and the warnings."""
    with ExitStack() as stack, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for limit in limits:
            stack.enter_context(mock.patch.object(*limit))
        try:
            found = read()
        except ValueError as error:
            found = repr(error)
    return found, list(dict.fromkeys(str(each.message) for each in caught))


def assert_alike(read, limits=IN_BULK):
    (found, warned), (expected, warnings) = outcome(read, limits), outcome(read, CAREFUL)
    assert warned == warnings
    assert type(found) is type(expected)
    if isinstance(expected, str):
        assert found == expected
    else:
        pd.testing.assert_frame_equal(found, expected, check_exact=True, check_index_type=True)
        assert found.attrs == expected.attrs


@settings(max_examples=80, deadline=None, derandomize=True)
@given(SEEDS)
def test_a_file_reads_alike_in_bulk(seed):
    raw, options = long_files.table(seed, 250)
    assert_alike(lambda: iml.read_table(io.BytesIO(raw), **options))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(SEEDS)
def test_labels_and_subsets_read_alike_in_bulk(seed):
    raw, _ = long_files.table(seed, 250)

    def read():
        file = reading.load(io.BytesIO(raw))
        names = list(file.positions)
        return file.frame(names, labels=names[::2], rows=file.grid.numbers % 3 == 0)

    assert_alike(read)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(SEEDS)
def test_values_parse_alike_in_bulk(seed):
    cells, options = long_files.reported(seed, 150)
    assert_alike(lambda: iml.parse_values(cells, **options))


@pytest.mark.parametrize("mark", ".,")
def test_each_oddity_is_noticed_deep_in_a_column_of_numbers(mark):
    lines = [f"{at * 0.37:.2f};{at % 7}".replace(".", mark) for at in range(300)]
    for oddity in long_files.ODDITIES:
        odd = [f"{oddity};1"], [f"1{mark}5;{oddity}"]
        text = "\n".join(["x;n", *lines[:130], *odd[0], *lines[130:230], *odd[1], *lines[230:]])
        assert_alike(lambda text=text: iml.read_table(io.StringIO(text)))


def test_a_long_file_gives_what_was_written_and_few_of_its_cells_are_read():
    rng, size = np.random.default_rng(0), 30_000
    results = [f"<{x:.1f}" if x < 0.5 else f"{x:.5f}" for x in rng.lognormal(size=size)]
    data = pd.DataFrame({"result": results, "x": rng.normal(size=size), "n": np.arange(size)})
    text = "March\n\n" + data.to_csv(index=False, lineterminator="\r\n")
    notation = spellings.notation
    with mock.patch.object(notation, "read_cell", wraps=notation.read_cell) as read_cell:
        found = iml.read_table(io.BytesIO(text.encode("utf-16")))
        bounds = iml.parse_values(found["result"], rounding="none")
    pd.testing.assert_frame_equal(found, data, check_exact=True)
    assert bounds["upper"].tolist() == [float(text.lstrip("<")) for text in results]
    assert read_cell.call_count < size / 10


def test_a_column_of_plain_numbers_is_converted_and_its_digits_can_be_had():
    lines = [f"{at}.0500,site {at % 3}," for at in range(9000)]
    lines[5000] += '"a remark that comes late, is long,\nand has two lines"'
    file = reading.load(io.StringIO("\n".join(["x,site,note", *lines])))
    assert list(file.grid.converted) == [0]
    assert file.frame(["x"])["x"].tolist() == [float(f"{at}.05") for at in range(9000)]
    assert file.frame(["x"], text=["x"])["x"].tolist() == [f"{at}.0500" for at in range(9000)]


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 10**19 - 1), st.integers(-160, 100)), min_size=1))
def test_digits_give_the_float_that_python_reads(pairs):
    pairs = [*pairs, (2**53 + 1, 0), (90071992547409930, -1), (1, 23)]  # midway between two floats
    integers, powers = zip(*pairs, strict=True)
    found = packing.to_floats(np.array(integers, np.uint64), np.array(powers))
    assert found.tolist() == [float(f"{integer}e{power}") for integer, power in pairs]


def test_texts_that_share_a_hash_stay_apart(monkeypatch):
    monkeypatch.setattr(packing, "_MIXER", np.uint64(0))
    cells = np.array([b"a1", b"b1", b"a2", b"a1"], "S8")
    assert packing.factorize(cells)[0].tolist() == [0, 1, 2, 0]
    assert packing.factorize_shapes(cells)[0].tolist() == [0, 1, 0, 0]
