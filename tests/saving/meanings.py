"""Wrote meanings_of_3.txt, under the last release of format 3. It cannot be made again.

Each line has a call, its saved expression, and the values that it gave for the table of calls.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from intervalml._input.expressions.operators import unboxed
from intervalml._input.tables.table import Table
from intervalml._saving.records import encode

from ..input.calls.table import DATA, model_of

FILE = Path(__file__).with_name("meanings_of_3.txt")
WEEKS = "difftime(later, day, units='weeks')"
CALLS = [
    "ordered(g, levels=c('low', 'mid', 'high')) >= 'mid'",
    "ordered(o) > 'mid'",
    "dose > 10",
    "factor(o, labels=c('d', 'c', 'b', 'a')) > 'b'",
    "factor(k / 10 + arm / 5)",
    "factor(k / 10 + arm / 5) %in% 0.3",
    "as.factor(k, levels=4:1)",
    "relevel(ordered(k), 2)",
    "as.numeric(droplevels(f))",
    "as.numeric(interaction(k, g))",
    "as.numeric(as.vector(f))",
    "floor(log(z, 10)) - mean(log(z, base=10))",
    "signif(x, 1)",
    "id - as.integer(mean(z))",
    "scale(z, 1)",
    "(k / 10) %in% seq(0, 0.3, 0.1)",
    "digits %in% c(9, '10')",
    "c(10, 20, 30, 40, 50)[k]",
    "ifelse(arm == 1, dose, 0)",
    "k + (ifelse(flag, 1, 'none') == '1')",
    "xor(a=flag, b=arm) + plogis(x=x)",
    "as.character(round(x))",
    "paste0(later - day, arm, sep='_')",
    "trimws(words, 'left')",
    "substr(words, 1, -1)",
    "grepl('^[[:alpha:]]+$', words) + grepl('A.', words, TRUE, TRUE)",
    "grepl('(?i)^\\\\w+$', words)",
    "as.numeric(as.Date(zoned)) + as.numeric(as.Date(written))",
    "cut(day, 3)",
    "difftime(time, day)",
    "difftime(later, day, 'weeks')",
    f"as.numeric({WEEKS}, units='days') + ({WEEKS} > later - day - 5)",
    "as.numeric(id, units='weeks')",
]


def cells(expression):
    found = np.asarray(unboxed(expression.evaluate(Table.of(DATA)).data), object)
    return [None if pd.isna(cell) else cell for cell in pd.Series(found).tolist()]


if __name__ == "__main__":
    lines = []
    for call in CALLS:
        (saved,) = model_of(call)._data.formula.expressions.values()
        lines.append(repr((call, encode(saved)[1], cells(saved))))
    FILE.write_text("\n".join(lines) + "\n", encoding="utf-8")
