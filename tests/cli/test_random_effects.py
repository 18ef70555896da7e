"""The command, on grouped data."""

import csv
import io
import json

import numpy as np
import pytest
from scipy import stats

import intervalml as iml
from intervalml.cli import main

from ..report.examples import batches
from ..support import close

FORMULA = "Surv(life, failed) ~ load + (1 | batch)"
NUMBERS = ["estimate", "se", "lower", "upper"]


@pytest.fixture
def run(tmp_path, capsys):
    def run(flags, formula=FORMULA, data=None, status=0):
        (batches() if data is None else data).to_csv(tmp_path / "lives.csv", index=False)
        assert main(["fit", str(tmp_path / "lives.csv"), formula, *flags.split()]) == status
        return capsys.readouterr()[status]

    return run


def numbers(records):
    return [[x[name] for name in NUMBERS] for x in records]


def test_json_has_the_components_of_a_balanced_layout(run):
    data = batches()
    found = json.loads(run("--dist normal --format json", "Surv(life) ~ (1 | batch)"))[
        "random_effects"
    ]
    within = data.groupby("batch").life.var().mean()
    between = data.groupby("batch").life.mean().var(ddof=0) - within / 6
    sd = found["components"]["sd(Intercept | batch)"]
    close(sd["estimate"] ** 2, between, 1e-5)
    assert sd["lower"] < sd["estimate"] < sd["upper"]
    close(found["icc"]["batch"]["estimate"], between / (between + within), 1e-5)
    ratio = 72 * np.log(data.life.var(ddof=0) / within) - 12 * np.log1p(6 * between / within)
    close(list(found["test"].values()), [ratio, 1, stats.chi2.sf(ratio, 1) / 2], 1e-4)
    assert found["groups"] == {"batch": 12}


@pytest.mark.parametrize("form", ["text", "csv", "markdown", "latex"])
def test_components_are_in_every_format(run, form):
    out = run(f"--components --method wald --format {form}")
    assert "icc(batch)" in out
    if form == "csv":
        want = iml.survreg(FORMULA, batches()).variance_components(method="wald")
        row = list(csv.DictReader(io.StringIO(out)))[-2]
        close(np.array(numbers([row]), float), want[NUMBERS])


@pytest.mark.parametrize("level", ["population", "typical", "group"])
def test_the_level_reaches_estimates_and_contrasts(run, level):
    at = f"--level {level} --at load=1" + " --at batch=b3" * (level == "group")
    out = run(f"--quantile 0.1 --versus load=0 --method wald --format json {at}")
    records, res = json.loads(out)["estimates"], iml.survreg(FORMULA, batches())
    one, other = ({"load": [x], "batch": ["b3"]} for x in (1, 0))
    how = {"level": level, "method": "wald"}
    close(numbers(records[:1]), res.quantile(0.1, one, **how)[NUMBERS])
    close(
        numbers(records[1:]), res.contrast("quantile", 0.1, exog=one, versus=other, **how)[NUMBERS]
    )
    assert {x["level"] for x in records} == {level}


def test_the_level_reaches_margins(run):
    out = run("--margins latent --level typical --format json")
    want = iml.survreg(FORMULA, batches()).get_margeff(level="typical").margeff
    close([x["estimate"] for x in json.loads(out)["estimates"]], want)


def test_only_nested_groups_that_exist_are_answered_for(run):
    data = batches(4).assign(lot=lambda x: x.batch + x.lot)
    flags = "--dist normal --mean --level group --method wald --format json"
    for more, want in ("", sorted(set(data.lot))), (" --at batch=b2", ["b2a", "b2b"]):
        records = json.loads(run(flags + more, "life ~ (1 | batch/lot)", data))["estimates"]
        assert [x["where"]["lot"] for x in records] == want


def test_labels_are_kept_as_written(run):
    labels = {"b0": "1.10", "b1": "007", "b2": "12345.678", "b3": "2"}
    data = batches(4).assign(batch=lambda x: x.batch.map(labels))
    flags = "--mean --at load=0 --level group --method wald"
    records = json.loads(run(f"{flags} --format json", data=data))["estimates"]
    assert [x["where"]["batch"] for x in records] == ["1.10", "2", "007", "12345.678"]
    assert "mean at load = 0, batch = 1.10 " in run(f"{flags} --at batch=1.10", data=data)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--mean --at load=1 --at batch=b1", "add --level group"),
        ("--mean --at load=1 --at batch=b99 --level group", "use --level population"),
        ("--level typical", "goes with an estimate"),
        ("--margins latent --level group", "Use --level typical"),
    ],
)
def test_mistakes_name_the_flag(run, flags, message):
    assert message in run(flags, status=1)
