"""Penalised fits beside survreg's and mgcv's, from ``reference/smooth.R``."""

import json

import numpy as np
import pandas as pd
import pytest

import intervalml as iml
from intervalml._input.expressions import library

from ..input.calls.test_calls import PENALISED, arguments_in, arguments_of
from ..support import REFERENCE, case_id, close
from . import brute

PEERS = json.loads((REFERENCE / "smooth.json").read_text())
NEW = pd.DataFrame(PEERS["new"])


@pytest.fixture
def rows():
    return pd.read_csv(REFERENCE / "smooth.csv")


@pytest.mark.parametrize("case", PEERS["survreg"], ids=case_id)
def test_survregs_numbers(case, rows):
    res = iml.survreg(case["formula"], rows, case["dist"], **(case["options"] or {}))
    close(res.llf, case["llf"], 1e-7)
    close(res.scale, case["scale"], 1e-5)
    close(res.params[: np.size(case["coef"])], case["coef"], 1e-5, 1e-6)
    close(res.predict(NEW, "linear"), case["new"], 1e-5, 1e-6)
    if not ("pspline" in case["formula"] and "ridge" in case["formula"]):
        close(res.bse, case["bse"], 1e-4)
        close(res.edf, case["edf"], 1e-4)


def test_the_errors_of_a_ridge_beside_a_pspline_follow_the_definition(rows):
    """survreg's own are off by 1% there, though its estimates are ours."""
    (case,) = (x for x in PEERS["survreg"] if "+ ridge" in x["formula"])
    res = iml.survreg(case["formula"], rows)
    rows = rows.fillna({"lower": 0, "upper": np.inf})
    model = brute.Model(rows, "weibull", [], [brute.pspline(rows.x), brute.ridge(rows.z, rows.w)])
    fit = model.fit([0.7 / 0.3, 20])
    close(res.bse, np.sqrt(fit.covariance.diagonal()), 1e-5)
    close(res.edf, [fit.edf(each) for each in model.spans], 1e-5)


def test_every_argument_has_a_case():
    calls = [x["formula"] for x in PEERS["survreg"]] + [x["right"] for x in PEERS["gam"]]
    accepted = arguments_of({name: library.SIGNATURES[name] for name in PENALISED})
    assert accepted - arguments_in(calls) == {(name, "x") for name in PENALISED}


@pytest.mark.parametrize("case", PEERS["gam"], ids=lambda case: case["right"])
def test_mgcvs_curves_and_tests(case, rows):
    """Its scale is by REML, and so about 2% larger than ours."""
    res = iml.survreg(f"Interval(a, b) ~ {case['right']}", rows, "normal")
    found = res.get_prediction(NEW, which="linear")
    close((res.predict(NEW, "linear") - case["new"]) / case["se"], np.zeros(len(NEW)), 0, 0.1)
    close(found.se, case["se"], 0.06)
    close(res.edf, case["edf"], 0, 0.15)
    close(res.wald_test_terms().table.pvalue[res.edf.index], case["pvalue"], 0.1, 1e-6)


def test_a_ridge_has_survregs_names(rows):
    block = rows[["z", "w"]].to_numpy()  # noqa: F841
    res = iml.survreg("y ~ ridge(x, exp(x), block, theta=1)", rows, "normal")
    names = ["ridge(x)", "ridge(exp(x))", "ridge(block)[0]", "ridge(block)[1]"]
    assert res.params.index[1:-1].tolist() == names
