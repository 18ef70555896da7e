"""A column that says which values are censored is noticed by what it holds, and how it was read is
said. Following the advice gives the fit of the same values written as bounds."""

import pickle
import re
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import intervalml as iml

from ..support import close

VALUES = [2.4, 1.0, 3.7, 1.0, 5.2, 1.6, 1.0, 8.3]
BELOW = np.array(VALUES) == 1.0
BOUNDS = {"lower": np.where(BELOW, np.nan, VALUES), "upper": VALUES}
OTHERS = {"year": range(2010, 2018), "site": list("ABABABAB")}


def said(formula, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        iml.NormalModel.from_formula(formula, data, **options)
    return " ".join(str(each.message) for each in caught)


def advice(message):
    return re.search(r"write (Reported\(.*?\))\.(?: |$)", message)[1]


def as_lines(data):
    return pd.DataFrame(data).to_csv(index=False).encode()


MARKED = [
    ("code", "<", ""),
    ("code", "<", "="),
    ("code", "U", None),
    ("code", "U", "D"),
    ("code", "UJ", "J"),
    ("kind", "Not Detected", "Detected"),
    ("kind", "Below Reporting Limit", None),
    ("censoring", "left", "none"),
    ("ZincCen", True, False),
    ("zinccen", 1, 0),
    ("Zinc.ind", 0, 1),
    ("Zinc_type", "L", "A"),
    ("Zinc_note", "*", None),
    ("is_censored", "yes", "no"),
    ("detected", "N", "Y"),
    ("below_LOD", 1.0, 0.0),
    ("flag", 2, 1),
    ("is_nd", 1, 0),
    (3, "<", ""),
    ("state", "left-censored", "observed"),
]


@pytest.mark.parametrize(("name", "mark", "other"), MARKED)
def test_following_the_advice_gives_the_censored_fit(name, mark, other, run):
    data = {"Zinc": VALUES, **OTHERS, name: [mark if each else other for each in BELOW]}
    frame = pd.DataFrame(data).sort_values("Zinc").convert_dtypes()
    response = advice(said("Zinc ~ 1", frame))
    want = iml.survreg("Interval(lower, upper) ~ 1", BOUNDS, "lognormal")
    close(iml.survreg(f"{response} ~ 1", frame, "lognormal").llf, want.llf)

    response = advice(run(as_lines(data), '"Zinc ~ 1"')[1])
    found, message = run(as_lines(data), f'"{response} ~ 1"')
    assert (found["observations"], message) == ({"left-censored": 3, "interval-censored": 5}, "")


@pytest.mark.parametrize(
    "response", ["log(10 * y)", "Surv(y)", "Rounded(y, 0.1)", "Censored(y, right=8)", "I(y / k)"]
)
def test_any_response_that_ignores_the_marks(response):
    data = {"y": VALUES, "k": 1, "code": np.where(BELOW, "<", "")}
    assert "'code'" in said(f"{response} ~ 1", data)


@pytest.mark.parametrize(
    "response", ["Censored(y, left=1)", "text", "Surv(y, !cen, type='left')", "Interval(y, y)"]
)
def test_a_response_that_has_the_censoring_already(response):
    text = np.where(BELOW, "<1.0", np.array(VALUES, str))
    data = {"y": VALUES, "text": text, "code": np.where(BELOW, "<", ""), "cen": BELOW}
    assert said(f"{response} ~ 1", data) == ""


def test_blank_non_detects_are_not_only_counted_as_missing():
    data = {"condition": np.where(BELOW, "Not Detected", None), "lod": 1.0, "y": BOUNDS["lower"]}
    message = said("y ~ 1", data)
    assert "blank, and left out as missing" in message
    res = iml.survreg(advice(message)[:-1] + ", limit=lod) ~ 1", data, "lognormal")
    close(res.llf, iml.survreg("Interval(lower, upper) ~ 1", BOUNDS, "lognormal").llf)


def test_survivors_in_words():
    data = {"t": VALUES, "mode": ["Failed", "Suspended"] * 4}
    res = iml.survreg(f"{advice(said('t ~ 1', data))} ~ 1", data)
    close(res.llf, iml.survreg("Surv(t, mode != 'Suspended') ~ 1", data).llf)


def test_a_code_that_could_be_either_way_round_is_not_guessed():
    data = {"t": np.arange(1, 9), "cens": [0, 1, 1, 0] * 2}
    assert "cens == CODE" in said("t ~ 1", data)
    assert said("t ~ 1", data, subset="cens == 1") == ""


@pytest.mark.parametrize(("name", "sign"), [("CuCen", "'<'"), ("BDL", "'<'"), ("censored", "SIGN")])
def test_limits_among_the_values_do_not_turn_the_sign(name, sign):
    data = {"Cu": [0.8, 5, 1.4, 2.1, 5, 1, 3.3, 1], name: [0, 1, 0, 0, 1, 1, 0, 1]}
    assert f"ifelse({name} == 1, {sign}, '=')" in said("Cu ~ 1", data)


def test_every_reason_for_censoring_is_a_mark():
    assert "CNSR %in% c(1, 2)" in said("t ~ 1", {"t": np.arange(8), "CNSR": [0, 1, 0, 2] * 2})


def test_the_advice_keeps_a_transformation_unless_it_reverses_the_order():
    data = {"y": VALUES, "code": np.where(BELOW, "<", "")}
    assert "Reported(sqrt(y), q" in said("sqrt(y) ~ 1", data)
    assert "Reported(y, q" in said("I(1 / y) ~ 1", data)


@pytest.mark.parametrize("stand_in", [np.nan, 0.5, 1.0])
def test_the_response_as_it_was_written(stand_in, run):
    written = np.where(BELOW, "<1.0", np.array(VALUES, str))
    data = {"LBSTRESC": written, "unit": "g", "LBSTRESN": np.where(BELOW, stand_in, VALUES)}
    for message in said("LBSTRESN ~ 1", data), run(as_lines(data), '"LBSTRESN ~ 1"')[1]:
        assert "make LBSTRESC the response" in message
    assert said("LBSTRESN ~ 1", {**data, "LBSTRESN": np.arange(8)}) == ""


def test_a_copy_of_the_marked_column_in_other_units():
    data = {"lead": VALUES, "lead_flag": np.where(BELOW, "U", ""), "ppb": np.multiply(VALUES, 1e3)}
    assert "lead_flag" in said("ppb ~ 1", data)


def test_a_bound_among_the_marks_and_bytes_beside_them():
    words = ["Detected", "Target Not Detected", "Detected", "<1 Detected"] * 2
    assert "'result'" in said("y ~ 1", {"y": VALUES, "result": words, "raw": [b"\xb5"] * 8})


def test_a_subset_of_nothing_but_non_detects():
    data = {"y": VALUES, "yCen": BELOW}
    assert "yCen == TRUE" in said("y ~ 1", data, subset="yCen")
    assert said("y ~ 1", data, subset="!yCen") == ""
    assert said("y ~ 1", data, weights=1 - BELOW) == ""


def test_the_indicator_of_a_national_survey():
    for value, code in ("LBXBPB", "LBDBPBLC"), ("lbdbpbsi", "lbdbpblc"), ("LBXNFOA", "LBDNFOAL"):
        assert f"{code} == 1" in said(f"{value} ~ 1", {value: VALUES, code: 1.0 * BELOW})


@given(st.integers(0, 10**6), st.booleans(), st.integers(0, 3))
def test_of_several_analytes_flags_the_responses_own_come_first(seed, flag_first, chosen):
    rng, columns = np.random.default_rng(seed), {}
    common = rng.normal(size=60)
    for at in range(4):
        values = np.exp(common / 2 + rng.normal(size=60)).round(3)
        limit = rng.choice(np.quantile(values, [0.2, 0.35]).round(2), 60)
        pair = {f"r{at}": np.where(values < limit, "<", ""), f"a{at}": np.fmax(values, limit)}
        columns.update(pair if flag_first else dict(reversed(pair.items())))
    assert f"qualifier=r{chosen}," in said(f"a{chosen} ~ 1", columns)


def test_marks_that_pile_up_on_a_neighbour_are_that_columns(run):
    data = {"pH": [6.9, 7.4, 7.1, 6.8, 7.0, 7.2, 7.3, 6.7], "remark": np.where(BELOW, "<", "")}
    assert "remark" in said("pH ~ 1", data)
    assert said("pH ~ 1", {**data, "zinc": VALUES}) == ""
    assert run(as_lines({**data, "zinc": VALUES}), '"pH ~ 1"')[1] == ""


def test_a_name_does_not_outweigh_the_values():
    data = {"lab": [3, 1, 2, 5, 4, 9, 7, 6], "y": VALUES, "lab_qual": np.where(BELOW, "U", "")}
    assert "lab_qual" in said("y ~ 1", data)
    assert "lab_qual" in said("y ~ 1", {**data, "lab": list("ABABABAB"), "y": np.arange(8)})


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("area", "U R"),
        ("sex", "M F U F"),
        ("state", "ND NY CA TX"),
        ("country", "LT GT DE FR"),
        ("benzene", "ND"),
        ("zinc", "ND 5.1 <2 7"),
        ("detection_limit", "0.02 0.05"),
        ("detection_method", "ICP AAS"),
        ("y_unit", "mg/L mg/l"),
        ("y_method", "ICP AAS"),
        ("y_lod", "0.5 1.5"),
        ("working", "0 1"),
        ("outlier_flag", "0 1"),
        ("census", "0 1"),
        ("censored", "0"),
        ("flag", "J ="),
        ("y_promo", "0 1"),
        ("has_y", "0 1"),
        ("account", "active suspended closed"),
        ("ever_suspended", "0 1"),
    ],
)
def test_other_columns_are_no_marks(name, cells, run):
    data = {"y": np.arange(1, 9) * 1.5, name: np.resize(cells.split(), 8)}
    assert said("y ~ 1", data) == run(as_lines(data), '"y ~ 1"')[1] == ""


