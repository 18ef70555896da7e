"""What the report says. How it looks is checked by browser.py."""

import html
import pickle
import re
import shlex
import threading
import warnings
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import rcParams, style
from scipy import stats

import intervalml as iml
from intervalml._inference.limits.estimates import Estimates
from intervalml._report.page import forest, pictures, words
from intervalml._report.page.contents import Effects, Finding, Limits
from intervalml._reporting.page import checks
from intervalml.cli import main

from ..support import BOUNDS, close
from .examples import SITES, lab, spending

pytestmark = pytest.mark.usefixtures("drawn")
NUMBER = r"-?\d+\.?\d*(?:e[+-]\d+)?"


def plain(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


class Report:
    def __init__(self, path):
        self.html = Path(path).read_text("utf-8")
        self.text = plain(self.html.partition("<body>")[2])
        self.source = html.unescape(re.search(r"<pre>(.*)</pre>", self.html, re.DOTALL)[1])

    def section(self, heading):
        return re.search(f"<h2>{heading}</h2>.*?</section>", self.html, re.DOTALL)[0]

    def rows(self, heading):
        """The numbers of each row, by its label."""
        found = re.findall(r'<th scope="row">(.*?)</th>(.*?)</tr>', self.section(heading))
        return {plain(x): [float(n) for n in re.findall(NUMBER, plain(y))] for x, y in found}

    @property
    def families(self):
        return [plain(x) for x in re.findall(r'"col">(.*?)</th>', self.section("Checks"))[1:]]


@pytest.fixture
def report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(checks, "_REPS", 39)
    monkeypatch.setattr(checks, "_FEWER_REPS", 39)

    def write(res, **arguments):
        res.report(tmp_path / "memo.html", **arguments)
        return Report("memo.html")

    return write


def test_it_reads_from_the_top_and_needs_no_other_file(report):
    page = report(iml.survreg("lead ~ site", lab(), "lognormal"), cdf=1, exog={"site": SITES})
    assert re.findall("<h2>(.*?)</h2>", page.html) == [
        "In brief",
        "Data",
        "Answers",
        "Effects",
        "Checks",
        "The fitted model",
        "To reproduce this page",
    ]
    assert page.html.count('src="data:') == page.html.count("src=") == 4
    assert not re.search(r"href=|url\(|http|<script|@import", page.html)
    assert "use the" not in page.text


@pytest.mark.parametrize(
    ("response", "counts"),
    [
        ("text", {"Measured": 8, "At or below a limit of 0.5": 3, "Between": 4, "Beyond": 6}),
        ("Rounded(y, step)", {"Measured": 21}),
        ("Interval(y - 0.1, y + 0.1)", {"Between": 21}),
        ("Reported(mic, dilution=2)", {"Between": 21}),
    ],
)
def test_a_rounded_value_is_a_measured_one(report, response, counts):
    data = {
        "text": ["1.20", "3", "<0.5", "2-4", "0.71", ">9", None],
        "y": [1.2, 3, 0.5, 3, 0.7, 9, None],
        "mic": ["1", "2", "4", "8", "2", "16", None],
        "step": [0.1, 0, 0.1, 1, 0.1, 1, 1],
        "n": [1, 2, 3, 4, 5, 6, 7],
    }
    res = iml.survreg(f"{response} ~ 1", data, "lognormal", weights="n")
    page = report(pickle.loads(pickle.dumps(res)))
    rows = {x: numbers[0] for x, numbers in page.rows("Data").items() if x != "All"}
    assert {next(x for x in counts if kind.startswith(x)): n for kind, n in rows.items()} == counts
    assert "missing value: 1 row." in page.text


def test_a_small_sample_gets_adjusted_limits_unless_a_method_is_named(report):
    y = np.array([3.1, 4.7, 2.2, 5.9, 4.1, 3.6, 6.4, 2.9])
    res = iml.NormalModel(y).fit()
    page = report(res, quantiles=0.5)
    student = stats.t.interval(0.95, 7, y.mean(), stats.sem(y))
    close(page.rows("Answers")["median"], [y.mean(), *student], atol=0.03)
    assert "adjusted likelihood ratio" in page.text
    page = report(res, quantiles=0.5, method="profile")
    half = y.std() * np.sqrt(np.expm1(stats.chi2.ppf(0.95, 1) / 8))
    close(page.rows("Answers")["median"][1:], y.mean() + np.array([-half, half]), 1e-3)
    assert "adjusted" not in page.text
    page = report(iml.LaplaceModel(y[:7]).fit())
    assert "from the profile likelihood. The sample is small, and the adjusted method" in page.text


def test_limits_for_new_values_stay_calibrated(report):
    y = np.array([3.1, 4.7, 2.2, 5.9, 4.1, 3.6, 6.4, 2.9])
    page = report(iml.NormalModel(y).fit(), mean=True, prediction=1)
    student = stats.t.interval(0.95, 7, y.mean(), y.std(ddof=1) * np.sqrt(1 + 1 / 8))
    close(page.rows("Answers")["prediction limits for the next 1"], student, atol=0.15)
    assert "of “mean” are from the adjusted" in page.text
    assert "the next 1” are from the likelihood ratio, calibrated" in page.text


def test_an_average_contrast_sets_only_some_covariates(report):
    res = iml.survreg("spent ~ income + owner", spending(), "normal")
    page = report(res, mean=True, exog={"owner": [1]}, versus={"owner": [0]}, average=True)
    (found,) = page.rows("Answers").values()
    close(found[0], res.params["owner"], 1e-3)
    assert "exog={'owner': [1]}" in page.source


@pytest.mark.parametrize("coding", ["site", "C(site, Sum)", "0 + site"])
def test_ratios_are_those_of_geometric_means_in_any_coding(report, rng, coding):
    data = pd.DataFrame({"site": SITES * 30, "y": rng.lognormal([0, 1, 0.1] * 30)})
    page = report(iml.survreg(f"y ~ {coding}", data, "lognormal"), method="wald", side="upper")
    logs = np.log(data.y).groupby(data.site)
    se = np.sqrt(logs.var(ddof=0).mean() * 2 / 30)
    gap = logs.mean()["outfall"] - logs.mean()["downstream"]
    found = page.rows("Effects")["site = outfall vs downstream"]
    close(found, np.exp(gap + np.array([0, -1.96, 1.96]) * se), 5e-3)
    assert "Clear effect, at 95% confidence: site = outfall vs downstream (ratio" in page.text


def test_values_on_the_whole_line_have_differences(report, drawn):
    data = spending().sort_values("income")
    page = report(iml.survreg("spent ~ income + owner", data, "normal"))
    design = np.column_stack([np.ones(len(data)), data.income / 1e4, data.owner])
    rows = page.rows("Effects")
    assert list(rows) == ["income, per 10000 more", "owner = 1 vs 0"]
    close([x[0] for x in rows.values()], np.linalg.lstsq(design, data.spent, None)[0][1:], 5e-3)
    assert "Ratio" not in page.text
    assert {ax.get_xlabel() for ax in drawn[:2]} == {"income", "owner"}
    assert page.families == ["Normal used here", "Logistic", "Student-t"]


def test_the_answers_under_other_families(report):
    data, asked = lab(), {"exog": {"site": ["outfall"]}, "side": "upper"}
    page = report(iml.survreg("lead ~ site", data, "lognormal"), quantiles=0.95, **asked)
    assert page.families == ["Lognormal used here", "Gamma", "Weibull"]
    fits = [iml.survreg("lead ~ site", data, dist) for dist in ("lognormal", "gamma", "weibull")]
    want = [x.quantile(0.95, method="adjusted", **asked)[["estimate", "upper"]] for x in fits]
    rows, aics = page.rows("Checks"), np.array([x.aic for x in fits])
    close(rows["95th percentile at site = outfall"], want, 1e-3)
    close(rows["AIC above the best"], aics - aics.min(), atol=0.051)


def test_a_wrong_family_is_called_so_even_from_a_sample_of_the_rows(report, rng):
    y = rng.weibull(2, 3000)
    page = report(iml.LogNormalModel(y, weights=rng.integers(3, size=3000)).fit())
    assert "2 of 2 tests of fit find evidence against the lognormal" in page.text
    assert "The Weibull family fits better than the lognormal" in page.text
    assert "a random 2,000 of the observations" in page.text
    assert "No test of fit finds" in report(iml.WeibullModel(y[:300]).fit()).text


def test_curves_reach_what_was_asked(report, drawn):
    data = iml.datasets.load("locomotive")
    res = iml.survreg(BOUNDS + "1", data, weights="count")
    page = report(res, quantiles=[1e-5, 1], cdf=[400, 1e300])
    low, high = res.get_distribution().ppf(1e-5), res.get_distribution().cdf(400)
    assert "rests on the family's shape" in page.text
    assert len(drawn) == 3
    for ax in *drawn, res.plot_probability(quantiles=[1e-5, high]).axes[0]:
        t = max((line.get_xdata() for line in ax.lines), key=len)
        assert max(t.min(), ax.get_xlim()[0]) < low < 400 < min(t.max(), ax.get_xlim()[1])
        assert ax.get_ylim()[0] < 1e-5 < high < ax.get_ylim()[1]


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("x + g", {"weights": "count", "subset": "id > 3", "dist": "t", "df": 3}),
        ("x", {"offset": "arm", "scale": 0.7, "truncation": (None, np.inf), "robust": True}),
        ("x", {"scale_formula": "~ arm", "sampling_weights": "count", "cluster": "id"}),
    ],
)
def test_the_call_makes_the_same_page(report, sim, tmp_path, right, options):
    res = iml.survreg(BOUNDS + right, sim, **options)
    page = report(res, cdf=np.array([2.5]), exog=sim.dropna(subset="x").head(2), alpha=0.1)
    assert str(tmp_path) not in page.html
    Path("memo.html").unlink()
    exec(page.source, {"data": sim})
    assert Report("memo.html").html == page.html


