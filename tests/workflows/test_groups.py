import csv
import io
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import patsy
import pytest

import intervalml as iml
from intervalml.cli.commands import main

from ..support import BOUNDS, close

NUMBERS = ["estimate", "se", "lower", "upper"]


def test_each_group_equals_its_own_fit(sim):
    sim.index = sim.index[::-1] + 7
    options = {"weights": sim["count"].sort_index(), "truncation": (sim.arm.to_numpy() / 99, None)}
    formula, where, used = BOUNDS + "center(x)", {"x": [0.5]}, sim.id > 2
    groups = iml.fit_groups(
        formula, sim, ["g", "arm"], subset=used, quantiles=0.3, mean=True, exog=where, **options
    )
    assert len(groups) == sim.groupby(["g", "arm"]).ngroups
    for (g, arm), rows in groups.table.groupby(["g", "arm"]):
        res = iml.survreg(formula, sim, subset=used & (sim.g == g) & (sim.arm == arm), **options)
        close(groups[g, arm].predict(where), res.predict(where), 1e-12)
        params = np.column_stack([res.params, res.bse, res.conf_int()])
        want = np.vstack([params, res.quantile(0.3, where)[NUMBERS], res.mean(where)[NUMBERS]])
        close(rows[NUMBERS], want, 1e-9)
        assert rows.term.tolist()[2:] == [
            "Log(scale)",
            "0.3 quantile at x = 0.5",
            "mean at x = 0.5",
        ]


def test_a_failure_stops_nothing():
    data = pd.DataFrame(
        {
            "method": [*"aaa", *"bb", *"cc", None, None],
            "y": ["1,5", "2,25", "<1", "<1", "<2", "oops", "3", "1,200", "3,400"],
        }
    )
    groups = iml.fit_groups("y ~ 1", data, "method", "lognormal")
    reasons = groups.table.groupby("method (group)").reason.first()
    assert reasons["a"] == ""
    assert "every row is left-censored" in reasons["b"]
    assert "row 5 ('oops')" in reasons["c"]
    # Group a shows that the comma is decimal, which the unlabelled group alone would not.
    close(groups.table.estimate.iloc[-2], np.log(1.2 * 3.4) / 2)
    assert repr(groups) == "<Fits of 2 groups, and 2 that failed>"


def test_the_whole_column_settles_event_codes():
    data = {"t": [3, 5, 8, 4, 6], "status": [2, 1, 2, 1, 1], "g": list("aaabb")}
    assert list(iml.fit_groups("Surv(t, status) ~ 1", data, "g")) == ["a"]


def test_warnings_go_into_the_table(non_detects):
    table = iml.fit_groups(BOUNDS + "site", non_detects.assign(g=1), "g", "lognormal").table
    assert table.warnings.str.contains("No finite estimate").all()


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"weights": "nope"}, iml.DataError),
        ({"alpha": 2}, ValueError),
        ({"wieghts": 1}, TypeError),
        ({"quantiles": 50}, ValueError),
        ({"scale": -1}, ValueError),
    ],
)
def test_a_mistake_in_the_call_is_raised(sim, options, error):
    with pytest.raises(error):
        iml.fit_groups(BOUNDS + "1", sim, "g", **options)


def test_results_do_not_depend_on_the_executor(sim):
    def half(x):
        return x / 2

    def run(executor):
        how = {"method": "bootstrap", "reps": 99, "rng": np.random.default_rng(2), "cdf": 3}
        how["eval_env"] = patsy.EvalEnvironment([{"half": half}])
        return iml.fit_groups("Surv(half(time), status) ~ 1", sim, "g", executor=executor, **how)

    alone = run(None)
    for pool in ThreadPoolExecutor(3), ProcessPoolExecutor(2, get_context("spawn")):
        with pool:
            found = run(pool)
        pd.testing.assert_frame_equal(found.table, alone.table, check_exact=True)
        close([x.llf for x in found.values()], [x.llf for x in alone.values()], 0)


def test_the_command(tmp_path, capsys):
    path = tmp_path / "wells.csv"
    path.write_text("well,lead\n1.10,0.8\n1.10,<0.2\n1.10,0.45\n1.1,<0.2\n=A1,3\n=A1,5.5\n")
    call = [
        "fit",
        str(path),
        "lead ~ 1",
        "--dist",
        "lognormal",
        "--by",
        "well",
        "--quantile",
        "0.5",
    ]
    assert main([*call, "--format", "csv"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [row["well"] for row in rows] == ["1.10"] * 3 + ["1.1"] + ["'=A1"] * 3
    assert "no maximum" in rows[3]["reason"]
    want = iml.survreg("y ~ 1", {"y": ["0.8", "<0.2", "0.45"]}, "lognormal").quantile(0.5)
    close([rows[2][name] for name in NUMBERS], want[NUMBERS])


def test_groups_answer_the_questions_as_each_fit_does(sim):
    asked = {"sf": 5, "rmst": 6, "given": 1, "versus": {"arm": 0}, "margins": "latent"}
    groups = iml.fit_groups(BOUNDS + "arm", sim, "g", exog={"arm": 1}, concordance=True, **asked)
    for label, res in groups.items():
        sides = {"exog": {"arm": 1}, "versus": {"arm": 0}, "given": 1}
        want = [res.sf(5, {"arm": 1}, given=1), res.rmst(6, {"arm": 1}, given=1)]
        want += [res.contrast("sf", 5, **sides), res.contrast("rmst", 6, **sides)]
        got = groups.table[groups.table.g == label]
        close(got[NUMBERS][3:7], pd.concat(want)[NUMBERS])
        close(got["estimate"][7:], [*res.get_margeff().margeff, res.concordance()])


@pytest.mark.parametrize("sites", ["A", "AB"])
def test_a_question_without_an_answer_costs_no_other(sites):
    """All of A's intervals overlap, so it has no concordance."""
    data = pd.DataFrame({"lower": [1, 2, 3, 1, 4, 7], "upper": [5, 6, 8, 2, 5, 9]})
    data = data.assign(site=list("AAABBB"))[lambda x: x.site.isin(list(sites))]
    table = iml.fit_groups(
        BOUNDS + "1", data, "site", scale=1, quantiles=0.1, concordance=True
    ).table
    own = table[table.site == "A"].set_index("term")
    alone = iml.survreg(BOUNDS + "1", data.head(3), scale=1).quantile(0.1)
    close(own.loc[["0.1 quantile"], NUMBERS], alone[NUMBERS])
    assert "no pair" in own.reason["concordance"]
