"""A small clean table, and ways to save and compare it."""

import io

import openpyxl

import intervalml as iml

from ..support import close

LEAD = ["1.2", "2.4", "1.9", "3.1", "1.8", "4.4"]
SITES = {"lead": LEAD, "site": list("AAABBB")}
ROWS = "A,1.2|A,2.4|A,1.9|B,3.1|B,1.8|B,4.4"
LIVES = {"t": [410, 620, 900, 750], "e": [1, 1, 0, 1]}


def same(found, formula, data):
    want = iml.survreg(formula, data, "lognormal")
    close(
        [*found["params"].values(), found["llf"], found["nobs"]],
        [*want.params, want.llf, want.nobs],
    )


def book(rows, *merged, cover=None):
    workbook = openpyxl.Workbook()
    for row in cover or []:
        workbook.active.append(row)
    sheet = workbook.create_sheet("Results")
    for at, row in enumerate(rows, 1):
        for column, cell in enumerate(row, 1):
            value, code = cell if isinstance(cell, tuple) else (cell, "General")
            sheet.cell(at, column, value).number_format = code
    for cells in merged:
        sheet.merge_cells(cells)
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()
