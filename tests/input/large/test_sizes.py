"""Input past a limit on size is refused before the work, and input near one is still answered."""

import bz2
import gzip
import io
import lzma
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import intervalml as iml
from intervalml._input.expressions import functions
from intervalml._input.files import containers
from intervalml._input.tables import sizes


@pytest.fixture(scope="module")
def pumps():
    rng = np.random.default_rng(12)
    load, heat = rng.uniform(1, 3, (2, 60))
    hours = 900 * rng.weibull(2, 60) / load
    data = pd.DataFrame({"hours": hours, "load": load, "heat": heat, "serial": np.arange(60)})
    iml.survreg("hours ~ ns(load, 2)", data)  # so that no import counts as memory
    return data


@contextmanager
def memory_below(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("ns(load, 6000)", "6,000 columns"),
        ("bs(load, df=1e9)", "1,000,000,000 columns"),
        ("bs(load, knots=seq(1.5, 2.5, 1e-4))", "10,001 columns"),
        ("bs(load, degree=3000)", "degree may be at most 100"),
        ("poly(load, 1e7, raw=TRUE)", "10,000,000 columns"),
        ("cr(load, df=7000)", "7,000 columns"),
        ("cc(load, 7000)", "7,000 columns"),
        ("te(cr(load, 50), cr(heat, 50), cr(serial, 50))", "125,000 columns"),
        ("te(cr(load, 80), cr(heat, 80), constraints='center')", "6,400 columns"),
        ("cut(load, 2e7)", "20,000,000 intervals"),
        ("cut(load, 1e9, labels=FALSE)", "1,000,000,000 intervals"),
        ("I(serial %in% 1:2e9)", "2,000,000,000 values"),
        ("cut(load, seq(0, 4, by=1e-9))", "values, and the limit"),
        ("I(load * 7^7^77)", "infinite"),
        (":".join(f"I(serial > {at})" for at in range(25)), "combinations of levels"),
    ],
)
def test_a_vast_term_is_refused_before_it_is_made(pumps, term, words):
    with memory_below(5), pytest.raises(iml.DataError, match=words):
        iml.survreg(f"hours ~ {term}", pumps)


def test_a_basis_of_too_many_entries_is_refused(pumps, monkeypatch):
    monkeypatch.setattr(sizes, "MAX_ENTRIES", 400)
    with pytest.raises(iml.DataError, match=r"ns\(load, 8\): it would have 8 columns of 60 rows"):
        iml.survreg("hours ~ ns(load, 8)", pumps)
    counted = iml.survreg("hours ~ ns(load, 3)", pumps, weights=np.full(60, 50))
    assert counted.nobs == 3000  # its basis has 60 rows, though it learns from the repeated ones


def test_listed_levels_are_limited(pumps):
    with pytest.raises(iml.DataError, match="at most 1,000,000 levels"):
        iml.survreg("hours ~ factor(serial %% 2, levels=0:1e6)", pumps)


def test_a_long_sequence_is_answered(pumps, monkeypatch):
    want = iml.survreg("hours ~ I(serial >= 30)", pumps).llf
    assert iml.survreg("hours ~ I(serial %in% c(30, 31:2e6))", pumps).llf == pytest.approx(want)
    monkeypatch.setattr(functions, "MAX_MADE_ROWS", 10)
    trend = iml.survreg("hours ~ I(0:59)", pumps)
    assert trend.llf == pytest.approx(iml.survreg("hours ~ serial", pumps).llf)


def test_a_wide_design_names_a_term_only_if_one_is_to_blame(pumps, monkeypatch):
    monkeypatch.setattr(sizes, "MAX_COLUMNS", 3)
    with pytest.raises(iml.DataError, match=r"4 columns, and the limit is 3\. Use fewer terms"):
        iml.survreg("hours ~ load + heat + serial", pumps)
    with pytest.raises(
        iml.DataError, match=r"59 of them for factor\(serial\)\. If it is an identi"
    ):
        iml.survreg("hours ~ load + factor(serial)", pumps)
    with pytest.raises(iml.DataError, match=r"strata\(serial\) would have 60 columns"):
        iml.survreg("hours ~ strata(serial)", pumps)


DEEP = {
    "sum": lambda k: "I(" + " + ".join(["load"] * k) + ")",
    "brackets": lambda k: "(" * k + "load" + ")" * k,
    "calls": lambda k: "abs(" * k + "load" + ")" * k,
    "signs": lambda k: "I(" + "- " * k + "load)",
    "methods": lambda k: "load" + ".abs()" * k,
    "remainders": lambda k: "I(load" + " %% 9" * k + ")",
}


