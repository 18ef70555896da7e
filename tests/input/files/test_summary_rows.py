"""Totals and means are no observations, and a driver called Max is one."""

import io
import re
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import intervalml as iml

from ..lab import ROWS, SITES, book, same

# The sum of ROWS is 14.8, its mean 2.467, its geometric mean 2.274 and its SD 1.141.
PLAIN = f"site,y|{ROWS}"
NON_DETECTS = "site,y|A,<1.0|A,2.4|B,3.2|B,4.0"
NUMBERED = "id,site,y|1,A,1.2|2,A,2.4|3,B,3.1"
LABELS = "Sum of y", "Total 2021", "Overall", "Summe", "Grand Total", "Total (n=6)", "", "Totals:"
SUMMARIES = [
    *((f"{PLAIN}|{label},14.8", "", 6) for label in LABELS),
    *((f"{NON_DETECTS}|Average,{mean}", "", 4) for mean in ("3.20", "2.65", "2.525", "2.40")),
    (f"{PLAIN}|C,-999|Average,2.47", "--missing -999", 6),
    ("site,y|A,dry|A,2.4|B,3.2|Average,1.95", "--missing dry", 2),
    (f"{NON_DETECTS}|Average,2.71", "", 4),
    (f"{PLAIN}|Geo. mean,2.27", "", 6),
    (f"{PLAIN}|S.D.,1.14", "", 6),
    (f"{PLAIN}|Overall mean,2.5", "", 6),
    (f"{PLAIN}|Mean,2.47|%RSD,46|CV,0.46|SEM,0.47|Range,3.2|95th percentile,4.1|Signed,JS", "", 6),
    (f"{PLAIN}|N,6|Min,1.2|Max,4.4", "", 6),
    (f"{NUMBERED}|4,Total,6.7", "", 3),
    (f"{NUMBERED}|,,6.7", "", 3),
    ("y,site|1.2,A|2.4,B|3.1,C|2.23,Mean", "", 3),
    ("site,y|A,1.2|A Total,1.2|B,3.1|B,1.8|B Total,4.9|Grand Total,6.1", "", 3),
    ("site,y|A,1.2|A Total,1.2|B,3.1|B Total,3.1", "", 2),
    ("site,y|A,1.2|A,2.4|,3.6|B,3.1|B,1.8|,4.9", "", 4),
    ("site,y|A,1.2|A,2.4|Mean,1.8|CV,47|B,3.1|B,1.9|Mean,2.5|CV,34", "", 4),
    ("year,site,y|2020,A,1.2|2020,B,2.4|2020,Total,3.6|2021,A,3.1|2021,Total,3.1", "", 3),
    ("site,year,y|A,2020,1.2|B,2020,2.4|Total,2020,3.6|A,2021,3|B,2021,2|Total,2021,5", "", 4),
    ("year,y|2020,1.2|2020,2.4|2020 Total,3.6|2021,3.1|2021,1.8|2021 Total,4.9", "", 4),
    ("who,y|Ada,1.2|Max,2.4|Bo,3.1|Average,2.23", "", 3),
    (f"site,y|LOR,0.1|{ROWS}", "", 6),
    (f"site,y|,mg/L|MDL (mg/L),0.1|Reporting limit,<0.5|{ROWS}", "", 6),
    (
        book([["site", "y"], ["A", (1.24, "0.0")], ["B", (2.44, "0.0")], [None, (3.68, "0.0")]]),
        "",
        2,
    ),
]


@pytest.mark.parametrize(("lines", "flags", "n"), SUMMARIES, ids=lambda x: str(x)[-30:])
def test_a_summary_is_left_out(lines, flags, n, run):
    found, said = run(lines, f'"y ~ 1" {flags}')
    assert (found["nobs"], "Left out" in said) == (n, True)
    advice = re.search(r"Say so with (--\S+ \S+),", said)[1]
    again, said = run(lines, f'"y ~ 1" {flags} {advice}')
    assert (again["llf"], said) == (found["llf"], "")


@pytest.mark.parametrize(
    ("lines", "is_doubted"),
    [
        (f"{PLAIN}|Max,2.2|Min,3.3", False),
        (f"{PLAIN}|Total Pb,5.5", False),
        (f"{PLAIN}|Total N,5.5", False),
        (f"{PLAIN}|SD,2.2", False),
        (f"site,y|DL,0.1|{ROWS}", False),
        ("id,form,y|1,Dissolved,1.2|2,Dissolved,2.4|3,Total,3.1", False),
        ("form,y|Free,1.2|Total,1.2|Free,2.4|Total,2.4", False),
        ("site,y|Verge,1.2|Median,2.4|Ditch,1.9|Kerb,3.3", False),
        ("id,ok,y|a,Y,1|b,Y,3|c,N,2", False),
        ("who,y|Ada,41|Bo,55|Cy,47|Max,55", True),
        ("site,y|E,1|S,4|W,2|N,3", True),
        ("form,y|Dissolved Pb,1.2|Free Pb,2.4|Total Pb,3.6", True),
        ("y|1.2|2.4|3.1|6.7", True),
        (f"{PLAIN}|Average,3.3", True),
    ],
    ids=lambda x: str(x)[-30:],
)
def test_a_name_or_a_chance_match_is_data(lines, is_doubted, run):
    found, said = run(lines, '"y ~ 1"')
    assert (found["nobs"], bool(said)) == (lines.count("|"), is_doubted)


def test_any_row_can_be_kept(run):
    found, said = run(f"{PLAIN}|Max,4.4|Total,14.8", '"y ~ 1" --summary-rows keep')
    assert (found["nobs"], said) == (8, "")
    with pytest.raises(ValueError, match="summary_rows"):
        iml.read_table(io.StringIO("y\n1"), summary_rows="yes")


def test_unknown_rows_below_a_summary_are_refused(run):
    lines = f"site,lead|{ROWS}|Total,14.8|Guideline,10|Signed,JS"
    assert "--skip-footer 3" in run(lines, '"lead ~ site" --skip-footer 1')[1]
    same(run(lines, '"lead ~ site" --skip-footer 3')[0], "lead ~ site", SITES)
    assert run(lines, '"lead ~ 1" --summary-rows drop')[0]["nobs"] == 7


@settings(max_examples=60)
@given(
    st.lists(st.lists(st.integers(100, 9999), min_size=1, max_size=4), min_size=2, max_size=4),
    st.sampled_from(["{} Total", "Total {}", "Subtotal"]),
)
def test_subtotals_of_any_groups_are_left_out(groups, label):
    lines = ["site,y"]
    for name, values in zip("ABCD", groups, strict=False):
        lines += [*(f"{name},{x}" for x in values), f"{label.format(name)},{sum(values)}"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = iml.read_table(io.StringIO("\n".join(lines)))
    assert data.y.tolist() == [x for values in groups for x in values]
