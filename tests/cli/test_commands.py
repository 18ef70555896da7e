"""The command, and the report."""

import csv
import io
import json
import re
import shlex
import subprocess
import sys

import pytest

import intervalml as iml
from intervalml.cli.commands import main

from ..support import BOUNDS, REFERENCE, close, triple

LAB = "Site name;Lead (mg/L);flow\nA;1,20;1\nA;3,0;2\nA;2,55;4\n=B<i>;0,9;3\n=B<i>;4;5\n"


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        assert main([str(each) for each in arguments]) == status
        return capsys.readouterr()

    return run


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "lab.csv").write_text(LAB)
    return tmp_path / "lab.csv"


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_readme_command(run, cosmesis):
    out, err = run("fit", "cosmesis", BOUNDS + "treatment", "--dist", "weibull")
    assert (out.strip(), err) == (str(iml.survreg(BOUNDS + "treatment", cosmesis).summary()), "")


def test_options_reach_the_model_and_the_json(run, sim):
    options = "--dist t --df 6 --weights count --offset arm --scale-formula ~x --truncate-lower 0"
    asked = "--quantile 0.9 --cdf 5 --mean --at x=1 --at arm=1"
    asked += " --side upper --alpha 0.1 --ci wald --format json"
    found = strict(
        run("fit", REFERENCE / "simulated.csv", BOUNDS + "g", *options.split(), *asked.split()).out
    )
    res = iml.survreg(
        BOUNDS + "g",
        sim,
        "t",
        df=6,
        weights="count",
        offset="arm",
        scale_formula="~x",
        truncation=(0, None),
    )
    close(
        [found["llf"], *found["params"].values(), *found["bse"].values()],
        [res.llf, *res.params, *res.bse],
    )
    assert found["missing"] == 2


def test_estimates_at_each_level(run, cosmesis):
    asked = ["--quantile", "0.5", "--side", "lower", "--format", "json"]
    found = strict(run("fit", "cosmesis", BOUNDS + "treatment", *asked).out)["estimates"]
    res = iml.survreg(BOUNDS + "treatment", cosmesis)
    assert [x["upper"] for x in found] == ["inf", "inf"]
    for x in found:
        close(
            [x["estimate"], x["lower"], x["upper"]],
            triple(res.quantile(0.5, x["where"], side="lower")),
        )


def test_standard_input_keeps_the_responses_digits():
    command = [
        sys.executable,
        "-m",
        "intervalml",
        "fit",
        "-",
        "Lead (mg/L) ~ flow",
        "--format",
        "json",
    ]
    found = strict(
        subprocess.run(command, input=LAB.encode("utf-16"), capture_output=True, check=True).stdout
    )
    data = {"y": ["1.20", "3.0", "2.55", "0.9", "4"], "flow": [1, 2, 4, 3, 5]}
    close(found["llf"], iml.survreg("y ~ flow", data).llf)


@pytest.mark.parametrize("form", ["text", "csv", "markdown", "latex"])
def test_formats_keep_labels_as_text(form, run, tmp_path):
    (tmp_path / "a.csv").write_text("y,=1+1<i>\n1.2,1\n3.0,2\n2.5,4\n0.9,3\n")
    out = run(
        "fit", tmp_path / "a.csv", "y ~ .", "--mean", "--at", "=1+1<i>=2", "--format", form
    ).out
    assert "mean at" in out
    if form == "csv":
        assert [row[0][:2] for row in csv.reader(io.StringIO(out))][2] == "'="
    elif form != "text":
        assert "<i>" not in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["cosmesis", "Interval(lower, uper) ~ 1"], "Did you mean 'upper'"),
        (["cosmesi", "y ~ 1"], "Did you mean 'cosmesis'"),
        (["cosmesis", "Interval(upper, lower) ~ 1"], "rows 2, 3"),
        (["cosmesis", "Interval(lower, upper"], "bracket"),
        (["locomotive", "Interval(lower, upper) ~ count", "--mean"], "--at count=VALUE"),
        (["cosmesis", "Surv(upper, 0) ~ 1"], "no maximum"),
        (["cosmesis", BOUNDS + "1", "--quantile", "95"], "between 0 and 1"),
        (["cosmesis", BOUNDS + "1", "--report", "no/such/folder.html"], "No such file"),
    ],
)
def test_errors_are_one_line(arguments, message, run):
    out, err = run("fit", *arguments, status=1)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_an_unknown_distribution(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "cosmesis", "y ~ 1", "--dist", "weibul"])
    assert "Did you mean 'weibull'" in capsys.readouterr().err


