"""Columns mean what their writer meant: flags, units, events, missing codes and names."""

import io
import re
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import intervalml as iml

from ..support import close
from .lab import LEAD, LIVES, ROWS, SITES, book, same


def read(lines, **options):
    raw = lines if isinstance(lines, bytes) else lines.replace("|", "\n").encode()
    return iml.read_table(io.BytesIO(raw), **options)


@pytest.mark.parametrize(
    ("name", "pair", "converts"),
    [
        ("unit", ["mg/l as N", "ug/l as N"], True),
        ("Result Unit", ["mg/kg dry", "ug/kg (dw)"], True),
        ("MeasureUnitCode", ["mM", "\u00b5M"], True),
        ("unit", ["km", "miles"], True),
        ("unit", ["m", "ft"], True),
        ("unit", ["mg/kg dry", "mg/kg wet"], False),
        ("unit", ["mg/L", "mg/kg"], False),
        ("units", ["furlongs", "chains"], False),
    ],
)
def test_mixed_units_are_warned_of(name, pair, converts):
    data = {**SITES, name: pair * 3}
    with pytest.warns(UserWarning, match="one unit") as caught:
        iml.survreg("lead ~ 1", data)
    advice = re.search(r'units=.*?to=".*?"', str(caught[0].message))
    assert bool(advice) == converts
    if advice:
        assert iml.survreg(f"Reported(lead, {advice[0]}) ~ 1", data).nobs == 6


def test_other_columns_are_no_units_or_flags():
    data = {**SITES, "community": ["min", "day"] * 3, "business unit": ["North", "South"] * 3}
    data = {"area": ["U", "R"] * 3, **data, "zinc": 1, "zinc_flag": "U", "quality": "R"}
    assert iml.survreg("lead ~ 1", data).nobs == 6


def test_advice_on_unknown_flags_keeps_the_known_ones(run):
    lines = "y,lab flag|1.2,|2.4,Q|3.1,J|0.5,ND|0.7,UX|9,>"
    said = run(lines, '"Reported(y, qualifier=lab flag) ~ 1"')[1]
    advice = re.search(r"qualifier=.*\)", said)[0]
    want = {"y": ["1.2", "2.4", "3.1", "<0.5", "<0.7", ">9"]}
    same(run(lines, f'"Reported(y, {advice}) ~ 1"')[0], "y ~ 1", want)
    data = read(lines, text="y").astype({"lab flag": "category"})
    close(iml.NormalModel.from_formula(f"Reported(y, {advice}) ~ 1", data).endog[4], [-np.inf, 0.7])


@pytest.mark.parametrize(
    "lines",
    [
        "lead,flag|1.2,|2.4,J|0.5,U",
        "lead,site,Lab_Qualifier|1.2,A,|2.4,A,|0.5,B,ND",
        "sign,lead|=,1.2|=,2.4|<,0.5",
        "zinc,flag,lead,flag|5,U,1.2,|6,,2.4,|7,,0.5,U",
        "lead,zinc,zinc_q,lead_flag|1.2,5,U,|2.4,6,,|0.5,7,,U",
    ],
)
def test_a_flag_beside_a_bare_response_is_pointed_out(lines, run):
    advice = re.search(r"Reported\(.*?\)", run(lines, '"lead ~ 1"')[1])[0]
    found, said = run(lines, f'"{advice} ~ 1"')
    same(found, "y ~ 1", {"y": ["1.2", "2.4", "<0.5"]})
    assert said == run(lines, "\"Reported(lead, qualifier='=') ~ 1\"")[1] == ""


def test_flags_beside_floats_and_flags_that_add_nothing():
    data = pd.DataFrame({"y": [1.2, 2.4, 0.5], "flag": [None, "J", "U"]})
    with pytest.warns(UserWarning, match='Reported.y, qualifier=flag, rounding="none"'):
        iml.survreg("y ~ 1", data)
    assert iml.survreg("y ~ 1", data[:2]).nobs == 2
    assert iml.survreg("y ~ 1", data.assign(y=["1.2", "2.4", "<0.5"])).nobs == 3