def test_the_call_names_the_arrays_that_it_cannot_spell(report, sim):
    arrays = {"endog": sim[["lower", "upper"]].to_numpy(), "exog": np.c_[np.ones(120), sim.arm]}
    arrays["weights"], groups = sim["count"].to_numpy(), sim.id.to_numpy()
    res = iml.GumbelModel(**arrays).fit(cov_type="cluster", cov_kwds={"groups": groups})
    page = report(res, quantiles=0.5, exog=[[1, 0]])
    assert re.findall(r"(\w+) is the array", page.text) == [*arrays, "clusters"]
    Path("memo.html").unlink()
    exec(page.source, {**arrays, "clusters": groups})
    assert Report("memo.html").html == page.html


def test_the_command_makes_the_same_page(report):
    lab().to_csv("my lab.csv", index=False)
    line = "intervalml fit 'my lab.csv' 'lead ~ site' --quantile 0.9 --report out.html"
    assert main(shlex.split(line)[1:]) == 0
    page = Report("out.html")
    assert page.source == line
    same = report(iml.survreg("lead ~ site", lab()), quantiles=0.9, exog={"site": SITES})
    assert page.rows("Answers") == same.rows("Answers")
    assert "adjusted" in plain(page.section("Answers"))


def without_data(sim):
    res = iml.survreg(BOUNDS + "g", sim)
    res.remove_data()
    return res