@pytest.mark.parametrize("form", DEEP)
def test_a_deep_expression_is_fitted_or_refused_in_a_few_lines(pumps, form):
    want = iml.survreg("hours ~ load", pumps).llf
    longest = {"sum": 280, "remainders": 90}.get(form, 150)
    assert iml.survreg(f"hours ~ {DEEP[form](longest)}", pumps).llf == pytest.approx(want)
    for depth in 700, 9000:
        deep = DEEP[form](depth)
        calls = [
            (f"hours ~ {deep}", {}),
            (f"Surv(I({deep})) ~ 1", {}),
            ("hours ~ 1", {"scale_formula": f"~ {deep}"}),
            ("hours ~ 1", {"subset": f"{deep} > 0"}),
        ]
        for formula, options in calls:
            with pytest.raises(iml.DataError, match="too long or too deeply nested") as caught:
                iml.survreg(formula, pumps, **options)
            assert len(str(caught.value)) < 300


def test_too_many_replicates_are_refused(pumps, monkeypatch):
    res = iml.survreg("hours ~ 1", pumps)
    for method in "bootstrap", "calibrated":
        with pytest.raises(ValueError, match="reps must be a count of at most 1,000,000"):
            res.quantile(0.5, method=method, reps=10**400)
    with pytest.raises(ValueError, match="more than the 1,000,000 reps"):
        res.conf_int(1e-9, method="bootstrap")
    monkeypatch.setattr(sizes, "MAX_ENTRIES", 600)
    assert res.impute(10).shape == (60, 10)
    with pytest.raises(ValueError, match="m must be a count of at most 10, as the result"):
        res.impute(11)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_file_that_unpacks_too_far_is_not_held(module, monkeypatch):
    monkeypatch.setattr(containers, "MAX_UNCOMPRESSED", 40_000_000)
    packed = module.compress(b"7" * 2_000_000) * 25  # no one stream says how large they all are
    with memory_below(20), pytest.raises(iml.DataError, match="unpacks to over 40 MB"):
        iml.read_table(io.BytesIO(packed))


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_file_that_packs_unusually_well_is_unpacked_whole(module):
    text = b"depth\n" + b"4\n" * 700_000 + b"5\n"
    assert containers.unpacked(module.compress(text) * 2) == text * 2


def test_a_gzip_that_states_its_size_is_not_unpacked(monkeypatch):
    monkeypatch.setattr(containers, "MAX_UNCOMPRESSED", 10**6)
    with pytest.raises(iml.DataError, match="says that it unpacks to over 1 MB"):
        iml.read_table(io.BytesIO(gzip.compress(b"1.5\n" * 10**6)))


def workbook(pumps, **cells):
    book = pytest.importorskip("openpyxl").Workbook()
    for hours, load in [("hours", "load"), *pumps[["hours", "load"]].to_numpy().tolist()]:
        book.active.append([hours, None, None, None, load])
    for place, value in cells.items():
        book.active[place] = value
    file = io.BytesIO()
    book.save(file)
    return io.BytesIO(file.getvalue())


def test_a_stray_cell_keeps_its_place_and_costs_no_memory(pumps):
    file = workbook(pumps, ZZZ9="seen")
    with memory_below(5):
        data = iml.read_table(file)
    assert list(data) == ["hours", "load", "Unnamed: 18277"]  # ZZZ is 26 + 26**2 + 26**3
    assert data["Unnamed: 18277"].dropna().to_dict() == {7: "seen"}
    np.testing.assert_allclose(data[["hours", "load"]], pumps[["hours", "load"]])
    assert list(iml.read_table(workbook(pumps, K3="seen"), header=0)) == ["V1", "V5", "V11"]
    assert iml.read_table(workbook(pumps, XFD1048576="seen")).shape == (61, 3)


def test_a_formula_with_no_result_is_found_past_blank_columns(pumps):
    with pytest.raises(iml.DataError, match="cell E4 has no stored result"):
        iml.read_table(workbook(pumps, E4="=A4"))


def test_a_stray_cell_in_a_csv_file_is_refused_before_rows_are_padded():
    lines = ["depth,well", *(f"{at},A" for at in range(3000))]
    lines[8] += "," * 9000 + "seen"
    with memory_below(5), pytest.raises(iml.DataError, match="Row 9 has 9,002 cells"):
        iml.read_table(io.StringIO("\n".join(lines)))
