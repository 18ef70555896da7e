"""Charts of returns, in Python and from the command."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import intervalml as iml
from intervalml.cli import main

from ..support import BOUNDS, close


def chart():
    counts = {"shipped": [1000, 1100, 900], "Jan": [2, None, None], "Feb": [5, 3, None]}
    counts |= {"Mar": [8, None, 2], "Apr": [9, 7, 4]}
    return pd.DataFrame(counts, index=["Jan", "Feb", "Mar"])


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(0, 3))
def test_the_rows_are_those_of_the_units(seed, n_lots, more):
    rng, n_periods = np.random.default_rng(seed), n_lots + more
    lot, life = np.arange(300) % n_lots, np.ceil(rng.exponential(9, 300))
    returns = {f"p{j}": np.bincount(lot, lot + life == j + 1) for j in range(n_periods)}
    rows = iml.from_nevada(pd.DataFrame({"shipped": np.bincount(lot), **returns}))
    age = n_periods - lot
    upper = np.where(life > age, np.inf, life)
    units = pd.DataFrame(
        {"lot": lot, "age": age, "lower": np.minimum(life - 1, age), "upper": upper}
    )
    want = units.value_counts().sort_index().reset_index()
    close(rows[rows["count"] > 0], want)


def test_an_untidy_chart_is_read_and_left_as_it_was():
    untidy = chart().convert_dtypes()
    untidy.index = pd.date_range("2024-01-01", periods=3, freq="MS")
    before = untidy.copy()
    close(iml.from_nevada(untidy).iloc[:, 1:], iml.from_nevada(chart()).iloc[:, 1:])
    assert untidy.equals(before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.assign(Jan=[2, 1, None]), "before the lot entered service in row Feb"),
        (lambda x: x.assign(shipped=[1000, 9, 900]), "than shipped in row Feb"),
        (lambda x: x.assign(shipped=[1000, 1100, None]), "missing in row Mar"),
        (lambda x: x.assign(Apr=[9, -1, 4]), "Apr.*whole number.*row Feb"),
        (lambda x: x.assign(Apr=[9, 0.5, 4]), "Apr.*whole number.*row Feb"),
        (lambda x: x.reset_index(), r"set_index\('index'\)"),
        (lambda x: x.assign(all=x.iloc[:, 1:].sum(axis=1)), "'all', is no period"),
        (lambda x: x.assign(Total=[24, 10, 5]), "'Total', is no period"),
        (lambda x: x.assign(left=x.shipped - x.iloc[:, 1:].sum(axis=1)), "'left', is no period"),
        (lambda x: x[["shipped"]], "needs a lot and a period"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(iml.DataError, match=message):
        iml.from_nevada(change(chart()))


def test_labels_that_contradict_the_places_draw_a_warning():
    with pytest.warns(UserWarning, match="'Mar' is taken to enter service in 'Feb'"):
        iml.from_nevada(chart().drop("Feb"))
    mended = chart()
    mended.loc["Feb"] = 0
    assert iml.from_nevada(mended).query("lot == 'Mar'").age.unique().tolist() == [2]
    iml.from_nevada(chart().set_axis(["Dec", "Jan", "Feb"]))  # Each is in service a month later.


def test_blank_periods_and_unused_counts_draw_a_warning():
    with pytest.warns(UserWarning, match="blank from 'May' on"):
        iml.from_nevada(chart().assign(May=np.nan, Jun=np.nan))
    with pytest.warns(UserWarning, match="weights='count'"):
        iml.survreg(BOUNDS + "1", iml.from_nevada(chart())).forecast(1)


def test_the_plot_shows_the_returns_of_each_period():
    res = iml.survreg(BOUNDS + "1", iml.from_nevada(chart()), weights="count")
    (line,) = (x for x in res.plot_forecast(3).axes[0].lines if x.get_label() == "So far")
    close(line.get_xydata().T, [[-4, -3, -2, -1, 0], [0, 2, 10, 20, 40]])


@pytest.mark.parametrize("has_labels", [True, False])
def test_the_command_forecasts_from_a_chart(has_labels, tmp_path, capsys):
    chart().to_csv(tmp_path / "chart.csv", index=has_labels, index_label="lot", float_format="%g")
    flags = "--nevada --forecast 3 --forecast 9 --until 12 --format json"
    assert main(["fit", str(tmp_path / "chart.csv"), BOUNDS + "1", *flags.split()]) == 0
    found = pd.DataFrame(json.loads(capsys.readouterr().out)["estimates"])
    want = iml.survreg(BOUNDS + "1", iml.from_nevada(chart()), weights="count").forecast([3, 9], 12)
    close(found[["estimate", "lower", "upper"]], want.iloc[:, :3])
    assert found[["quantity", "until"]].to_numpy().tolist() == [["forecast", 12]] * 2