def test_a_slip_in_a_numeric_covariate_does_not_make_it_a_factor(run, lab):
    lab.write_text(LAB.replace(";5\n", ";S\n"))
    assert "'S' in row 6" in run("fit", lab, "Lead (mg/L) ~ flow", status=1).err


def test_data_sets(run):
    assert "Lawless (1982)" in run("datasets").out
    assert run("datasets", "feno").out.startswith("period,minimum")


def test_the_report(run, lab, tmp_path):
    lab.write_text(LAB.replace("0,9", "<0,9").replace(";4;", ";<1;"))
    err = run(
        "fit", lab, "Lead (mg/L) ~ Site name", "--quantile", "0.9", "--report", tmp_path / "r.html"
    ).err
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "No finite estimate" in err
    for text in (
        "No finite estimate",
        "left-censored",
        "90th percentile at Site name = =B&lt;i&gt;",
        "statsmodels 0.",
    ):
        assert text in page
    assert "<i>" not in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}


def test_a_headers_case_is_forgiven_and_a_labels_is_pointed_out(run, lab):
    lab.write_text(LAB.replace("A;3,0", "a;3,0"))
    out, err = run("fit", lab, "lead (mg/l) ~ site name")
    assert "`Lead (mg/L)` ~ `Site name`" in out
    assert "both 'A' and 'a'" in err


def test_compare(capsys):
    call = ["compare", "locomotive", "Interval(lower, upper) ~ 1", "--weights", "count"]
    assert main([*call, "--dist", "loglaplace", "--dist", "loglogistic", "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [each["dist"] for each in found] == ["loglogistic", "loglaplace"]
    close([each["llf"] for each in found], [-150.942510, -151.475695])
    assert main([*call, "--scale", "0.7"]) == 0
    assert "has its scale fixed at 1" in capsys.readouterr().out


def test_the_readme_shows_what_its_command_prints(capsys):
    readme = (REFERENCE.parents[1] / "README.rst").read_text(encoding="utf-8")
    command, table = re.search(
        r"&& intervalml (.*?)\n.*?text\n(.*?)\n\w", readme, re.DOTALL
    ).groups()
    assert main(shlex.split(command)) == 0
    assert "Log(scale)" in table
    assert " ".join(table.split()) in " ".join(capsys.readouterr().out.split())


def test_the_command_asks_the_questions(run, complete):
    call = "fit", REFERENCE / "simulated.csv", BOUNDS + "x + factor(arm)", "--format", "json"
    res = iml.survreg(BOUNDS + "x + factor(arm)", complete)
    asked = "--cdf 5 --given 1 --versus arm=2 --average --ratio"
    (got,) = strict(run(*call, *asked.split()).out)["estimates"]
    sides = {"exog": {"arm": 1}, "versus": {"arm": 2}, "average": True, "ratio": True}
    close(
        [got[x] for x in ("estimate", "lower", "upper")],
        triple(res.contrast("cdf", 5, given=1, **sides)),
    )
    assert (got["where"], got["versus"], got["given"]) == ({"arm": 1}, {"arm": 2}, 1)
    asked = "--tolerance 0.9 --prediction 3 --at x=1 --at arm=1 --side upper --method wald"
    got, how = (
        strict(run(*call, *asked.split()).out)["estimates"],
        {"side": "upper", "method": "wald"},
    )
    row = {"x": 1, "arm": 1}
    want = res.tolerance_interval(0.9, row, **how), res.prediction_interval(row, 3, **how)
    close([x["upper"] for x in got], [x["upper"][0] for x in want])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--mean --ratio", "--ratio and --average go with --versus"),
        ("--given 3", "--given goes with"),
        ("--tolerance 0.9 --mean --given 3", "does not apply"),
        ("--mean --versus arm=1", "--versus takes COL=VALUE"),
    ],
)
def test_flags_that_would_do_nothing(run, flags, message):
    assert message in run("fit", "cosmesis", BOUNDS + "treatment", *flags.split(), status=1).err
