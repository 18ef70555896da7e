"""The report and the command, in the words of those who read them."""

import json

import numpy as np
import pytest

import intervalml as iml
from intervalml._report.page import names
from intervalml.cli import main

from ..report.examples import lab, returns, sensors
from ..report.test_page import Report, plain, report  # noqa: F401
from ..support import BOUNDS, close, triple
from .test_accelerated import FORMULA, USE
from .test_threshold import lives

pytestmark = pytest.mark.usefixtures("drawn")


@pytest.mark.parametrize(
    ("p", "name"),
    [
        (0.5, "median"),
        (0.01, "1st"),
        (0.02, "2nd"),
        (0.11, "11th"),
        (0.93, "93rd"),
        (0.001, "0.1th"),
    ],
)
def test_percentiles_are_named_as_people_say_them(p, name):
    assert names.percentile(p).split()[0] == name


def test_a_warranty(report):  # noqa: F811
    res = iml.survreg(BOUNDS + "1", returns(), weights="count")
    page = report(res, forecast=12, until=12, quantiles=0.1, title="Pumps <b>& more")
    assert "<h1>Pumps &lt;b&gt;&amp; more</h1>" in page.html
    rows = page.rows("Answers")
    (label,) = (x for x in rows if x.startswith("failures in the next 12 periods"))
    close(rows[label], triple(res.forecast(12, 12)), 0, 0.5)
    close(rows["B10 life"], triple(res.quantile(0.1)), 1e-3)
    rows, want = page.rows("The fitted model"), triple(res.dist_params())
    close([rows["Characteristic life (eta)"], rows["Shape (beta)"]], want, 5e-3)
    brief = plain(page.section("In brief"))
    assert "failure rate rises with age" in brief
    assert brief.count("reaches beyond the data") == 2
    assert "Still working at" in page.text


def test_concentrations_are_not_lives_unless_the_caller_says_so(report):  # noqa: F811
    res = iml.survreg("lead ~ 1", lab(), "lognormal")
    page = report(res)
    assert list(page.rows("Answers")) == ["10th percentile", "median", "90th percentile"]
    assert "fail" not in page.text
    assert "B10 life" in report(res, lives=True).rows("Answers")


def test_an_accelerated_test(report, drawn):  # noqa: F811
    res = iml.survreg(FORMULA, sensors(), "lognormal")
    page = report(res, quantiles=0.1, exog={"celsius": [55, 100]}, method="profile")
    assert list(page.rows("Answers")) == [
        "B10 life at celsius = 55 (extrapolated)",
        "B10 life at celsius = 100",
    ]
    hot, cool = {"celsius": [125]}, {"celsius": [85]}
    want = triple(res.contrast("quantile", 0.5, exog=hot, versus=cool, ratio=True))
    close(page.rows("Effects")["celsius = 125 vs 85"], want, 5e-3)
    close(page.rows("The fitted model")["Activation energy, in eV"][0], res.params.iloc[1], 5e-3)
    assert sum("celsius = 55" in [x.get_label() for x in ax.lines] for ax in drawn) == 2
    for ax in drawn:
        if ax.get_legend() is not None:
            ax.figure.draw_without_rendering()
            box = ax.get_legend().get_window_extent()
            marks = [x.get_xydata() for x in ax.lines if x.get_linestyle() == "None"]
            marks += [x.get_offsets() for x in ax.collections if x.get_label() == "Observed"]
            assert not any(box.count_contains(ax.transData.transform(x)) for x in marks)


@pytest.mark.parametrize(
    ("term", "label", "change"),
    [("log(celsius)", "per doubling", np.log(2)), ("I(celsius / 100)", "per 10 more", 0.1)],
)
def test_an_effect_is_in_the_variables_own_units(term, label, change, report):  # noqa: F811
    res = iml.survreg(f"Surv(hours, failed) ~ {term}", sensors())
    found = report(res, method="wald").rows("Effects")[f"celsius, {label}"]
    close(found[0], np.exp(res.params.iloc[1] * change), 5e-3)


def test_a_threshold_from_the_command(rng, tmp_path, capsys):
    data = lives(rng, 100)
    data.to_csv(tmp_path / "lives.csv", index=False)
    line = ["fit", str(tmp_path / "lives.csv"), BOUNDS + "1", "--format=json", "--threshold"]
    assert main([*line, "18"]) == 0
    assert json.loads(capsys.readouterr().out)["threshold"] == 18
    assert main([*line, "--lives", "--report", str(tmp_path / "r.html")]) == 0
    want = triple(iml.survreg(BOUNDS + "1", data, threshold=True).dist_params())
    close(json.loads(capsys.readouterr().out)["threshold"], want.estimate["threshold"])
    rows = Report(tmp_path / "r.html").rows("The fitted model")
    close(rows["Characteristic life (eta) beyond the threshold"], want.loc["eta"], 5e-3)


@pytest.mark.parametrize("method", [None, "adjusted", "profile"])
def test_the_command_and_its_page_agree_or_both_say_why(method, tmp_path, capsys):
    sensors().tail(14).to_csv(tmp_path / "test.csv", index=False)
    flags = f"--quantile 0.1 --at celsius={USE['celsius'][0]} --format json --title Sensors"
    line = ["fit", str(tmp_path / "test.csv"), FORMULA, *flags.split()]
    line += ["--report", str(tmp_path / "r.html"), *["--method", method] * bool(method)]
    assert main(line) == 0
    printed, page = json.loads(capsys.readouterr().out), Report(tmp_path / "r.html")
    (record,), (shown,) = printed["estimates"], page.rows("Answers").values()
    notes = " ".join(printed["notes"])
    assert record["extrapolated"]
    assert "extrapolation" in notes
    differ = not np.allclose([record["lower"], record["upper"]], shown[1:], 2e-3)
    assert differ == (method is None)
    assert (
        differ == ("The report has other limits" in notes) == ("The command printed" in page.text)
    )


def test_the_median_life_can_be_asked_for(report):  # noqa: F811
    res = iml.survreg(FORMULA, sensors())
    assert "The median life by celsius" in report(res, quantiles=0.5, exog=USE, lives=True).html