def with_many_levels(sim):
    data = sim.assign(k=np.arange(120) % 41)
    return iml.survreg("time ~ factor(k) + x + arm + count", data, "lognormal")


HARD = {
    "too few values to test": lambda x: iml.survreg(
        "Range(time / 3, time, 20) ~ 1", x.head(40), robust=True
    ),
    "cannot rank them": lambda x: iml.survreg(BOUNDS + "x * g", x, sampling_weights="count"),
    "truncation": lambda x: iml.survreg("Surv(time / 4, time, status) ~ arm", x),
    "spread changes too": lambda x: iml.survreg(BOUNDS + "arm + strata(arm)", x),
    "scale varies": lambda x: iml.survreg(BOUNDS + "1", x, scale_formula="~ x"),
    "fixed at 0.7": lambda x: iml.survreg(BOUNDS + "1", x, scale=0.7),
    "No one number": lambda x: iml.survreg(BOUNDS + "x + I(x**2) + arm", x),
    "exactly 0": lambda _: iml.ExponentialModel([0, 1, 2, 5]).fit(),
    "data were removed": without_data,
    "30 clearest of 43": with_many_levels,
    "Dask": lambda x: iml.survreg(BOUNDS + "g", dd.from_pandas(x, npartitions=2)),
    "An arrow": lambda x: iml.survreg("Surv(time, status & (g != 'b')) ~ g", x),
    "nothing failed": lambda x: iml.survreg("Surv(time, 0 * status) ~ 1", x, "exponential"),
}


