"""Parquet files, in read_table and the command."""

import datetime
import io
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import intervalml as iml
from intervalml._input.files.typed import parquet

LAB = {
    "lead": ["1.20", "<0.2", "3.5", None, "0.84", "lost", "2.2", "0.51"],
    "site": ["007", "007", "1.10", "1.10", "007", "1.10", "1.10", "007"],
    "depth": [1.5, 2.0, 9.5, 3.0, -999.0, 4.0, 7.0, 2.5],
    "n": [1, 2, 3, 4, 5, 6, -999, 8],
}


def saved(columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


def read(columns, **options):
    return iml.read_table(io.BytesIO(saved(columns)), **options)


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


def test_columns_keep_their_types():
    pd.testing.assert_frame_equal(read(LAB), pd.DataFrame(LAB))
    dose = pd.Categorical(["low", "high"], ["low", "high"], ordered=True)
    day = datetime.date(2024, 2, 1)
    data = read({"id": [2**62 + 1, None], "ok": [True, None], "day": [day] * 2, "dose": dose})
    assert cells(data["id"]) == [2**62 + 1, None]
    assert data["ok"].dtype == "boolean"
    assert data["day"].dtype.kind == "M"
    assert data["dose"].dtype == dose.dtype


def test_a_saved_index_is_a_column(tmp_path):
    pd.DataFrame(LAB).set_index("site").to_parquet(tmp_path / "lab.parquet")
    assert iml.read_table(tmp_path / "lab.parquet")["site"].tolist() == LAB["site"]


def test_text_gives_the_stored_digits():
    columns = {
        "decimal": [Decimal("1.20"), Decimal("-999.00"), None],
        "single": pa.array([0.1, 99.9, None], pa.float32()),
        "count": [7, -999, None],
    }
    assert cells(read(columns)["decimal"]) == [1.2, -999, None]
    data = read(columns, text=list(columns), missing=[-999, "99,9"])
    assert data.iloc[0].tolist() == ["1.20", "0.1", "7"]
    assert data.iloc[1:].isna().all(axis=None)


def test_missing_codes_and_a_footer():
    data = read({**LAB, "kind": pd.Categorical(LAB["lead"])}, missing=["lost", -999], skip_footer=1)
    assert cells(data["lead"]) == ["1.20", "<0.2", "3.5", None, "0.84", None, "2.2"]
    assert cells(data["kind"]) == cells(data["lead"])
    assert "lost" not in data["kind"].cat.categories
    assert cells(data["depth"]) == [1.5, 2, 9.5, 3, None, 4, 7]
    assert cells(data["n"]) == [1, 2, 3, 4, 5, 6, None]


def test_decimal_settles_the_text():
    data = read({"y": ["1,200", "3,400"]}, decimal=",")
    assert iml.parse_values(data["y"], rounding="none")["lower"].tolist() == [1.2, 3.4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"text": "led"}, "Did you mean 'lead'"),
        ({"skip_footer": 8}, "leaves no rows"),
        ({"header": 0}, "header= does not apply"),
        ({"summary_rows": "drop"}, "summary_rows= does not apply"),
    ],
)
def test_options_that_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        read(LAB, **options)


def test_files_that_are_refused(monkeypatch):
    raw = saved(LAB)
    with pytest.raises(iml.DataError, match="not readable Parquet"):
        iml.read_table(io.BytesIO(raw[:-20]))
    with pytest.raises(iml.DataError, match="several columns named 'a'"):
        read(pa.table([[1], [2]], names=["a", "a"]))
    monkeypatch.setattr(parquet, "MAX_UNPACKED", 10**6)
    with pytest.raises(iml.DataError, match="unpacks to over 1 MB"):
        read({"note": ["x" * 1000] * 2000})
    monkeypatch.setattr(parquet, "MAX_ROWS", 7)
    with pytest.raises(iml.DataError, match="over 7 rows"):
        read(LAB)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImportError, match='"parquet" extra'):
        iml.read_table(io.BytesIO(raw))


def test_text_that_starts_as_parquet_does():
    assert iml.read_table(io.BytesIO(b"PAR1,PAR2\n1,2\n3,4\n"))["PAR1"].tolist() == [1, 3]


def test_the_command_fits_it_as_it_does_the_csv(run):
    command = '"lead ~ depth" --missing lost --missing=-999 --subset "n < 8 | site == \'007\'"'
    text = pd.DataFrame(LAB).to_csv(index=False).encode()
    found, expected = run(saved(LAB), command), run(text, command)
    assert found[0]["nobs"] == 4
    assert found == expected


def test_the_command_notices_flags_beside_the_response(run):
    columns = {"tags": [[1]] * 4, "y": [1.0, 2.0, 0.5, 4.0], "mark": [None, None, "<", None]}
    assert "qualifier=mark" in run(saved(columns), '"y ~ 1"')[1]
    assert run(saved({**columns, "mark": [1, 2, 3, 4]}), '"y ~ 1"')[1] == ""


def test_the_command_takes_stored_numbers_as_exact(run):
    fit, _ = run(saved(LAB), '"depth ~ 1" --missing=-999')
    logs = np.log([x for x in LAB["depth"] if x > 0])
    assert fit["observations"]["exact"] == 7
    assert [*fit["params"].values()] == pytest.approx([logs.mean(), np.log(logs.std())])


def test_the_command_reads_only_the_columns_that_it_uses(run, monkeypatch):
    monkeypatch.setattr(parquet, "MAX_UNPACKED", 1000)
    raw = saved({**LAB, "note": ["x" * 1000] * 8})
    assert run(raw, '"lead ~ depth" --missing lost')[0]["nobs"] == 6
    assert "row 6 ('lost')" in run(raw, '"lead ~ depth"')[1]
    assert "Did you mean 'depth'" in run(raw, '"lead ~ dept"')[1]
