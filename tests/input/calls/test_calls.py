"""Each of R's functions gives R's answer for every argument that it accepts, or refuses it."""

import inspect
import itertools
import pickle
import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import intervalml as iml
from intervalml._input.expressions import library, tokens
from intervalml._input.tables.table import Table

from ...support import close
from .table import DATA, ROWS, TABLE, design, expected, model_of

ANSWERED = [call for call, row in ROWS.items() if expected(row)]
REFUSED = [call for call, row in ROWS.items() if not expected(row)]


def is_named(name, level):
    """Whether a parameter's name ends in this level of R's. patsy writes Python's spelling."""
    own = name.rpartition(")[")[2][:-1]
    if own.startswith("Timestamp"):
        return own == repr(pd.Timestamp(level))
    if own.startswith("Timedelta"):
        return own == repr(pd.Timedelta(days=float(level)))
    is_float = re.fullmatch(r"-?\d+\.\d+", own)
    as_printed = f"{float(own) + 0:.15g}" if is_float else own
    return level in (own, as_printed, {"True": "TRUE", "False": "FALSE"}.get(own))


def check(call, want):
    if want.get("levels") in (["TRUE"], ["FALSE"]):  # one level makes no term
        truths = np.array(want["codes"], float) + (want["levels"] == ["TRUE"])
        close(design(model_of(f"1 * ({call})")), truths)
        return
    model = model_of(call)
    found, names = design(model), model.exog_names
    if "numbers" in want:
        numbers = np.array(want["numbers"], float).reshape(len(DATA), -1)
        numbers[np.isnan(numbers).any(axis=1)] = np.nan
        close(found, numbers, 1e-9, 1e-11)
        return
    codes = np.array(want["codes"], float)
    assert names[0].endswith(".Constant") == want["ordered"]
    if want["ordered"]:  # the linear column rises with the level, and no name has a label
        close(pd.Series(found[:, 1]).rank(method="dense") - 1, codes)
        as_text = model_of(f"as.character({call})")
        first_rows = [want["codes"].index(code) for code in range(len(want["levels"]))]
        names = [as_text.exog_names[at] for at in design(as_text)[first_rows].argmax(axis=1)]
    else:
        close(found @ np.arange(len(names)), codes)
    assert len(names) == len(want["levels"])
    assert all(map(is_named, names, want["levels"])), names


@pytest.mark.parametrize("call", ANSWERED)
def test_a_call_has_the_answer_in_the_table(call):
    check(call, expected(ROWS[call]))


@pytest.mark.parametrize("call", REFUSED)
def test_a_call_is_refused(call):
    with pytest.raises(iml.DataError, match=ROWS[call].get("refused")):
        model_of(call)


def test_a_row_that_is_marked_is_one_where_we_part_from_r():
    marked = [row for row in ROWS.values() if "differs" in row]
    assert [row["call"] for row in marked if not row.get("ours")] == []
    assert [row["call"] for row in marked if row["ours"] == row.get("r")] == []


# A term needs two levels, and coefficients need columns that are not all 0.
FITTED = [
    call
    for call in ANSWERED
    if len((want := expected(ROWS[call])).get("levels", "ab")) > 1
    and np.nansum(np.abs(np.array(want.get("numbers", 1), float)))
]


@pytest.mark.parametrize("call", FITTED)
def test_a_saved_model_codes_a_few_new_rows_as_it_did_its_own(call):
    """The new rows lack some levels, and are plain where the fitted columns were categorical."""
    model = model_of(call)
    new = DATA.iloc[[9, 2, 4, 5]].astype({"f": object, "o": object, "dose": int})
    formula = pickle.loads(pickle.dumps(model))._data.formula
    if ROWS[call].get("pools"):
        with pytest.raises(iml.DataError, match="whole column"):
            formula.encode(Table.of(new))
    else:
        close(formula.encode(Table.of(new)).exog, design(model)[new.index], 1e-12)


@pytest.mark.parametrize("call", [call for call in ROWS if "beyond" in ROWS[call]])
def test_a_basis_is_that_of_r_beyond_the_data(call):
    res = pickle.loads(pickle.dumps(model_of(call).fit()))
    close(res.predict(TABLE["new"]), np.array(ROWS[call]["beyond"]) @ res.params, 1e-8)


ACROSS_ROWS = [
    "as.numeric(droplevels(f))",
    "as.numeric(interaction(k, g))",
    "interaction(k, g, drop = TRUE)",
    "droplevels(relevel(f, 3))",
    "relevel(relevel(factor(k), '2'), '3')",
    "ordered(g, c('low', 'mid', 'high')) >= 'mid'",
    "ordered(f) >= 'low'",
    "cut(day, 3, labels = FALSE)",
    "scale(z, 1)",
    "difftime(later, day)",
]