@pytest.mark.parametrize("sentence", HARD)
@pytest.mark.filterwarnings("ignore::intervalml.SeparationWarning")
def test_every_kind_of_fit_has_an_honest_page(report, sim, sentence):
    page = report(HARD[sentence](sim))
    assert sentence in page.text
    assert not re.search(r"\bnan\b|\bNone\b|method=", page.text.partition("To reproduce")[0])
    assert page.rows("The fitted model")


def test_a_fit_of_the_first_format_says_what_it_lacks(report):
    fits = pickle.loads((Path(__file__).parents[1] / "saved/fixtures/format1.pickle").read_bytes())
    texts = [report(res, method="wald").text for res in fits.values()]
    assert all("no record of options" in text for text in texts)
    assert any("counted rounded values among the intervals" in text for text in texts)


def test_names_stay_text(report):
    name = '</title><i a="$x_{">&amp;'
    data = lab().assign(site=lambda x: x.site + name).rename(columns={"lead": name})
    page = report(iml.survreg(f"`{name}` ~ site", data), quantiles=0.5, exog=data.head(1))
    assert "<i " not in page.html
    assert page.html.count("</title>") == 1
    assert f"site = outfall{name} vs downstream{name}" in page.rows("Effects")


def test_without_matplotlib_there_is_still_a_forest_plot(report, cosmesis, monkeypatch):
    monkeypatch.setattr(pictures.util, "find_spec", lambda _: None)
    page = report(iml.survreg(BOUNDS + "treatment", cosmesis))
    assert ("<img" in page.html, "<circle" in page.html) == (False, True)
    assert '"plot" extra' in page.text


def test_a_notebook_shows_the_table(cosmesis):
    shown = iml.survreg(BOUNDS + "treatment", cosmesis)._repr_html_()
    assert "<table>" in shown
    assert "(Intercept) 3.887 0.135" in plain(shown)


@given(st.floats(-1e12, 1e12).filter(lambda x: abs(x) > 1e-12), st.floats(1e-9, 10))
def test_printed_limits_differ_from_their_estimate(value, share):
    gap = abs(value) * share
    printed = words.numbers(Finding("", value, value - gap, value + gap))
    close(printed, [value, value - gap, value + gap], 0, gap / 9)