@pytest.mark.parametrize("name", iml.datasets.describe().index)
def test_no_column_of_a_bundled_table_draws_a_warning(name):
    data = iml.datasets.load(name)
    for column in data.select_dtypes("number"):
        assert said(f"{column} ~ 1", data[np.isfinite(data[column])]) == ""


def test_a_mark_far_down_a_long_file(run):
    data = pd.DataFrame({"y": np.arange(1, 30_001) / 8, "site": "north", "kind": "Quantified"})
    data.loc[29_000, "kind"] = "Not Detected"
    assert "'kind'" in said("y ~ 1", data)
    assert "'kind'" in said("y ~ 1", dd.from_pandas(data, 3))
    assert "'kind'" in run(as_lines(data), '"y ~ 1"')[1]


@pytest.mark.parametrize(
    ("response", "event", "line"),
    [
        ("Surv(t, e)", [1, 2], "Event: e is 2 for a failure, and 1 for a right-censored value."),
        ("Surv(t, e == 0)", [1, 0], "Event: e == 0 is TRUE for a failure, and FALSE for a right-"),
        ("Surv(t / 2, t, e)", ["S", "F", "f"], "e is 'F' or 'f' for a failure, and 'S' for a"),
        ("Surv(t, e, type='left')", [0, 1], "0 for a left-censored value, and 1 for a measured"),
        (
            "Reported(t, qualifier=e, rounding='none')",
            ["<", None, "J"],
            "Qualifier: e is '<' for a left-censored value, and 'J' or blank for a measured value.",
        ),
    ],
)
def test_the_summary_says_how_the_codes_were_read(response, event, line):
    data = pd.DataFrame({"t": VALUES, "e": np.resize(np.array(event, object), 8)}).infer_objects()
    res = iml.survreg(f"{response} ~ 1", data)
    res.remove_data()
    in_parts = iml.survreg(f"{response} ~ 1", dd.from_pandas(data.sort_values("e"), 3))
    for each in res, pickle.loads(pickle.dumps(res)), in_parts:
        assert line in " ".join(str(each.summary()).split())