def test_advice_names_the_response_and_keeps_its_arguments(run):
    said = run("mic,s|2/38,=|1/19,<", "\"Reported(mic, decimal='.', qualifier=s) ~ 1\"")[1]
    assert "Reported(mic, decimal='.', qualifier=s, dilution=2)" in said


@pytest.mark.parametrize("code", ['0.0" U*"', '0.0" UD"', '"U "0.0', '"LT "0.0', '"BDL "0.0'])
def test_a_flag_in_a_format(code):
    data = read(book([["y"], [(0.5, code)], [(1.2, "0.0")]]))
    close(iml.parse_values(data.y), [-np.inf, 0.5, 1.15, 1.25])


@pytest.mark.parametrize("code", ['0.0" XQ"', '"XQ "0.0', '0.0" see note"'])
def test_unknown_words_in_a_format_are_decoration_only_if_all_have_them(code):
    with pytest.raises(iml.DataError, match=r"XQ|see note"):
        iml.parse_values(read(book([["y"], [(0.5, code)], [(1.2, "0.0")]])).y)
    assert read(book([["y"], [(0.5, code)], [(1.2, code)]])).y.tolist() == [0.5, 1.2]


def test_a_dose_in_units(run):
    doses = [5, 5, 10, 10, 20, 20]
    file = book([["lead", "dose"], *([y, (x, '0" U"')] for y, x in zip(LEAD, doses, strict=True))])
    found, said = run(file, '"lead ~ dose"')
    same(found, "lead ~ dose", {"lead": LEAD, "dose": doses})
    assert said == ""
    assert "5 U" in run(file, '"Surv(dose) ~ 1"')[1]
    with pytest.warns(UserWarning, match='text="dose"'):
        assert read(file).dose.tolist() == doses
    assert iml.parse_values(read(file, text="dose").dose).upper.tolist() == doses


def test_elapsed_time_is_in_hours():
    times = [timedelta(hours=26, minutes=30), timedelta(minutes=20)]
    close(read(book([["t"], *([(x, "[h]:mm")] for x in times)])).t, [26.5, 1 / 3])


@pytest.mark.parametrize(
    ("lines", "code", "want"),
    [
        ("y|99.90|1.2|9.99e1", "99.9", [np.nan, 1.2, np.nan]),
        ("a;y|A;99,9|B;1,2|C;99,900", "99.9", [np.nan, 1.2, np.nan]),
        ("y|99.9|1.2", "99,9", [np.nan, 1.2]),
        ('a,y|A,"99,000"|B,1.5|C,99.0', 99, [99000, 1.5, np.nan]),
        (
            book([["y"], [(999.9, "0")], [(1000, "0")], [(999.9, "0.00")]]),
            999.9,
            [np.nan, 1e3, np.nan],
        ),
    ],
    ids=range(5),
)
def test_a_missing_number_matches_by_its_value(lines, code, want):
    close(read(lines, missing=code).y, want)


@pytest.mark.parametrize(
    ("lines", "flags"),
    [
        (f"site,lead|{ROWS}|B,--", "--missing=--"),
        *((f"site,lead|,{x}|{ROWS}", "") for x in ("NTU", "cycles", "mg/kg dw", "%", "(ells)")),
        *((f"site,lead|A,1.2|{x},2.4|{x},1.9|B,3.1|B,1.8|B,4.4", "") for x in "\u2033\u201c"),
        ("site,lead|A,1.2|do.,2.4|-do-,1.9|B,3.1|B,1.8|B,4.4", ""),
    ],
)
def test_more_ordinary_files(lines, flags, run):
    found, said = run(lines, f'"lead ~ site" {flags}')
    same(found, "lead ~ site", SITES)
    assert said == ""


@pytest.mark.parametrize("cell", ["(0.5)", "[0.5]", "(ND)", "(trace)", "N/D", "NM"])
def test_a_first_value_in_brackets_is_no_unit(cell):
    assert read(f"site,lead|A,{cell}|{ROWS}").lead[0] == cell


