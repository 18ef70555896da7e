"""Values as people write them."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import intervalml as iml

from ..support import close

inf, nan = np.inf, np.nan
SPELLINGS = {
    (1.15, 1.25): [
        "1.2",
        "+1.2",
        " 1.2 ",
        "=1.2",
        "1.2 J",
        "\uff11.\uff12",
        "12e-1",
        "1.2 mg/L",
        "1.2%",
    ],
    (1.195, 1.205): ["1.20", "0.120E1"],
    (1150, 1250): ["1.2e3", "1.2 x 10^3", "1.2\u00d710\u00b3"],
    (1199.5, 1200.5): ["1,200", "1 200", "1'200", "$1,200", "1200.", "1\u202f200 \u20ac"],
    (-0.35, -0.25): ["-.3", "\u22120.3", "-$0.3", "$-0.3"],
    (-inf, 0.2): [
        "<0.2",
        "\u2264 0.2",
        "=<0.2",
        "ND<0.2",
        "nd (0.2)",
        "0.2U",
        "<0.2 UJ",
        "under 0.2",
        "0.2 or less",
        "<0.2 \u00b5g/l",
    ],
    (-inf, 0.5): ["ND", "n.d.", "BDL", "<LOD", "< loq", "U", "Not detected"],
    (20, inf): [">20", "\u226520", "20+", "20 or more", "over $20", "(20, Inf)", "[20, \u221e)"],
    (10, 20): [
        "10-20",
        "10 \u2013 20",
        "10 to 20",
        "(10,20]",
        "[10; 20)",
        "10 to <20",
        "between 10 and 20",
        "10-20 mg",
        "1e1-2e1",
        "10%-20%",
    ],
    (-5, -2): ["-5--2", "-5 to -2", "(-5, -2]", "-5 - -2"],
    (nan, nan): ["", " ", "NA", "n/a", None, nan],
}


@pytest.mark.parametrize(
    ("want", "text"), [(k, x) for k, texts in SPELLINGS.items() for x in texts]
)
def test_spellings(want, text):
    close(iml.parse_values([text], ".", limit=0.5), want, 1e-15)


@pytest.mark.parametrize(
    "text",
    [
        *["1.2.3", "1,2", "12,34,5", "20-10", "2020-01-05", "10-Jan", "1/2", "1\u00bd", "10\u00b3"],
        *[
            "-",
            "inf",
            "1e",
            "1e400",
            "1e-400",
            "1" * 201,
            "1.2 or so",
            "5 +- 1",
            "(5)",
            "<",
            "0x10",
        ],
        *["1_000", "<<5", "1 2", "__import__('os')", True, 10**5000],
    ],
    ids=lambda text: text[:9] if isinstance(text, str) else type(text).__name__,
)
def test_anything_else_is_named(text):
    with pytest.raises(iml.DataError, match="row b"):
        iml.parse_values(pd.Series(["1.5", text], ["a", "b"], dtype=object), ".")


@pytest.mark.parametrize(
    ("values", "options", "want"),
    [
        (["1,200", "0,5"], {}, [1.1995, 1.2005, 0.45, 0.55]),
        (["1,200", "0.5"], {}, [1199.5, 1200.5, 0.45, 0.55]),
        (["1.200", "<1.234,5"], {}, [1199.5, 1200.5, -inf, 1234.5]),
        (["1,200"], {"decimal": ","}, [1.1995, 1.2005]),
        (["$25,000 to $49,999"], {}, [25000, 49999]),
        (["34", "2.5"], {"rounding": "down"}, [34, 35, 2.5, 2.6]),
        (np.array([34]), {"rounding": "up"}, [33, 34]),
        ([1.25, "<1"], {"rounding": "none"}, [1.25, 1.25, -inf, 1]),
        (["1200", "5", "100"], {"significant": 2}, [1150, 1250, 4.95, 5.05, 99.5, 105]),
        (
            ["4", "<=0.06", "0.12", ">=128", ">128"],
            {"dilution": 2},
            [2, 4, -inf, 1 / 16, 1 / 16, 1 / 8, 64, inf, 128, inf],
        ),
        (
            ["<2 mg/L", "15 ug/l"],
            {"units": {"mg/l": 1000, "\u00b5g/L": 1}},
            [-inf, 2000, 14.5, 15.5],
        ),
        (["2 mg/L", "<1"], {}, [1.5, 2.5, -inf, 1]),
        (["ND", "3", "ND"], {"limit": [1, nan, 2]}, [-inf, 1, 2.5, 3.5, -inf, 2]),
        (
            ["0.5", "3", "", "0", "9"],
            {"qualifier": ["U", None, "ND", "<", ">"], "limit": 0.1},
            [-inf, 0.5, 2.5, 3.5, -inf, 0.1, -inf, 0.1, 9, inf],
        ),
    ],
)
def test_options(values, options, want):
    close(iml.parse_values(values, **options), want, 1e-15)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (["1,200", "3"], {}, "decimal="),
        (["1,2", "3.4"], {}, "decimal="),
        (["1 mg/L", "2 ug/L"], {}, "units="),
        (["700", "800", "5k"], {}, r"row 2 \('5k'\)"),
        (["ND"], {}, "limit="),
        (["ND", "ND"], {"limit": [1, nan]}, "row 1"),
        (np.array([1.2]), {}, "read_table.*Rounded"),
        (["1", "2"], {"qualifier": ["", "R"]}, "rejected result in row 1"),
        (["1", "2"], {"qualifier": ["", "Z"]}, "'Z' is unknown in row 1"),
        (["1", "2"], {"qualifier": ["Y", "N"]}, "yes and no"),
        (["1", "2 R"], {}, "rejected"),
        (["1:10", "1:30"], {}, "dilution=3"),
        (["1:10", "1:15"], {}, r"2-fold series[^=]*Write times"),
        (["1:10", "1:15", "1:40"], {"dilution": 4}, "4-fold series"),
        (["1", "2"], {"units": ["mg/L as N", "mg/L as NO3"], "to": "mg/L"}, "cannot be converted"),
        (["1", "2"], {"units": ["mg/kg dry", "mg/kg"], "to": "mg/kg"}, "cannot be converted"),
        (["1", "2"], {"units": ["mM", "mm"]}, "cannot be converted"),
        (["1", "2"], {"qualifier": ["+", "-"]}, "unknown"),
        (["1", "12*"], {}, "cannot be read"),
        (["2/38"], {}, "dilution=2"),
        (["1/10", "1/40", "1/80"], {"dilution": 2}, "titres, fractions"),
        (["1", "2"], {"units": ["mg/L", "mg/kg"]}, "cannot be converted"),
        (["1", "2"], {"units": ["mg/L", None], "to": "ug/L"}, "row 1"),
        (["1", "2 mg/L", "3 ug/L"], {"to": "ug/L"}, "no unit"),
        (["$800", "$1.2B"], {}, "mixes units"),
        ([">1"], {"qualifier": ["<"]}, "does not fit"),
        (["123"], {"significant": 2}, "2 figures"),
    ],
)
def test_what_is_ambiguous_names_its_option(values, options, message):
    with pytest.raises(iml.DataError, match=message):
        iml.parse_values(values, **options)


@settings(max_examples=300)
@given(
    st.floats(-1e15, 1e15),
    st.integers(0, 12),
    st.sampled_from(["f", "e", "E", "g", ",f"]),
    st.booleans(),
)
def test_a_formatted_number_lies_in_its_interval(value, digits, kind, commas):
    value = round(value, 200)
    text = format(value, f"{kind[:-1]}.{digits}{kind[-1]}")
    text = text.translate(str.maketrans(".,", ",.")) if commas else text
    lower, upper = iml.parse_values([text], "," if commas else ".").iloc[0]
    assert lower <= value <= upper


@settings(max_examples=500)
@given(
    st.lists(st.text() | st.text("0123456789.,-+eE <>=()[]%$ufinNDto/'\u00b2\u00d7^"), max_size=3)
)
def test_any_text_gives_bounds_or_a_data_error(texts):
    try:
        found = iml.parse_values(texts)
    except iml.DataError:
        return
    assert len(found) == len(texts)
    assert (found.isna().all(axis=1) | (found.lower <= found.upper)).all()


def test_in_a_formula():
    data = pd.DataFrame({"x": ["1.2", "3.273", "< 0.2", "> 2.7", "", "ND"], "dl": 0.2}).drop(2)
    res = iml.survreg("Reported(x, limit=dl) ~ 1", data, "normal")
    close([res.params["Intercept"], res.scale, res.llf], [1.900942, 2.135978, -15.411127])
    assert "1 observation deleted" in str(res.summary())
    close(iml.NormalModel(["1.2"]).loglike([0, 0]), np.log(np.diff(stats.norm.cdf([1.15, 1.25]))))
    # The rows that a subset leaves out still show which mark is the decimal one.
    model = iml.NormalModel.from_formula("x ~ 1", {"x": ["1,200", "0,5"]}, subset=[True, False])
    close(model.endog, [1.1995, 1.2005])


@pytest.mark.parametrize(
    ("values", "options", "want"),
    [
        (["0.5 U/J", "0.5 BDL", "<0.5 mg/L U", "0.5 (ND)"], {}, [-inf, 0.5] * 4),
        (["2 B", "2 E", "2 J+", "2J", "2 J, B"], {}, [1.5, 2.5] * 5),
        (["5 U/L", "2 U/L"], {}, [4.5, 5.5, 1.5, 2.5]),
        (["$75,000 and up", "9 or lower"], {}, [75000, inf, -inf, 9]),
        ([">ULOQ", "Below Reporting Limit"], {"limit": [9, 1]}, [9, inf, -inf, 1]),
        (["1:40", "<1:10", ">=1:640"], {}, [40, 80, -inf, 10, 640, inf]),
        (["1:1,280", "1:20", "<1:8"], {}, [1280, 2560, 20, 40, -inf, 8]),
        (["5 & up", "5 plus", "5 & over"], {}, [5, inf] * 3),
        (["<0.5*", "0.5 U*", "0.5 UD", "LT 0.5", "BRL", "<LOR"], {"limit": 0.5}, [-inf, 0.5] * 6),
        (["2"] * 5, {"qualifier": ["DJ", "JD", "EJ", "-", "H"]}, [1.5, 2.5] * 5),
        (["2"] * 6, {"qualifier": ["UD", "U*", "U,H", "BRL", "<LOR", "less than"]}, [-inf, 2] * 6),
        (["2 H", "2 h"], {"to": "min"}, [90, 150] * 2),
        (["2 BRL"], {}, [1.5, 2.5]),
        (["<2 mg/kg dw", "<5 ug/kg dry"], {"to": "ug/kg"}, [-inf, 2000, -inf, 5]),
        (["<2", "<5"], {"units": ["mg/l as N", "\u00b5g N/L"], "to": "ug/L"}, [-inf, 2e3, -inf, 5]),
        (["<2", "<5"], {"units": ["mM", "\u00b5M"], "to": "umol/L"}, [-inf, 2000, -inf, 5]),
        (["<1", "<1"], {"units": ["miles", "ft"], "to": "m"}, [-inf, 1609.344, -inf, 0.3048]),
        (["1:16"], {"dilution": 4}, [16, 64]),
        (["2/38", "<=0.5/9.5", ">4/76"], {"dilution": 2}, [1, 2, -inf, 0.5, 4, inf]),
        (["<2 mg/L", "15 ug/l"], {"to": "ug/L"}, [-inf, 2000, 14.5, 15.5]),
        (
            ["2", "ND", "36"],
            {"units": ["days", "WK", "h"], "to": "h", "limit": 1},
            [36, 60, -inf, 168, 35.5, 36.5],
        ),
    ],
)
def test_flags_series_and_units(values, options, want):
    close(iml.parse_values(values, **options), want)


@pytest.mark.parametrize("dilution", [None, 2])
@pytest.mark.parametrize("sign", ["<", "<=", ">", ">=", "=", "\u2265"])
@pytest.mark.parametrize("value", ["16", "0.12", "1:40"])
def test_a_qualifier_means_the_same_in_a_column_of_its_own(value, sign, dilution):
    apart = iml.parse_values([value], qualifier=[sign], dilution=dilution)
    close(apart, iml.parse_values([sign + value], dilution=dilution))


@pytest.mark.parametrize(
    ("values", "want"),
    [
        (["$250,000", "over $1 million"], [249999.5, 250000.5, 1e6, inf]),
        (["$500,000 to $1 million", "$1.5 to $2 million"], [5e5, 1e6, 1.5e6, 2e6]),
        (["700-900", "1-5k"], [700, 900, 1000, 5000]),
        (["1-2 mg/L", "1-3 mg/L", "<200 ug/L"], [1, 2, 1, 3, -inf, 0.2]),
    ],
)
def test_the_units_that_an_error_suggests_are_right(values, want):
    with pytest.raises(iml.DataError, match="units={") as caught:
        iml.parse_values(values)
    advice = re.search(r"Reported\(.*\)", str(caught.value))[0]
    close(iml.NormalModel.from_formula(advice + " ~ 1", {"y": values}).endog, want)
