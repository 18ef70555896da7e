"""Tables as agencies and other programs write them, and cells as they spell them."""

import bz2
import io
import re
import zipfile

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import intervalml as iml
from intervalml._input.files import containers

from ...support import close
from ..lab import LEAD, ROWS, SITES, book, same

inf = np.inf
CLEAN = f"site,lead|{ROWS}".replace("|", "\n")


def read(text, **options):
    return iml.read_table(io.StringIO(text.replace("|", "\n")), **options)


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def from_r(separator):
    rows = zip(range(3, 9), SITES["site"], LEAD, strict=True)
    lines = ['"site" "lead"', *(f'"{at}" "{site}" {lead}' for at, site, lead in rows)]
    return "|".join(lines).replace(" ", separator)


USGS = f"site,time,lead|15s,6d,14n|{ROWS.replace(',', ',,')}".replace(",", "\t")
QUIET = {
    "widths": USGS,
    "widths in a CSV": USGS.replace("\t", ","),
    "widths under comments": '# One, two, "three|#\tx\ty|' * 300 + USGS,
    "widths for each site": USGS.replace("|B\t\t3.1", "|site\ttime\tlead|15s\t6d\t14n|B\t\t3.1"),
    **{f"write.table with {x!r}": from_r(x) for x in " \t,;"},
    "write.table with no row names": '"site" "lead"|' + re.sub("([AB]),", r'"\1" ', ROWS),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "zip": zipped(**{"d/a.csv": CLEAN, "README.txt": "Lead", "__MACOSX/d/._a.csv": "\0"}),
    "a zipped workbook": zipped(**{"a.xlsx": book([x.split(",") for x in CLEAN.split()])}),
}


@pytest.mark.parametrize("name", QUIET)
def test_an_ordinary_file_gives_the_clean_result(name, run):
    found, said = run(QUIET[name], '"lead ~ site"')
    assert said == ""
    same(found, "lead ~ site", SITES)


def test_points_among_whole_numbers_might_separate_thousands():
    lines = "site\tn|A\t2|B\t1.200"
    with pytest.warns(UserWarning, match="might separate thousands"):
        assert read(lines).n.tolist() == [2, 1.2]
    assert read(lines, decimal=",").n.tolist() == [2, 1200]
    assert read(lines + "|C\t0.5").n.tolist() == [2, 1.2, 0.5]


def test_a_flag_names_its_column_in_any_case(run):
    assert run("Y,COUNT|1.5,2|2.5,3", '"y ~ 1" --weights count')[0]["nobs"] == 5


def test_seconds_and_days_are_no_widths():
    assert read("a,b|5s,10d|7s,12d|9s,3d").a.tolist() == ["5s", "7s", "9s"]


def test_row_names_that_are_in_doubt():
    for separator in " \t":
        with pytest.warns(UserWarning, match="R's row names"):
            assert read("x y|1 5 1.5|2 7 2.5".replace(" ", separator)).y.tolist() == [1.5, 2.5]
    with pytest.warns(UserWarning, match="R's row names"):
        assert read('"y"|"north"\t1.5|"south"\t2.5').y.tolist() == [1.5, 2.5]
    for lines in "id,y|1,1,5|2,2,5", '"id","y"|"a",1,5|"b",2,5', "site\ty|A\t1.5\tdry|B\t2.5\twet":
        with pytest.raises(iml.DataError, match="more cells"):
            read(lines)
    assert read('"y"|"1" 1.5|"2" 2.5').y.tolist() == [1.5, 2.5]
    assert list(read('"Lead"|"site";"y"|"a";1.5|"b";2.5')) == ["site", "y"]
    assert read("y|1 200|3 400").y.tolist() == [1200, 3400]


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (b"$FL2@(#) IBM SPSS STATISTICS\xe9\0\0", "SPSS"),
        (bz2.compress(b"RDX3\nX\n\0\0\0\3\xfe"), "R file"),
        (b"X\n\0\0\0\3\0\4\2\2\xfe", "R file"),
        (b"HEADER RECORD*******LIBV8   HEADER RECORD", "version 5"),
        (b"ARROW1\0\0\xff", "Feather"),
        (zipped(mimetype="application/vnd.oasis", **{"a.xml": "", "b.xml": ""}), "Unpack|Open"),
        (zipped(**{"a.csv": CLEAN, "b.csv": CLEAN}), "a.csv, b.csv"),
        (zipped(**{"a.csv": CLEAN})[:-9], "zip archive"),
        (np.random.default_rng(1).bytes(3000), "not text"),
        (np.arange(999.0).tobytes(), "not text"),
    ],
    ids=range(10),
)
def test_what_is_not_read_is_named_and_not_blamed_on_its_encoding(raw, message):
    with pytest.raises(iml.DataError, match=message) as caught:
        iml.read_table(io.BytesIO(raw))
    assert "encoding" not in str(caught.value)


def test_a_zip_past_the_limit(monkeypatch):
    monkeypatch.setattr(containers, "MAX_UNCOMPRESSED", 10)
    with pytest.raises(iml.DataError, match="unpacks"):
        iml.read_table(io.BytesIO(zipped(**{"a.csv": CLEAN})))


