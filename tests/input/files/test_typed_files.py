"""Stata and SAS files, which R's haven wrote, and folders of Parquet files."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import intervalml as iml

from ...support import REFERENCE, close
from ..lab import LEAD, SITES, same

STATA = REFERENCE / "typed.dta"


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


@pytest.mark.parametrize("name", ["typed.dta", "typed.xpt"])
def test_numbers_text_and_dates(name):
    data = iml.read_table(REFERENCE / name, missing="no schooling")
    assert cells(data.y) == [1.2, 0, 3.5, None, 2.25, 7]
    assert cells(data.site) == ["north", "S\u00fcd"] * 2 + ["north", None]
    assert data.day.tolist() == pd.date_range("2020-01-01", periods=6).tolist()


def test_last_rows_with_blank_text_are_not_taken_for_padding():
    assert iml.read_table(REFERENCE / "blanks.xpt").y.tolist() == [1, 2, 3, 4]


def test_value_labels():
    with pytest.warns(UserWarning, match="'school' is read as numbers.*0 is 'no schooling'"):
        data = iml.read_table(STATA)
    assert cells(data.arm) == ["low", "high", "high", "low", "high", None]
    assert data.arm.cat.categories.tolist() == ["low", "high"]
    assert cells(data.age) == ["20", "89 or older", "33", "DK", "41", "50"]
    assert cells(data.school) == [0, 12, 16, 8, 9, 12]
    assert cells(data.lead) == ["0.5", "1.25", "<0.2", None, "2", "3"]


def test_a_missing_code_goes_by_its_number_or_its_label():
    data = iml.read_table(STATA, text="school", missing=[89, "DK", "low"], skip_footer=1)
    assert cells(data.age) == [20, None, 33, None, 41]
    assert data.arm.cat.categories.tolist() == ["high"]
    assert cells(data.school) == ["no schooling", "12", "16", "8", "9"]


@pytest.mark.parametrize("version", [114, 117, 118])
def test_the_command_fits_a_stata_file(version, run):
    file = io.BytesIO()
    data = pd.DataFrame({"lead": np.array(LEAD, "f4"), "site": pd.Categorical(SITES["site"])})
    data.assign(leadCen=np.int8([1, 0, 0, 0, 0, 0])).to_stata(file, version=version)
    found, said = run(file.getvalue(), '"lead ~ site"')
    same(found, "lead ~ site", {**SITES, "lead": [*map(float, LEAD)]})
    assert "leadCen" in said
    assert "Write site == 'A'" in run(file.getvalue(), '"lead ~ 1" --subset "site == 1"')[1]


def test_files_that_are_refused():
    transport = (REFERENCE / "typed.xpt").read_bytes()
    data_set = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    for raw, message in [
        (STATA.read_bytes()[:900], "readable Stata"),
        (transport[:-7], "cut short"),
        (transport + transport[240:], "several data sets"),
        (data_set, "readable SAS"),
    ]:
        with pytest.raises(iml.DataError, match=message):
            iml.read_table(io.BytesIO(raw))
    with pytest.raises(ValueError, match="sep= does not apply to a Stata file"):
        iml.read_table(STATA, sep=",")


def test_a_folder_is_one_table_in_the_order_of_its_files(tmp_path):
    for at in range(12):
        values = [at + 0.5] if at % 2 else [at] if at else [None]
        pd.DataFrame({"y": values}).to_parquet(tmp_path / f"part.{at}.parquet")
    (tmp_path / "_SUCCESS").touch()
    close(iml.read_table(tmp_path).y, [np.nan, *(at + at % 2 / 2 for at in range(1, 12))])
    (tmp_path / "more.csv").write_text("y\n1")
    with pytest.warns(UserWarning, match="not more.csv"):
        assert len(iml.read_table(tmp_path)) == 12


def test_the_names_of_folders_are_columns(tmp_path):
    data = pd.DataFrame({"y": [1.5, 2.5, 3.5], "dose": [5, 10, 10], "site": ["a b", "007", "12"]})
    data.to_parquet(tmp_path, partition_cols=["dose", "site"])
    assert iml.read_table(tmp_path).to_dict("list") == data.to_dict("list")


def test_folders_that_are_refused(tmp_path):
    with pytest.raises(iml.DataError, match="no Parquet files"):
        iml.read_table(tmp_path)
    for name in "xy":
        pd.DataFrame({name: [1.5]}).to_parquet(tmp_path / f"{name}.parquet")
    with pytest.raises(iml.DataError, match="differ in x, y"):
        iml.read_table(tmp_path)
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(iml.DataError, match="Delta"):
        iml.read_table(tmp_path)


def test_what_pandas_only_describes_in_a_parquet_file(tmp_path):
    bins = pd.arrays.IntervalArray.from_breaks([1.0, 2, 4, 8])
    pd.DataFrame({"y": bins}, pd.RangeIndex(10, 40, 10, name="dose")).to_parquet(tmp_path / "a")
    code = "import sys, intervalml as iml; print(iml.read_table(sys.argv[1]).values.tolist()[2])"
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "a"], text=True)
    assert printed.strip() == "[Interval(4.0, 8.0, closed='right'), 30]"