def test_the_report_and_the_command_say_it_too(tmp_path, run, drawn):
    data = {"t": VALUES, "a<b": [0, 1] * 4}
    iml.survreg("Surv(t, `a<b`) ~ 1", data).report(tmp_path / "page.html")
    assert "Event: `a&lt;b` is 1 for a failure" in (tmp_path / "page.html").read_text("utf-8")
    assert "is 1 for a failure" in run(as_lines(data), '"Surv(t, `a<b`) ~ 1"')[0]["notes"][0]


@pytest.mark.parametrize("name", ["CNSR", "PFSCNSR", "Censor", "censoring", "PCBCen", "Lead.cen"])
@pytest.mark.parametrize("codes", [[0, 1], [1, 2], [False, True]])
def test_names_whose_yes_is_a_censored_row(name, codes):
    assert f"The name {name} suggests" in said(
        f"Surv(t, {name}) ~ 1", {"t": VALUES, name: codes * 4}
    )


def test_names_whose_yes_is_a_failure():
    data = {"t": VALUES, "cens": [0, 1] * 4, "uncensored": [0, 1] * 4}
    assert said("Surv(t, cens) ~ 1", data) == said("Surv(t, uncensored) ~ 1", data) == ""
    assert "The name cens" in said("Surv(t, cens, type='left') ~ 1", data)


@pytest.mark.parametrize(
    ("formula", "options", "is_warned"),
    [
        ("Surv(t, e) ~ x + x:log(t)", {}, True),
        ("Surv(t, e) ~ e", {}, True),
        ("Surv(t, e) ~ strata(t > 2)", {}, True),
        ("Surv(t, e) ~ 1", {"scale_formula": "~ t"}, True),
        ("Interval(a, t) ~ I(t - a)", {}, True),
        ("Surv(t - a, e) ~ log(t - a)", {}, True),
        ("Surv(t - a, e) ~ a", {}, False),
        ("Surv(a, t, e) ~ a", {}, False),
        ("Censored(t, left=a) ~ a", {}, False),
        ("Surv(t, e) ~ .", {}, False),
    ],
)
def test_a_term_that_is_computed_from_the_response(formula, options, is_warned):
    data = {"t": VALUES, "e": [0, 1] * 4, "x": [0, 0, 1, 1] * 2, "a": np.linspace(0.1, 0.8, 8)}
    assert ("is computed from" in said(formula, data, **options)) == is_warned
