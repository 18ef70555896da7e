"""What spares a small fit some work gives what the long way gives."""

import itertools
import textwrap
from datetime import date

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import intervalml as iml
from intervalml._errors import collect
from intervalml._input.formula import suspect_columns
from intervalml._input.formula.empty_cells import occurring
from intervalml._input.tables.columns import factorize, plain, to_numbers
from intervalml._input.tables.dates import looks_like_date
from intervalml._input.tables.table import Table
from intervalml._report.text import exports

CELLS = {
    "float64": st.floats(-2, 2) | st.just(np.nan),
    "float32": st.sampled_from([0.1, 0.5, np.nan]),
    "int64": st.integers(-2, 2) | st.just(2**60 + 1),
    "int8": st.integers(-2, 2),
    "Int64": st.none() | st.integers(-2, 2),
    "Sparse[float]": st.sampled_from([1.5, np.nan]),
    "bool": st.booleans(),
    "boolean": st.none() | st.booleans(),
    "string": st.none() | st.sampled_from(["a", "b", ""]),
    "string[pyarrow]": st.none() | st.sampled_from(["a", "b", ""]),
    "category": st.none() | st.sampled_from(["a", "b"]),
    "object": st.sampled_from(["a", "1", 1, 2.5, None, np.nan]),
    "datetime64[ns]": st.sampled_from([None, "2020-01-01", "2020-02-01"]),
}


@st.composite
def columns(draw):
    dtype = draw(st.sampled_from(list(CELLS)))
    return pd.Series(draw(st.lists(CELLS[dtype], min_size=1, max_size=8)), dtype=dtype, name="x")


@given(columns())
def test_codes_are_those_of_pandas(column):
    codes, distinct = factorize(plain(column))
    expected = pd.factorize(plain(column))
    assert_array_equal(codes, expected[0])
    assert list(map(repr, distinct)) == list(map(repr, expected[1].tolist()))


@given(columns(), st.none() | st.lists(st.integers(0, 7), max_size=5))
def test_a_table_gives_the_frames_own_cells(column, rows):
    data = pd.DataFrame({"other": 1.0, "x": column}).rename(index=lambda at: f"row {at // 2}")
    table, expected = Table.of(data), data["x"]
    if rows is not None:
        rows = np.array(rows, int) % len(data)
        table, expected = table.take(rows), expected.iloc[rows]
    pd.testing.assert_series_equal(table.written("x"), expected)
    stored = table.stored_numbers("x")
    assert (stored is not None) == (str(column.dtype) in ("float64", "int64"))
    if stored is not None:
        assert_array_equal(stored, to_numbers(plain(expected), "x"))


def test_a_repeated_or_absent_name_has_no_stored_numbers():
    table = Table.of(pd.DataFrame([[1, 2, 3]], columns=["x", "y", "x"]))
    assert table.stored_numbers("x") is table.stored_numbers("z") is None
    assert table.with_outside({"y": pd.Series([5])}).stored_numbers("y") is None


FACTORS = ["x", "z", "M", "a", "b", "C(c, Sum)", "C(d, Treatment(1))"]


@given(
    st.lists(st.lists(st.sampled_from(FACTORS), min_size=1, max_size=3), min_size=1, max_size=4),
    st.sampled_from(["1", "0"]),
)
def test_a_design_is_patsys(terms, intercept):
    cells = itertools.product("pqr", [False, True], "uvw", [3, 5])
    data, rng = pd.DataFrame(cells, columns=list("abcd")), np.random.default_rng(0)
    data["y"], data["x"], data["z"] = rng.normal(size=(3, len(data)))
    names = patsy.EvalEnvironment([{"M": rng.normal(size=(len(data), 2))}])
    right = " + ".join([intercept, *map(":".join, terms)])
    model = iml.NormalModel.from_formula(f"y ~ {right}", data, eval_env=names)
    expected = patsy.dmatrix(right, data, eval_env=names)
    assert model.exog_names[:-1] == expected.design_info.column_names
    assert_allclose(model.exog, expected, 1e-14)


@pytest.mark.parametrize("right", ["Intercept", "C(g, [[0], [1], [2]])", "C(g, [[1]])"])
def test_an_unsound_design_is_refused(right):
    data = {"y": [1, 2, 4, 3], "g": list("abab"), "Intercept": [1, 5, 2, 2]}
    with pytest.raises(ValueError, match=r"(?i)mismatch"):
        iml.NormalModel.from_formula(f"y ~ {right}", data)


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 2)), min_size=1, max_size=12))
def test_the_combinations_that_occur(rows):
    found = occurring(list(np.array(rows, np.int8).T), [2, 3])
    assert sorted(zip(*found, strict=True)) == sorted(set(rows))


@given(
    st.sampled_from(["Surv(t, s)", "Surv(t, s + 0)", "Surv(t, s == 1)", "text", "Reported(text)"]),
    st.lists(st.sampled_from([0, 1, 2, np.nan]), min_size=3, max_size=3),
    st.lists(st.sampled_from(["1,200", "1,5", "<2.5", "7", None]), min_size=3, max_size=3),
    st.sampled_from([{}, {"decimal": ","}]),
)
def test_all_rows_show_their_coding_as_a_survey_of_them_does(left, status, text, attrs):
    data = pd.DataFrame({"t": [1.0, 2, 3], "s": status, "text": text})
    data.attrs = attrs

    def outcome(subset):
        try:
            return iml.NormalModel.from_formula(f"{left} ~ 1", data, subset).endog.tolist()
        except iml.DataError as error:
            return str(error)

    assert outcome(None) == outcome([0, 1, 2])


PIECES = [
    "1",
    "2020",
    "-",
    "/",
    " ",
    "Jan",
    "INF",
    "inity",
    "\u221e",
    "\uff11",
    "<",
    "nd",
    "e",
    ".",
]


@given(st.lists(st.sampled_from(PIECES), max_size=5).map("".join))
def test_a_level_with_no_numeral_is_no_date_or_number(text):
    assert suspect_columns._NUMERAL.search(text) or not (
        suspect_columns.is_number(text) or looks_like_date(text)
    )


@given(st.sampled_from(suspect_columns._MONTHS), st.dates(date(1970, 1, 1), date(2060, 1, 1)))
def test_every_form_of_month_is_noticed(form, day):
    with collect() as caught:
        suspect_columns.check_factor(
            "x", [day.strftime(form), f" {date(2021, 3, 1).strftime(form)} "]
        )
    assert "looks like dates" in next(iter(caught))


@given(st.text(" a-\t\n\xa0", max_size=8), st.integers(0, 90))
def test_notes_are_wrapped_as_textwrap_would(end, size):
    for note in ("word " * 20)[:size] + end, end + "x" * size:
        assert exports.wrapped(note) == textwrap.fill(note, 80, subsequent_indent="  ")


def test_a_summary_has_its_tables_and_owns_its_numbers():
    res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
    found = res.summary()
    expected = np.column_stack([res.params, res.bse, res.tvalues, res.pvalues])
    frame = found.as_frame()
    frame.iloc[:] = 0
    assert_array_equal(found.as_frame(), expected)
    assert [cell.data for cell in found.tables[0][1]][:2] == ["(Intercept)", "3.887"]
    found.add_extra_txt(["A remark."])
    assert str(found).endswith("\nA remark.")
