"""An ordinary file gives the result of its clean equivalent, and an ambiguous one says why not."""

import bz2
import gzip
import io
import lzma
import re

import numpy as np
import pandas as pd
import pytest

import intervalml as iml
from intervalml._input.files import containers

from ..support import close
from .lab import LEAD, LIVES, ROWS, SITES, book, same

CLEAN = f"site,lead|{ROWS}".replace("|", "\n").encode()
BOOK = [["site", "lead"], *zip(["A", None, None, "B", None, None], map(float, LEAD), strict=True)]
QUIET = {
    "gzip": (gzip.compress(CLEAN), ""),
    "bzip2": (bz2.compress(CLEAN), ""),
    "xz": (lzma.compress(CLEAN), ""),
    "ditto marks": ('site,lead|A,1.2|",2.4|",1.9|B,3.1|",1.8|",4.4', ""),
    "ditto marks last": ('lead,site|1.2,A|2.4,"|1.9,"|3.1,B|1.8,B|4.4,"', ""),
    "a row of units": (f"site,lead|,mg/L|{ROWS}", ""),
    "a repeated header": ("site,lead|A,1.2|A,2.4|A,1.9||site,lead|B,3.1|B,1.8|B,4.4", ""),
    "a gap after missing values": (f"site,lead|A,NA||B,NA|{ROWS}", ""),
    "a gap after words": (f"site,lead|A,dry||B,dry|{ROWS}", "--missing dry"),
    "a missing code": (f"site,lead|A,-999.0|{ROWS}", "--missing -999"),
    "a footer": (f"site,lead|{ROWS}|Guideline,10||Signed,see page 2", "--skip-footer 2"),
    "repeated names": ("site,lead,f,f|" + ROWS.replace("|", ",,|") + ",B,J", ""),
    "an ambiguous unused column": ("site,lead,n|" + ROWS.replace("|", ',"1,200"|') + ",7", ""),
    "a subset": (f"site,lead|pH,not run|,9|{ROWS}", """--subset "site %in% c('A', 'B')" """),
    "merged cells": (book(BOOK, "A2:A4", "A5:A7"), ""),
    "a formula in an unused column": (
        book([["site", "lead", "x"], [*BOOK[1], "=1+1"], *BOOK[2:]], "A2:A4", "A5:A7"),
        "",
    ),
}
WARNED = {
    "a footer": (f"site,lead|{ROWS}|Total,14.8|Mean,2.47|Max,4.4", "--skip-footer 3"),
    "a lone maximum": (f"site,lead|{ROWS}|Max,4.4", "'Max'"),
    "a total on top": (f"site,lead|Total,14.8|{ROWS}", "row 2"),
    "subtotals": (
        "site,lead|A,1.2|A,2.4|A,1.9|A Total,5.5|B,3.1|B,1.8|B,4.4|B Total,9.3",
        "rows 5, 9",
    ),
    "a cover": (book(BOOK, "A2:A4", "A5:A7", cover=[["Report"], ["Job", 7]]), "--sheet 'Results'"),
}


@pytest.mark.parametrize("name", QUIET)
def test_an_ordinary_file_gives_the_clean_result(name, run):
    found, said = run(QUIET[name][0], '"lead ~ site" ' + QUIET[name][1])
    assert said == ""
    same(found, "lead ~ site", SITES)


@pytest.mark.parametrize("name", WARNED)
def test_what_is_left_out_is_said(name, run):
    found, said = run(WARNED[name][0], '"lead ~ site"')
    assert WARNED[name][1] in said
    same(found, "lead ~ site", SITES)


@pytest.mark.parametrize(
    "labels", ["Ada Bo Max Cy Di Max", "Ada Bo Cy Di Ed Max", "Total Free Total Free Free Total"]
)
def test_a_label_alone_makes_no_summary(labels, run):
    rows = map("{},{}".format, labels.split(), LEAD)
    found, said = run("|".join(["who,lead", *rows]), '"lead ~ 1"')
    assert (found["nobs"], said) == (6, "")


THOUSANDS, UNITS = {"y": ["1200", "<1000", "3100"]}, {"y": ["1.200", "<1.000", "3.100"]}