# The mean of ROWS is 2.4667, and its sum 14.8.
@pytest.mark.parametrize(
    ("lines", "n", "message"),
    [
        (f"site,y|{ROWS}|,2.47", 6, "Left out"),
        (f"site,y|{ROWS}|,14.8|,2.47", 6, "Left out"),
        (f"site,y|{ROWS}|Whole county,2.47", 7, "may sum up"),
        (f"site,y|{ROWS}|Whole county,14.8", 7, "may sum up"),
        ("|".join(["y", *LEAD, "2.467"]), 7, "may sum up"),
        ("|".join(["y", *LEAD * 100, "1480.0"]), 601, "may sum up"),
        ("|".join(["y", *LEAD * 100, "2.4667"]), 601, "may sum up"),
        (f"site,y|{ROWS}|B,2.47", 7, ""),
        ("id,y|s1,1.20|s2,6.40|s3,2.60|s4,3.40", 4, ""),
        ("id,y|1,1.20|2,6.40|3,2.60|4,3.40", 4, ""),
        ("y|1|3|2|2", 4, ""),
    ],
    ids=range(11),
)
def test_a_last_row_that_is_the_mean_or_the_total(lines, n, message, run):
    found, said = run(lines, '"y ~ 1"')
    assert (found["nobs"], bool(said)) == (n, bool(message))
    assert message in said


@pytest.mark.parametrize(
    ("cell", "bounds"),
    [
        ("Lt $1000", [-inf, 1000]),
        ("GT $25,000", [25000, inf]),
        ("$5,000 through $7,499", [5000, 7499]),
        ("$15,000 to less than $25,000", [15000, 25000]),
        ("At least $10 but less than $20", [10, 20]),
        ("$5,000 under $10,000", [5000, 10000]),
        ("\u00a35,200 and up to \u00a310,399", [5200, 10399]),
        ("No more than 5", [-inf, 5]),
        ("$900-$1,249 per week", [900, 1249]),
        ("Target Not Detected", [-inf, 7]),
        ("*Non-detect", [-inf, 7]),
        ("Detected, <20", [-inf, 20]),
        ("> Titer max", [7, inf]),
        *(
            (f"<12 {x}", [-inf, 12])
            for x in ["ft3", "m^3/s", "cm H2O", "mL/min/1.73 m2", "#/100ml"]
        ),
    ],
)
def test_more_spellings(cell, bounds):
    close(iml.parse_values([cell], limit=7), bounds)


@pytest.mark.parametrize("label", ["LT1", "GT2", "LE 20"])
def test_labels_are_no_bounds(label):
    with pytest.raises(iml.DataError, match="cannot be read"):
        iml.parse_values([label])


@pytest.mark.parametrize("pair", [["ft3/sec", "m3/sec"], ["m2", "ft2"], ["10^9/L", "10^3/uL"]])
def test_mixed_units_that_have_a_digit(pair):
    with pytest.warns(UserWarning, match="one unit"):
        iml.survreg("lead ~ 1", {**SITES, "Result_Unit": pair * 3})
    assert iml.survreg("lead ~ 1", {**SITES, "unit": ["ft3/s", "cfs"] * 3}).nobs == 6


def test_flows_convert():
    close(iml.parse_values(["<1000 ft3/s", "<2 m3/s"], to="m3/s").upper, [28.316846592, 2])


@pytest.mark.parametrize("cell", ["TNTC", "trace", "0.5 XQ", "14n"])
def test_no_flag_is_advised_that_would_drop_or_invent_a_value(cell, run):
    lines = f"y,x|1.2,1.2|2.4,2.4|3.1,3.1|4.4,4.4|{cell},{cell}"
    found, said = run(lines, '"y ~ 1"')
    assert found is None
    assert not re.search("--missing|units=", said)
    assert "--missing" not in run(lines.replace(f"{cell},", "5,"), '"y ~ x"')[1]


def test_a_placeholder_is_offered_as_missing(run):
    lines = f"site,lead|{ROWS}|B,not run"
    flag = re.search("--missing '.*?'", run(lines, '"lead ~ site"')[1])[0]
    same(run(lines, f'"lead ~ site" {flag}')[0], "lead ~ site", SITES)


@pytest.mark.parametrize("start", ["2021-03-01   08:00", " 2021- 3- 1  8:00", "2021-03-01\t08:00"])
def test_padded_time_stamps(start):
    data = {"start": start, "end": ["2021-03-02    20:00:00", "2021-03-04 08:00:00"]}
    close(iml.WeibullModel.from_formula("Surv(end - start) ~ 1", data).endog[:, 0], [1.5, 3])


COUNTS = pd.DataFrame({"a": [0, 2, 4, 7], "b": [2, 4, 7, inf], "n": [3, 11, 14, 5]})


@pytest.mark.parametrize("bounds", [(-inf, 0), (5, 3), (inf, inf), (np.nan, np.nan)])
def test_a_row_with_a_count_of_zero_is_no_fault(bounds):
    data = pd.concat([pd.DataFrame([[*bounds, 0]], [9], COUNTS.columns), COUNTS])
    formula, counts = "Interval(a, b) ~ 1", data.n.to_numpy()
    fits = [
        iml.survreg(formula, data, weights="n", missing="raise"),
        iml.survreg(formula, data[::-1], weights=counts[::-1]),
        iml.survreg(formula, dd.from_pandas(data, 2), weights="n"),
        iml.WeibullModel(data[["a", "b"]].to_numpy(), weights=counts).fit(),
    ]
    close([each.llf for each in fits], [iml.survreg(formula, COUNTS, weights="n").llf] * 4)


def test_a_counted_row_is_still_refused_and_named_alone():
    data = pd.concat([COUNTS, pd.DataFrame({"a": 5, "b": 3, "n": [0, 1]}, [8, 9])])
    with pytest.raises(iml.DataError, match=r"in row 9\."):
        iml.survreg("Interval(a, b) ~ 1", data, weights="n")
