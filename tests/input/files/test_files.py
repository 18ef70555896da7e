"""Files as people save them."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import intervalml as iml
from intervalml._input.files.workbooks import sheets

from ...support import close

CLEAN = "site,lead,pH,n\nS\u00fcd,3.20,7.1,1200\nNord,<0.2,6.85,3\nNone,15,,4\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN.encode(),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "tabs": CLEAN.replace(",", "\t").encode(),
    "old mac lines": CLEAN.replace("\n", "\r").encode(),
    "semicolons": EUROPEAN.replace("1200", "1.200").encode(),
    "stated separator": f"sep=;\n{EUROPEAN}".encode(),
    "quoted commas": ('"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"'))[:-1].encode(),
    "thousands": CLEAN.replace("1200", '"1,200"').encode(),
    "title": f"Lead, by site\nDate:,2024-03-01\n\n{CLEAN}".encode(),
    "padded title": f"Lead;;;\n;;;\n{EUROPEAN};;;\n".encode(),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n").encode(),
    "spaces": CLEAN.replace(",", " ,\u00a0 ").encode(),
    "empty columns": ("," + CLEAN.replace("\n", ",,\n,")).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(form):
    data = iml.read_table(io.BytesIO(FORMS[form]))
    assert list(data) == ["site", "lead", "pH", "n"]
    assert list(data.site) == ["S\u00fcd", "Nord", "None"]
    close(data[["pH", "n"]].T, [7.1, 6.85, np.nan, 1200, 3, 4])
    close(iml.parse_values(data.lead), [3.195, 3.205, -np.inf, 0.2, 14.5, 15.5])


def read(text, *arguments, **options):
    return iml.read_table(io.StringIO(text), *arguments, **options)


def test_one_column():
    assert read("lead\n1,2\n3,45\n").lead.tolist() == [1.2, 3.45]
    assert read("Lead, March\n\nlead\n1.20\n3\n", "lead").lead.tolist() == ["1.20", "3"]


def test_other_columns_settle_the_decimal_mark():
    close(iml.parse_values(read("a;b\n<1,200;7,1\n").a)["upper"], 1.2)
    assert read("a;b\n1,200;7\n", decimal=",").a.item() == 1.2


def test_a_guessed_code_page_is_said():
    raw = "site,y\n\u041c\u043e\u0441\u043a\u0432\u0430,1\n".encode("cp1251")
    with pytest.warns(UserWarning, match="encoding="):
        iml.read_table(io.BytesIO(raw))
    assert iml.read_table(io.BytesIO(raw), encoding="cp1251").site[0][0] == "\u041c"


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (b"", "empty"),
        (b"a,b\n", "no rows"),
        (b"1,2\n3,4\n", "no header"),
        (b"a,b\n1,2\n3,4\n5,6,7\n", "row 4"),
        (b'a,b\n1,2\n"3,4\n5,6\n', "quotation"),
        (b'a,b\n1,"x\n2,y"\n3,z\n', "row 2 swallows the 1 line"),
        (b'a,b\n"1,200",2\n', "decimal="),
        (b"a;b\n1.200;2\n", "decimal="),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 99)), "not text"),
        (b"\xd0\xcf\x11\xe0", "xls"),
        (b"PK\x03\x04junk", "xlsx"),
    ],
)
def test_bad_files_are_named(raw, message):
    with pytest.raises(iml.DataError, match=message):
        iml.read_table(io.BytesIO(raw))


def workbook(path, rows):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("results")
    for at, row in enumerate(rows, 1):
        for column, cell in enumerate(row, 1):
            value, code = cell if isinstance(cell, tuple) else (cell, "General")
            sheet.cell(at, column, value).number_format = code
    book.save(path)
    return path


def test_a_cells_format_gives_its_digits(tmp_path):
    cells = {
        (3.2, "0.00"): "3.20",
        (1234.567, "#,##0.0"): "1234.6",
        (0.1 + 0.2, "General"): "0.3",
        (0.041, "0.00E+00"): "4.10e-2",
        (0.2, '"<"0.0'): "<0.2",
        (0.01, '[<0.5]"<0.5";0.0'): "<0.5",
        (-2.5, "0.00;[Red]\\(0.00\\)"): "-2.50",
        (2.5, "0.0##"): "2.5",
        (0.125, "0.0%"): "12.5%",
    }
    rows = [["Title"], [], ["y", "x"], *([cell, (1.2345, "0.0")] for cell in cells)]
    data = iml.read_table(workbook(tmp_path / "a.xlsx", rows))
    assert data.y.tolist() == list(cells.values())
    assert set(data.x) == {1.2345}


def test_numbers_beside_decimal_commas_in_a_workbook(tmp_path):
    path = workbook(tmp_path / "a.xlsx", [["y"], ["<0,2"], [(1.2, "0.000")]])
    close(iml.parse_values(iml.read_table(path, sheet="results").y), [-np.inf, 0.2, 1.1995, 1.2005])
    with pytest.raises(iml.DataError, match="Did you mean 'results'"):
        iml.read_table(path, sheet="result")


def test_workbooks_that_are_refused(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", [["y"], [1], ["=A2*2"]])
    with pytest.raises(iml.DataError, match="A3"):
        iml.read_table(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2_000_000))
    monkeypatch.setattr(sheets, "MAX_UNPACKED", 1_000_000)
    with pytest.raises(iml.DataError, match="unpacks"):
        iml.read_table(path)


@pytest.mark.parametrize("name", iml.datasets.describe().index)
def test_plain_files_read_as_in_pandas(name):
    want = iml.datasets.load(name)
    pd.testing.assert_frame_equal(read(want.to_csv(index=False)), want)


def test_a_row_of_totals_is_no_observation():
    with pytest.warns(UserWarning, match="row 4 .'Total'"):
        assert read("site,y\nA,1\nB,2\nTotal,3\n").y.tolist() == [1, 2]
    assert len(read("form,y\nTotal,3\nDissolved,2\nTotal,4\n")) == 3


def test_a_two_byte_code_page_is_not_taken_for_western():
    with pytest.warns(UserWarning, match="encoding="):
        iml.read_table(io.BytesIO("site,y\n\u7cb9\u809d\u50b2\u6073,1\n".encode("gbk")))