@pytest.mark.parametrize("left", ["y", "Reported(y)", "y.str.strip()"])
@pytest.mark.parametrize(
    ("lines", "flags", "want"),
    [
        ("a;y|A;1.200|B;<1.000|C;3.100", "--decimal ,", THOUSANDS),
        ("a;y|7,1;1.200|6,8;<1.000|7;3.100", "", THOUSANDS),
        ("a;y|7,1;1,200|6,8;<1,000|7;3,100", "", UNITS),
        ('a,y|7.1,"1,200"|6.8,"<1,000"|7,"3,100"', "", THOUSANDS),
        ('a,y|"1,2",1.200|"3,4",<1.000|7,3.100', "", UNITS),
        ("a\ty|1,2\t1.200|3,4,5\t<1.000|7\t3.100", "", UNITS),
        ("a;y|A;1.200|B;<1.000|C;3.100", "", None),
        ("a;y|1.1;1,200|1.2;<1,000|2.1;3,100", "", None),
    ],
)
def test_the_decimal_mark_reaches_the_response(left, lines, flags, want, run):
    found, said = run(lines, f'"{left} ~ 1" {flags}')
    if want is None:
        assert "--decimal" in said
        return
    same(found, "y ~ 1", want)
    data = iml.read_table(io.StringIO(lines.replace("|", "\n")), decimal=flags[-1:] or None)
    close(iml.parse_values(data.y), iml.parse_values(want["y"]))
    close(iml.survreg(f"{left} ~ 1", data[::-1], "lognormal").llf, found["llf"])


def test_what_a_cell_shows_is_its_value():
    cells = {
        (0.2, '0.00" U"'): (-np.inf, 0.2),
        (0.2, '"ND ("0.00")"'): (-np.inf, 0.2),
        (-0.2, '0.0;"<"0.0'): (-np.inf, 0.2),
        (-0.2, "0.0;\\<0.0"): (-np.inf, 0.2),
        (-0.2, "0.0;[Red]0.0"): (-0.25, -0.15),
        (0.2, '0.0" J"'): (0.15, 0.25),
        (0.2, '0.0" mg/L"'): (0.15, 0.25),
        (65, '0"+"'): (65, np.inf),
        ("5", '">"@'): (5, np.inf),
        (0, '0.0;-0.0;"ND"'): (-np.inf, 9),
    }
    data = iml.read_table(io.BytesIO(book([["y"], *([cell] for cell in cells)])))
    close(iml.parse_values(data.y, limit=9), list(cells.values()))
    mixed = book([["y"], [(2, '0" mg/L"')], [(500, '0" ug/L"')]])
    close(iml.parse_values(iml.read_table(io.BytesIO(mixed)).y, to="mg/L").upper, [2.5, 0.5005])


@pytest.mark.parametrize(
    "words",
    [
        "F f S F",
        "Failed failed Suspended FAILED",
        "yes Y no yes",
        "T T F T",
        "dead died alive dead",
    ],
)
def test_events_in_words(words, run):
    rows = map("{},{}".format, LIVES["t"], words.split())
    same(run("|".join(["t,e", *rows]), '"Surv(t, e) ~ 1"')[0], "Surv(t, e) ~ 1", LIVES)


def test_a_subset_keeps_the_whole_columns_coding(run):
    assert "right-censored" in run("t,e|1,1|2,1|3,2", '"Surv(t, e) ~ 1" --subset "t < 3"')[1]


FLAGS = "lead,flag|1.2,|2.4,|3.1,J|0.5,U"
FLAGGED = "Reported(y, rounding='none') ~ 1", {"y": ["1.2", "2.4", "3.1", "<0.5"]}


@pytest.mark.parametrize("event", ["flag != 'U'", "!flag.isin(['U'])", "~flag.str.contains('U')"])
def test_a_blank_flag_is_no_flag(event, run):
    formula = f"Surv(lead, {event}, type='left') ~ 1"
    found = run(FLAGS, f'"{formula}"')[0]
    same(found, *FLAGGED)
    same(found, formula, pd.read_csv(io.StringIO(FLAGS.replace("|", "\n"))))


