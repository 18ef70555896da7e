"""The table of calls that spellings.R stores, and what a fit makes of one of them."""

import json

import numpy as np
import pandas as pd
import patsy

import intervalml as iml

from ...support import REFERENCE

TABLE = json.loads((REFERENCE / "spellings.json").read_text(encoding="utf-8"))
ROWS = {row["call"]: row for row in TABLE["rows"]}
NO_NAMES = patsy.EvalEnvironment([{}])


def _column(stored):
    values, kind = stored["values"], stored["class"]
    if kind in ("factor", "ordered"):
        column = pd.Categorical(values, stored["levels"], ordered=kind == "ordered")
        return column.rename_categories(int) if stored["levels"][0].isdigit() else column
    return pd.to_datetime(values) if kind in ("Date", "POSIXct") else values


DATA = pd.DataFrame({name: _column(stored) for name, stored in TABLE["data"].items()})
DATA["zoned"] = DATA.zoned.dt.tz_localize("America/New_York")
DATA["y"] = np.arange(len(DATA), dtype=float)


def expected(row):
    """The answer that we must give, or None if we must refuse."""
    if "refused" in row:
        return None
    return row["ours"] if "differs" in row else row.get("r")


def model_of(call, data=DATA):
    """A model with a column for each of the call's columns or levels."""
    return iml.NormalModel.from_formula(f"y ~ 0 + I({call})", data, scale=1, eval_env=NO_NAMES)


def design(model):
    """Its design in every row of the data, with NaN in those that it left out."""
    found = np.full((len(DATA), model.exog.shape[1]), np.nan)
    found[model.endog[:, 0].astype(int)] = model.exog
    return found
