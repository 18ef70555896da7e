"""The command, with a cured share or a spline."""

import json

import pytest

import intervalml as iml
from intervalml.cli import main

from ..report.examples import trial
from ..support import close

FORMULA = "Surv(time, relapsed) ~ age"


@pytest.fixture
def run(tmp_path, capsys):
    def run(flags, command="fit", status=0):
        trial().to_csv(tmp_path / "trial.csv", index=False)
        line = [command, str(tmp_path / "trial.csv"), FORMULA, "--format=json", *flags.split()]
        assert main(line) == status
        text = capsys.readouterr()[status]
        return text if status else json.loads(text)

    return run


def test_the_share_needs_only_its_own_covariates(run):
    shares = (1 - trial().groupby("arm").relapsed.mean()).tolist()
    found = run("--cure-formula ~arm --cure-fraction")["estimates"]
    assert [x["where"] for x in found] == [{"arm": "a"}, {"arm": "b"}]
    close([x["estimate"] for x in found], shares, 1e-6)
    rows = run("--cure --cure-fraction --by arm")
    close([x["estimate"] for x in rows if x["term"] == "cured share"], shares, 1e-6)


def test_the_susceptible_are_those_who_relapsed(run):
    (found,) = run("--cure --mean --susceptible --at age=50")["estimates"]
    alone = iml.survreg(FORMULA, trial().query("relapsed")).mean({"age": [50]})
    close(found["estimate"], alone["estimate"].item(), 1e-6)
    assert run("--cure --mean --at age=50")["estimates"][0]["estimate"] == "inf"


def test_a_spline_has_knots_and_no_scale(run):
    found = run("--dist spline --link odds --knots 1,20")
    assert found["scale"] is None
    assert found["spline"] == {"link": "odds", "knots": [1, 20]}
    close(found["llf"], iml.survreg(FORMULA, trial(), "loglogistic").llf, 1e-8)


def test_splines_are_ranked_beside_families(run):
    rows = run("--dist spline --dist weibull --df 1 --df 2 --link hazard --link odds", "compare")
    llf = {x["dist"]: x["llf"] for x in rows}
    assert len(llf) == 5
    assert llf["spline (odds, df=2)"] > llf["spline (odds, df=1)"]
    close(llf["spline (hazard, df=1)"], llf["weibull"], 1e-8)
    assert run("--dist t --df 5", "compare")[0]["dist"] == "t"
    assert run("--dist weibull --cure", "compare")[0]["n_params"] == 4


@pytest.mark.parametrize(
    "flags", ["--link odds", "--df 2", "--cure-fraction", "--cure --susceptible"]
)
def test_a_flag_that_would_do_nothing_is_refused(run, flags):
    assert " with " in run(flags, status=1)
