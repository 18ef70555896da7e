"""A workbook's cell is what the sheet shows, or it is refused by its address."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.formatting.rule import Rule
from openpyxl.styles.differential import DifferentialStyle
from openpyxl.styles.numbers import NumberFormat

import intervalml as iml

from ...support import close
from ..lab import book


def read(raw, **options):
    return iml.read_table(io.BytesIO(raw), **options)


def column(*cells):
    return book([["site", "y"], *([f"s{at}", cell] for at, cell in enumerate(cells))])


def rewritten(raw, change):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    return file.getvalue()


def edited(raw, change):
    workbook, file = openpyxl.load_workbook(io.BytesIO(raw)), io.BytesIO()
    change(workbook["Results"])
    workbook.save(file)
    return file.getvalue()


# As LibreOffice 7.4 shows them. It alone drops a point with no digits after it, as in the first.
@pytest.mark.parametrize(
    ("value", "code", "shown"),
    [
        (0.07, r"[<0.2]\<0.\2;0.00", "<0.2"),
        (0.004, r"[<0.05]\<0.0\5;0.00", "<0.05"),
        (0.25, '[<10]"<1"0;0', "<10"),
        (-0.25, r"[<0]\<0.00;0.00", "<0.25"),
        (-0.25, r"[<=0]\<0.00;0.00", "<0.25"),
        (-0.25, r"[>=0]0.00;\<0.00", "<0.25"),
        (0.07, '[<0.2]"0.1";0.00', "0.1"),
        (12, "[>100]0;0.0;0.00", "12.00"),
        (-0.25, "0.0;@", "-0.3"),
        (40, '"1:"0', "1:40"),
        (12, r"0\.0", "1.2"),
        (1.5, '0.0" x 10^3"', "1.5 x 10^3"),
        (1234567, "#,##0,", "1235"),
        (1234567, "##0.0E+0", "1.2E+6"),
        (123.456, "##0.0E+0", "123.5E+0"),
        (9.996, "0.00E+00", "1.00E+01"),
        (12, r"0\%", "12%"),
        (0.07, r"\<0.0%", "<7.0%"),
    ],
)
def test_a_cell_means_what_it_shows(value, code, shown):
    found = iml.parse_values(read(column((value, code)), text="y").y)
    close(found, iml.parse_values([shown]), 1e-14)


@pytest.mark.parametrize(
    ("value", "code", "number"),
    [
        (0.1 + 0.2, "General", 0.3),
        (1234567, "#,##0,", 1234.567),
        (1234567, '0.0,,"M"', 1234567),
        (0.07, '[<0.2]"0.1";0.00', 0.1),
        (0, "0;-0;;@", 0),
        (-2.5, r'_($* #,##0.00_);_($* \(#,##0.00\);_($* "-"??_);_(@_)', -2.5),
        (1.5, "# ?/?", 1.5),
        (1 / 16, "[m]", 90),
    ],
)
def test_a_number_is_on_the_scale_that_is_shown(value, code, number):
    assert read(column((value, code))).y.tolist() == [number]


@given(st.integers(1, 9999))
def test_a_percentage_is_at_its_limit(tenths):
    assert read(column((tenths / 1000, "0.0%"))).y.tolist() == [tenths / 10]


@pytest.mark.parametrize(
    "cell", [(2.5, ";;;"), (-2.5, "0.0;0.0"), (-2.5, "0.0;;"), (2.5, '"<"@'), (0.2, "0%%"), "=B2"]
)
def test_a_cell_in_doubt_is_refused_by_its_address(cell, run):
    raw = column(1.5, 4.5, cell)
    with pytest.raises(iml.DataError, match="B4"):
        read(raw)
    assert read(raw, skip_footer=1).y.tolist() == [1.5, 4.5]
    assert run(raw, '"y ~ 1" --subset "site != \'s2\'"')[0]["nobs"] == 2


@pytest.mark.parametrize("code", ['0.0"*"', r"\(0.0\)", "[$\u20ac-407] 0.0"])
def test_a_sign_on_only_some_numbers_is_not_lost(code):
    with pytest.raises(iml.DataError, match=r"row 1 \('2.5 "):
        iml.parse_values(read(column((1.5, "$0.0"), (2.5, code), (3.5, "$0.0"))).y)
    assert read(column((1.5, code), (2.5, code))).y.tolist() == [1.5, 2.5]


@pytest.mark.parametrize("code", ['0" /100mL"', '"S-"000', '0.0" (24h)"'])
def test_words_with_digits_or_signs_on_every_number_are_decoration(code):
    assert read(column((12, code), (0, code), (-3, code))).y.tolist() == [12, 0, -3]


def with_results(*results):
    left = iter(results)
    raw = column(1.5, *["=B2"] * len(results))
    assert b'fullCalcOnLoad="1"' in zipfile.ZipFile(io.BytesIO(raw)).read("xl/workbook.xml")
    empty = re.compile(rb"</f><v ?/>|</f><v></v>")
    return rewritten(raw, lambda x: empty.sub(lambda _: b"</f><v>%d</v>" % next(left), x))


def test_a_zero_that_a_writer_put_for_each_result():
    with pytest.raises(iml.DataError, match="B3 has no stored result"):
        read(with_results(0, 0))
    assert read(with_results(0, 7)).y.tolist() == [1.5, 0, 7]
    saved_again = rewritten(with_results(0, 0), lambda x: x.replace(b'fullCalcOnLoad="1"', b""))
    assert read(saved_again).y.tolist() == [1.5, 0, 0]


@pytest.mark.parametrize(("code", "is_refused"), [('"<"0.0', True), ("0.000", False)])
def test_a_conditional_format(code, is_refused):
    style = DifferentialStyle(numFmt=NumberFormat(200, code))
    rule = Rule("cellIs", operator="lessThan", formula=["2"], dxf=style)
    raw = edited(column(4.5, 1.5), lambda x: x.conditional_formatting.add("B3:B1048576", rule))
    if is_refused:
        with pytest.raises(iml.DataError, match="conditional format may show cell B3"):
            read(raw)
    else:
        assert read(raw).y.tolist() == [4.5, 1.5]


def test_hidden_rows_are_read_and_named():
    def hide(sheet):
        for row in 3, 5, 99:
            sheet.row_dimensions[row].hidden = True

    with pytest.warns(UserWarning, match="hides rows 3, 5, by"):
        assert read(edited(column(1.5, 9.0, 2.5, 7.0), hide)).y.tolist() == [1.5, 9, 2.5, 7]


def test_escaped_characters():
    raw = rewritten(column("east", "ONE"), lambda x: x.replace(b"ONE", b"east_x000D_"))
    assert read(raw).y.tolist() == ["east", "east"]


def test_a_strict_workbook():
    usual = re.compile(
        rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/(main|rel)"
    )
    raw = column((0.2, '"<"0.0'), 2.5)
    raw = rewritten(raw, lambda x: usual.sub(rb"purl.oclc.org/ooxml/\1/\2", x))
    close(iml.parse_values(read(raw).y), [-np.inf, 0.2, 2.45, 2.55])