@pytest.mark.parametrize(
    ("name", "yes", "no"),
    [
        ("censored", "TRUE", "FALSE"),
        ("isCensored", "1", "0"),
        ("cens", "Y", "N"),
        *((name, "yes", "no") for name in ("alive", "survived", "runout", "still_running")),
    ],
)
def test_events_are_not_read_backwards(name, yes, no, run):
    rows = (f"{t},{no if e else yes}" for t, e in zip(*LIVES.values(), strict=True))
    lines = "|".join([f"t,{name}", *rows])
    advice = re.search("write (.*?) for the event", run(lines, f'"Surv(t, {name}) ~ 1"')[1])[1]
    found, said = run(lines, f'"Surv(t, {advice}) ~ 1"')
    same(found, "Surv(t, e) ~ 1", LIVES)
    assert said == ""


@pytest.mark.parametrize(
    ("event", "values"),
    [
        ("cens", LIVES["e"]),
        ("not_censored", [True, True, False, True]),
        ("!censored", [False, False, True, False]),
        *(("state", [a, a, b, a]) for a, b in [("Failure", "Censor"), ("Fail", "Suspend")]),
        ("state", ["Failed", "Failed", "OK", "Failed"]),
    ],
)
def test_events_that_are_clear(event, values):
    res = iml.survreg(f"Surv(t, {event}) ~ 1", {"t": LIVES["t"], event.strip("!"): values})
    close(res.llf, iml.survreg("Surv(t, e) ~ 1", LIVES).llf)


def test_labels_do_not_settle_the_decimal_mark():
    assert read("wells\ty|2,1\t1.200|3\t2.500").y.tolist() == [1.2, 2.5]
    with pytest.raises(iml.DataError, match="decimal="):
        read("a\ty|2,1\t1.200|3\t2.500")
    assert read("a\ty|0,5\t1.200|3\t2.500").y.tolist() == [1200, 2500]
    assert read("a;c;y|x;1,200;0.5").c.item() == 1200
    with pytest.warns(UserWarning, match="as in column 'y'"):
        assert read("a;c;y|x;1,200;3.5").c.item() == 1200


def test_na_is_a_label_only_among_its_peers():
    with pytest.warns(UserWarning, match="'Europe'"):
        assert read("g,y|Europe,1|NA,2|Asia,3").g[1] == "NA"
    for labels in "WT KO", "CA TX", "Europe North_America":
        one, other = (label.replace("_", " ") for label in labels.split())
        assert pd.isna(read(f"g,y|{one},1|NA,2|{other},3").g[1])


@pytest.mark.parametrize("months", [["Jan-21", "Mar-21"], ["2021-01", "2021-03"]])
def test_months_as_a_factor(months):
    data = {"lead": LEAD, "month": months * 3, "day": [0, 59] * 3}
    with pytest.warns(UserWarning, match="dates") as caught:
        iml.survreg("lead ~ month", data)
    advice = re.search(r"as\.Date\(.*?\)", str(caught[0].message))[0]
    close(*(iml.survreg(f"lead ~ {x}", data).params.iloc[1] for x in (advice, "day")), 1e-5)


def test_one_number_and_a_placeholder(run):
    assert "apart from '?'" in run("x,y|5,1.2|5,2.4|?,1.9|?,3.1", '"y ~ x"')[1]


@pytest.mark.parametrize(
    "lines",
    [
        "sample,450|a,0.12|b,0.31",
        "sample,450|blank,12|b,31",
        "dose,5,10|low,1.2,3.4|high,2.2,5.1",
        "dose,0.5,1.5|low,12,34|high,22,51",
        "site,<5,5-10|North,12,34|South,22,51",
    ],
)
@pytest.mark.filterwarnings("ignore:Row 1 has values")
def test_numbers_as_names(lines):
    assert list(read(lines)) == lines.partition("|")[0].split(",")


@pytest.mark.parametrize("lines", ["S1,12|S2,15", "North,1.2|South,2.4", "A,<0.5|B,1.2|C,3"])
def test_data_as_names(lines):
    with pytest.raises(iml.DataError, match="header=0"):
        read(lines)


def test_a_preamble_as_wide_as_the_table(run):
    lines = f"Client,Acme|Project,North yard|site,lead|{ROWS}"
    assert "--header 3" in run(lines, '"lead ~ site"')[1]
    same(run(lines, '"lead ~ site" --header 3')[0], "lead ~ site", SITES)