@pytest.mark.parametrize(
    ("lines", "command", "advice", "followed", "want"),
    [
        (
            FLAGS + "|9,R",
            "\"Reported(lead, qualifier=flag, rounding='none') ~ 1\"",
            r'--subset ".*?"',
            "{command} {advice}",
            FLAGGED,
        ),
        (
            "y,bdl|0.5,TRUE|1.2,FALSE|2.4,FALSE|3.1,FALSE",
            '"Reported(y, qualifier=bdl) ~ 1"',
            r"qualifier=.*?\)",
            "\"Reported(y, rounding='none', {advice}) ~ 1\"",
            FLAGGED,
        ),
        (
            "t,e|410,F|620,f|900,S|750,F",
            "\"Surv(t, e == 'F') ~ 1\"",
            r"toupper\S*",
            "\"Surv(t, {advice} == 'F') ~ 1\"",
            ("Surv(t, e) ~ 1", LIVES),
        ),
        (ROWS, '"lead ~ site"', "--header 0", '"V2 ~ V1" {advice}', ("lead ~ site", SITES)),
        (
            "y,y|1.2,5|2.4,6",
            '"y ~ 1"',
            r"y\.1",
            '"{advice} ~ 1"',
            ("y ~ 1", {"y": ["1.2", "2.4"]}),
        ),
        (
            "y,unit|1.2,mg/L|2400,ug/L|3.1,mg/l",
            '"y ~ 1"',
            r'units=.*?to=".*?"',
            '"Reported(y, {advice}) ~ 1"',
            ("y ~ 1", {"y": ["1.2", "2.400", "3.1"]}),
        ),
        (
            "day,y|2021-01-01,1.2|2021-01-01,2.4|2021-02-01,1.9|2021-02-01,3.1",
            '"y ~ day"',
            r"as\.Date\(day\)",
            '"y ~ {advice}"',
            ("y ~ x", {"y": LEAD[:4], "x": [18628, 18628, 18659, 18659]}),
        ),
        (
            "a,b|20200131,20200203|20200201,20200301|20200101,20200111",
            '"Surv(b - a) ~ 1"',
            'format="%Y%m%d"',
            '"Surv(as.Date(b, {advice}) - as.Date(a, {advice})) ~ 1"',
            ("y ~ 1", {"y": [3, 29, 10]}),
        ),
    ],
)
def test_following_the_advice_gives_the_clean_result(lines, command, advice, followed, want, run):
    advice = re.search(advice, run(lines, command)[1])[0]
    advice = advice if advice.startswith("--") else advice.replace('"', "'")
    found, said = run(lines, followed.format(command=command, advice=advice))
    assert said == ""
    same(found, *want)


def test_names_and_labels_keep_their_nature(run):
    rows = "|".join(map("9,{},{}".format, LEAD, ["1.1"] * 3 + ["1.10"] * 3))
    found, said = run(f'PCB,PCB-28,"plot\nnumber"|{rows}', '"PCB-28 ~ C(plot number)"')
    assert "'1.10'" in said
    same(found, "lead ~ site", SITES)
    regions = "site,lead|" + ROWS.replace("A", "EU").replace("B", "NA")
    found, said = run(regions, '"lead ~ site"')
    assert "factor(site)" in said
    same(found, "lead ~ site", SITES)
    assert run(regions, '"lead ~ factor(site)"')[1] == ""
    assert run(regions, '"lead ~ 1" --missing NA --by site')[0][-1]["site"] is None
    with pytest.raises(iml.DataError, match="`PCB-28`"):
        iml.survreg("PCB-28 ~ 1", {"PCB": [40, 50], "PCB-28": [1, 2]})


def test_a_doubt_about_a_frame_reaches_the_summary_and_the_report(tmp_path):
    data = {**SITES, "depth": ["5", "5", "10", "10", "?", "?"]}
    with pytest.warns(UserWarning, match="looks like numbers, apart from '\\?'"):
        res = iml.survreg("lead ~ depth", data)
    res.report(tmp_path / "r.html")
    assert "looks like numbers" in (tmp_path / "r.html").read_text("utf-8")
    assert "looks like" in str(res.summary())


def test_units_of_other_columns_and_of_other_rows_raise_no_alarm():
    data = pd.DataFrame(SITES).assign(unit=list("ABCDGH"), dose=1, dose_unit=["mg", "g"] * 3)
    data["units"] = ["mg/L", "MG/L", "mg/l", "ug/L", "ug/L", "ug/L"]
    assert iml.survreg("lead ~ 1", data, subset="site == 'A'").nobs == 3


def test_a_file_that_unpacks_past_the_limit(monkeypatch):
    monkeypatch.setattr(containers, "MAX_UNCOMPRESSED", 1000)
    with pytest.raises(iml.DataError, match="unpacks"):
        iml.read_table(io.BytesIO(gzip.compress(b"y\n" + b"1\n" * 1000)))


def test_a_very_wide_table(run):
    names = ",".join(f"feature_{at}" for at in range(12_000))
    rows = [f"{lead}" + ",7" * 12_000 for lead in LEAD]
    same(run("|".join([f"lead,{names}", *rows]), '"lead ~ 1"')[0], "lead ~ 1", SITES)