@given(st.floats(-20, 20), st.floats(1e-4, 5), st.booleans())
def test_the_forest_is_drawn_to_its_own_axis(centre, half, are_ratios):
    values = np.array([centre, centre - half, centre + half])
    finding = Finding("", *(np.exp(values) if are_ratios else values))
    drawing = forest.forest(Effects([finding], are_ratios, Limits(0.05, "", {}), [], []))
    places, ticks = np.array(re.findall(r'<text x="(.*?)%".*?>(.*?)<', drawing), float).T
    slope, start = np.polyfit(np.log(ticks) if are_ratios else ticks, places, 1)
    dot = re.search(r'cx="(.*?)%', drawing)[1]
    bar = re.search(r'x1="([\d.]+)%" x2="([\d.]+)%" y1="50%"', drawing).groups()
    close([dot, *bar], start + slope * values, atol=0.6)


def test_a_conditional_answer_is_explained_as_one(report):
    res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
    text = report(res, quantiles=0.5, sf=20, given=5).text
    assert "50% of the units that reach 5 have failed" in text
    text = report(res, quantiles=0.5, sf=20, given=5, lives=False).text
    assert "50% of the values over 5 lie below" in text
    assert "share of the values over 5 that are above 20" in text
    assert "all values" not in text


def test_each_row_is_described_by_its_own_method(report, monkeypatch, capsys):
    def last_by_profile(self):
        return np.arange(self.table[:, :2].size)[::-1].reshape(-1, 2) < 2

    monkeypatch.setattr(Estimates, "by_profile", property(last_by_profile))
    res = iml.survreg("lead ~ site", lab(), "lognormal")
    page = report(res, quantiles=[0.1, 0.9], exog={"site": ["outfall"]}, method="wald")
    last = {
        "Answers": "90th percentile at site = outfall",
        "Effects": "site = upstream vs downstream",
        "The fitted model": "Log(scale)",
    }
    for heading, label in last.items():
        assert f"of “{label}” are from the profile" in plain(page.section(heading))
    assert "Those of Log(scale) are by the profile method" in str(res.summary(ci="wald"))
    assert main(["fit", "cosmesis", BOUNDS + "1", "--ci", "wald", "--format", "csv"]) == 0
    assert re.findall(r",(\w+)\n", capsys.readouterr().out) == ["method", "wald", "profile"]


def test_an_answer_with_no_limits_has_no_method(report):
    page = report(iml.survreg("lead ~ depth", lab(12), "lognormal"), concordance=True)
    assert plain(page.section("Answers")).endswith("no limits")


def test_another_thread_keeps_its_warnings_and_its_style(report):
    seen, is_reporting = [], False

    def elsewhere():
        iml.survreg("Surv(t, e) ~ ward", {"t": [2, 5, 9], "e": [1, 1, 0], "ward": [0, 0, 1]})
        seen.append((rcParams["axes.facecolor"], list(warnings.filters)))

    def watched(x):
        if is_reporting:
            thread = threading.Thread(target=elsewhere)
            thread.start()
            thread.join()
        return x

    res = iml.survreg("lead ~ watched(depth)", lab(), "lognormal")
    is_reporting = True
    with style.context("dark_background"), pytest.warns(iml.SeparationWarning, match="ward"):
        expected, page = ("black", list(warnings.filters)), report(res, method="wald")
    assert seen
    assert all(each == expected for each in seen)
    assert "Warnings" not in page.text


def test_plots_are_black_on_white_in_any_style(report, drawn):
    data = lab().assign(site=lambda x: x.site.replace("outfall", "排水口"))
    with style.context(["dark_background", {"lines.markeredgewidth": 0, "font.size": 24}]):
        page = report(iml.survreg("lead ~ site", data), cdf=1, exog=data.head(1), method="wald")
    assert "font lacks some letters" in page.text
    for ax in drawn:
        ax.figure.draw_without_rendering()  # it would warn of a letter that the font lacks
        assert ax.get_facecolor() == (1, 1, 1, 1)
        texts = [ax.xaxis.label, *ax.get_xticklabels()]
        assert {(x.get_color(), x.get_fontsize() <= 10) for x in texts} == {("black", True)}
        assert all(line.get_markeredgewidth() > 0 for line in ax.lines)