@pytest.mark.parametrize("call", ACROSS_ROWS)
def test_partitions_agree_with_one_table(call):
    res, want = model_of(call, dd.from_pandas(DATA, npartitions=5)).fit(), model_of(call).fit()
    assert list(res.params.index) == list(want.params.index)
    close(res.params, want.params, 1e-8, 1e-10)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("factor(k / 10 + arm / 5)", r"round\(x, 10\)"),
        ("id %in% k", "whole column"),
        ("dose %in% dose[id < 3]", "whole column"),
    ],
)
def test_what_partitions_cannot_share_is_refused(call, words):
    with pytest.raises(iml.DataError, match=words):
        model_of(call, dd.from_pandas(DATA, npartitions=8))


def test_new_rows_stay_in_days_however_close_their_dates_are():
    res = model_of("np.sqrt(difftime(later, day))").fit()
    new = {"day": [pd.Timestamp("2020-01-01")], "later": [pd.Timestamp("2020-01-01 06:00")]}
    close(res.predict(new), 0.5 * res.params)


def test_too_many_combinations_are_counted_only_if_the_unused_are_dropped():
    data = pd.DataFrame({"a": np.arange(400), "y": np.arange(400.0)})
    with pytest.raises(iml.DataError, match="Add drop=TRUE"):
        model_of("as.numeric(interaction(a, -a))", data)
    close(model_of("as.numeric(interaction(a, -a, drop=TRUE))", data).exog, 400 - data.a)


# The names under which the code keeps another form of a function, or an operator.
SPELT = {"scale of R": "scale", "labelled factor": "factor"}
NOT_CALLED = {"_in_", "_to_", "_condition_", "_no_blanks_", "automatic unit"}
PENALISED = "pspline", "ridge", "s"  # These show only in a fit, so tests/smooth checks them.
SIGNATURES = {name: x for name, x in library.SIGNATURES.items() if name not in PENALISED}


def arguments_in(calls):
    """Each function with each keyword and position that some calls use."""
    found = set()
    for call in calls:
        words = list(tokens.walk(tokens.tokenize(call)))
        for name, arguments in filter(None, map(tokens.as_call, itertools.pairwise(words))):
            for at, argument in enumerate(arguments):
                keyword = tokens.keyword_of(argument)
                found.add((name, at if keyword is None else keyword.replace(".", "_")))
    return found


def arguments_of(signatures):
    """Each function with each keyword and position that it accepts."""
    found = set()
    for name, signature in signatures.items():
        for at, each in enumerate(signature.parameters.values()):
            assert each.kind is not each.VAR_KEYWORD, f"{name} takes any keyword"
            if each.kind is not each.KEYWORD_ONLY:
                found.add((SPELT.get(name, name), at))
            if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD):
                found.add((SPELT.get(name, name), each.name.rstrip("_")))
    return {each for each in found if each[0] not in NOT_CALLED}


def test_every_argument_has_a_row_with_an_answer():
    assert library.SIGNATURES.keys() == {*library.FUNCTIONS, *library.TRANSFORMS}
    assert arguments_of(SIGNATURES) - arguments_in(ANSWERED) == set()


def test_a_new_argument_is_seen_to_have_no_row():
    wider = {"log": inspect.signature(lambda x, base=None, exact=False: None)}
    assert arguments_of(wider) - arguments_in(ANSWERED) == {("log", 2), ("log", "exact")}


@pytest.mark.parametrize("column", ["x", "flag", "g", "f", "o", "day"])
def test_every_function_has_a_row_for_each_kind_of_column(column):
    found = set()
    for call in ROWS:
        words = list(tokens.walk(tokens.tokenize(call)))
        for name, arguments in filter(None, map(tokens.as_call, itertools.pairwise(words))):
            if column in map(tokens.written, arguments):
                found.add(name)
    assert {name for name, _ in arguments_of(SIGNATURES)} - found == set()


def test_every_operator_has_a_row_with_an_answer():
    used = {x.text for call in ANSWERED for x in tokens.walk(tokens.tokenize(call))}
    assert {*"+-*/^&|!:", "%%", "%/%", "%in%", *tokens.COMPARISONS} <= used


def test_a_set_of_pythons_is_searched_as_a_vector_is():
    close(design(model_of("g %in% {'low', 'high'}")), design(model_of("g %in% c('low', 'high')")))
