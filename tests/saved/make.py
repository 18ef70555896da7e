"""Writes the fixture of a new format: ``python -m tests.saved.make``. Old ones are never remade."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

import intervalml as iml
from intervalml._saving.migrations import VERSION

from ..support import BOUNDS, REFERENCE
from . import more

DATA = pd.read_csv(REFERENCE / "simulated.csv").head(60)


def without_data():
    res = iml.survreg(BOUNDS + "standardize(x) + factor(arm)", DATA, "t", df=7)
    res.remove_data()
    return res


CASES = {
    "terms": lambda: iml.survreg(
        BOUNDS + "bs(x, df=3) + C(g, Sum) + strata(arm)", DATA, weights="count"
    ),
    "options": lambda: iml.survreg(
        "Surv(time / 4, time, status) ~ center(dose.mg) + cluster(id)",
        DATA,
        "lognormal",
        offset="arm",
        scale_formula="~ x",
        sampling_weights="count",
    ),
    "arrays": lambda: iml.LogisticModel(DATA[["lower", "upper"]].to_numpy(), scale=2).fit(),
    "ranges": lambda: iml.survreg("Range(time / 3, time, 20, step=0.01) ~ arm", DATA.head(4)),
    "shape": lambda: iml.survreg("Censored(time, right=9) ~ x", DATA, "gamma"),
    "without data": without_data,
}


def answers(res):
    found = {name: getattr(res, name) for name in ("params", "bse", "llf", "llnull", "nobs")}
    found["new"] = res.get_prediction(DATA.head(3) if res.model.formula else [1]).conf_int()
    if res.model.endog is not None:
        found["refit"] = res.model.fit().params
        found["rows"] = res.model.loglikeobs(res.params)[:3]
    return {name: np.ravel(value).tolist() for name, value in found.items()}


def write(stem, cases, answer):
    saved, path = (
        {name: make() for name, make in cases.items()},
        Path(__file__).parent / "fixtures" / stem,
    )
    with path.with_suffix(".pickle").open("xb") as file:
        pickle.dump(saved, file, protocol=4)
    path.with_suffix(".json").write_text(json.dumps({k: answer(x) for k, x in saved.items()}))


if __name__ == "__main__":
    write(f"format{VERSION}", CASES, answers)
    write(
        f"format{VERSION}-more",
        more.CASES | more.SINCE_2 | more.SINCE_3 | more.SINCE_4,
        more.answers,
    )
