"""The test that a ratio is constant, the ratio where it is not, and what the outputs say."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import intervalml as iml
from intervalml.cli import main

from ..report.test_page import report  # noqa: F401
from ..studies.steps import sample
from ..support import BOUNDS, close, search

ARMS = {"treatment": "radiotherapy + chemotherapy"}, {"treatment": "radiotherapy"}


def crossing(n=400):
    """The two arms have Weibull shapes of 0.8 and 2.2, and z only stretches time."""
    rng = np.random.default_rng(0)
    x, z = rng.integers(0, 2, n), rng.normal(size=n)
    t = np.floor(10 * rng.weibull(np.where(x, 0.8, 2.2)) * np.exp(0.2 * z))
    return pd.DataFrame({"lower": t, "upper": t + 1, "x": x, "z": z})


def words(summary):
    return " ".join(str(summary).split())


def test_the_statistic_is_that_of_a_simplex_search(rng):
    x = rng.normal(size=60)
    y = x + rng.normal(size=60) * np.exp(0.3 * x)

    def loglike(at):
        return stats.norm.logpdf(y, at[0] + at[1] * x, np.exp(at[2] + at[3:].sum() * x)).sum()

    want = 2 * (search(loglike, np.ones(4))[0] - search(loglike, np.ones(3))[0])
    found = iml.survreg("y ~ x", {"y": y, "x": x}, "normal").test_proportional()
    close(found.loc["x"], [want, 1, stats.chi2.sf(want, 1)], 1e-5)


@pytest.mark.parametrize(
    ("dist", "more", "options"),
    [
        ("weibull", "", {"weights": "count"}),
        ("loglogistic", "", {"truncation": (0.1, None)}),
        ("lognormal", " + (1 | id)", {}),
        ("weibull", "", {"cure": True}),
        ("spline", "", {"link": "odds"}),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_row_compares_the_fit_with_that_term_in_its_scale(dist, more, options, complete):
    formula = BOUNDS + "x + g" + more
    res = iml.survreg(formula, complete, dist, **options)
    found = res.test_proportional()
    for term, df in [("x", 1), ("g", 2)]:
        wider = iml.survreg(formula, complete, dist, scale_formula="~" + term, **options)
        close(found.loc[term].iloc[:2], [2 * (wider.llf - res.llf), df], 1e-4)


def test_sandwich_errors_give_walds_test(complete):
    formula = BOUNDS + "x + cluster(id)"
    found = iml.survreg(formula, complete).test_proportional()
    wider = iml.survreg(formula, complete, scale_formula="~ x")
    close(found.statistic, wider.tvalues.iloc[-1] ** 2)


@pytest.mark.parametrize("link", ["hazard", "odds"])
def test_a_semiparametric_fit_uses_the_spline_of_its_link(link, complete):
    steps, smooth = (
        iml.survreg(BOUNDS + "x + g", complete, dist, link=link).test_proportional()
        for dist in ("semiparametric", "spline")
    )
    close(steps, smooth, 1e-5)


def test_an_odd_baseline_is_no_evidence_against_proportional_hazards():
    """A spline of 3 degrees of freedom, with a location and a scale by site, rejects each."""
    rng = np.random.default_rng(2)
    x, site = rng.integers(0, 2, (2, 6000))
    hazard = rng.exponential(size=6000) / 3.0**x
    bent = np.interp(hazard, [0, 0.3, 0.35, 1.3, 20], [0, 1, 5, 5.5, 40])
    data = pd.DataFrame({"lagged": hazard + 5 * site, "bent": bent, "x": x, "site": site})
    data["gapped"] = hazard + 4 * (hazard > 0.5)
    cases = {"lagged ~ x + strata(site)": " + site", "bent ~ x": "", "gapped ~ x": ""}
    for formula, more in cases.items():
        assert iml.survreg(formula + more, data, "spline").test_proportional().pvalue["x"] < 0.01
        assert iml.survreg(formula, data, "semiparametric").test_proportional().pvalue["x"] > 0.05


def test_counts_beside_sampling_weights_are_repeated_rows(complete):
    data = complete.query("id != 3").assign(weight=lambda x: 1 + x.id % 3)
    repeated = data.loc[data.index.repeat(data["count"])]
    found, want = (
        iml.survreg(BOUNDS + "x + g", rows, "semiparametric", sampling_weights="weight", **more)
        for rows, more in [(data, {"weights": "count"}), (repeated, {})]
    )
    close(found.test_proportional(), want.test_proportional(), 1e-4)


def test_with_strata_only_the_order_within_each_matters():
    data = crossing().assign(site=np.arange(400) % 3)
    data.loc[0, "site"] = 3  # A stratum of one row says nothing.
    moved = data.assign(**{x: data[x] ** 2 - 50 * data.site for x in ("lower", "upper")})
    found, want = (
        iml.survreg(BOUNDS + "x + z + strata(site)", x, "semiparametric").test_proportional()
        for x in (moved, data)
    )
    close(found, want, 1e-5)
    assert found.pvalue["x"] < 1e-8


def test_what_has_nothing_to_test(complete):
    found = iml.survreg(BOUNDS + "x + g + strata(g)", complete).test_proportional()
    assert found.pvalue.isna().to_dict() == {"x": False, "g": True}
    with pytest.raises(ValueError, match="scale"):
        iml.survreg(BOUNDS + "x", complete, "exponential").test_proportional()


def test_a_hazard_ratio_is_the_weibulls_closed_form(cosmesis):
    formula, t = BOUNDS + "treatment", np.array([6.0, 24])
    res = iml.survreg(formula, cosmesis)
    found = res.contrast("hazard", t, exog=ARMS[0], versus=ARMS[1], ratio=True)
    close(found.iloc[:, :4], np.tile(res.hazard_ratios().iloc[0, :4], 2), 1e-5)
    wider = iml.survreg(formula + " + strata(treatment)", cosmesis)
    hazards = []
    for arm in ARMS:
        alone = iml.survreg(BOUNDS + "1", cosmesis[cosmesis.treatment == arm["treatment"]])
        law = stats.weibull_min(1 / alone.scale, scale=np.exp(alone.params.iloc[0]))
        hazards.append(law.pdf(t) / law.sf(t))
    found = wider.contrast("hazard", t, exog=ARMS[0], versus=ARMS[1])
    close(found.estimate, np.subtract(*hazards), 1e-5)


@pytest.mark.parametrize("dist", ["weibull", "spline", "semiparametric"])
def test_the_report_says_at_its_top_that_hazards_cross(dist, report, drawn):  # noqa: F811
    page = report(iml.survreg(BOUNDS + "x + z", crossing(), dist))
    assert "not proportional" in page.html.partition("</section>")[0]
    ax = next(x for x in drawn if "hazard ratio" in x.get_ylabel().lower() and x.collections)
    ratio = ax.lines[1].get_ydata()
    assert ratio[0] > 2
    assert ratio[-1] < 0.5


@pytest.mark.usefixtures("drawn")
def test_the_report_of_proportional_hazards_finds_nothing(report):  # noqa: F811
    res = iml.survreg(BOUNDS + "x + z", sample("Six visits", 200, 0), "semiparametric")
    page = report(res, quantiles=0.5, exog={"x": [1], "z": [0]})
    assert "not proportional" not in page.text
    assert f"{res.hazard_ratios().estimate['x']:.2f}" in page.text


@pytest.mark.usefixtures("drawn")
def test_the_report_of_strata_compares_ratios_with_ratios(report, complete):  # noqa: F811
    page = report(iml.survreg(BOUNDS + "x + strata(arm)", complete, "semiparametric"))
    weibull = iml.survreg(BOUNDS + "x + arm", complete).hazard_ratios()
    close(page.rows("Checks")["x, per 1 more"][-3:], weibull.loc["x"].iloc[[0, 2, 3]], 5e-3)


@pytest.mark.parametrize("dist", ["spline", "semiparametric"])
@pytest.mark.parametrize("link", ["hazard", "odds"])
def test_the_summary_adds_the_ratios(dist, link, cosmesis):
    res = iml.survreg(BOUNDS + "treatment", cosmesis, dist, link=link)
    ratio = np.exp(-res.params.filter(like="treatment").item())
    for style in "survreg", "statsmodels":
        for form in "text", "html", "markdown", "latex":
            text = getattr(res.summary(style=style), f"as_{form}")()
            assert f"{ratio:.2f}" in text.partition(f"{link.capitalize()} ratios")[2]


def test_a_coefficients_lower_limit_is_the_upper_one_of_its_ratio(cosmesis, capsys):
    res = iml.survreg(BOUNDS + "treatment", cosmesis, "semiparametric")
    flags = "--dist semiparametric --ci profile --side lower --format markdown"
    main(["fit", "cosmesis", BOUNDS + "treatment", *flags.split()])
    text = capsys.readouterr().out.partition("Hazard ratios")[2]
    head, _, row = (x.replace("|", " ").split() for x in text.splitlines()[2:5])
    assert head == ["Ratio", "0%", "95%"]
    close([float(x) for x in row[-2:]], res.hazard_ratios(side="upper").iloc[0, 2:4], 5e-3)


@pytest.mark.parametrize(
    ("case", "n", "is_advised"),
    [
        ("One visit", 200, True),
        ("One visit", 3000, False),
        ("Six visits", 50, True),
        ("Six visits", 800, False),
        ("Right-censored", 50, False),
    ],
)
def test_the_summary_advises_the_spline_where_it_covers_better(case, n, is_advised):
    res = iml.survreg(BOUNDS + "x + z", sample(case, n, 0), "semiparametric")
    assert ('dist="spline" cover better' in words(res.summary())) == is_advised


@pytest.mark.parametrize("dist", ["weibull", "semiparametric"])
def test_a_fit_draws_survival_too(dist, cosmesis):
    res = iml.survreg(BOUNDS + "treatment", cosmesis, dist)
    (up,), (down,) = res.plot_cdf().axes, res.plot_cdf(survival=True).axes
    for rising, falling in zip(up.lines, down.lines, strict=True):
        close(falling.get_ydata(), 1 - np.asarray(rising.get_ydata()), 0, 1e-9)
    assert "Survival" in down.get_ylabel()


def test_the_command_fits_it(tmp_path, capsys, cosmesis):
    cosmesis.to_csv(path := tmp_path / "trial.csv", index=False)
    flags = "--dist semiparametric --link odds --cdf 24 --at treatment=radiotherapy --format json"
    assert main(["fit", str(path), BOUNDS + "treatment", *flags.split()]) == 0
    found = json.loads(capsys.readouterr().out)
    res = iml.survreg(BOUNDS + "treatment", cosmesis, "semiparametric", link="odds")
    assert (found["semiparametric"], found["scale"]) == ({"link": "odds"}, None)
    want = res.cdf(24, {"treatment": ["radiotherapy"]})
    close([found["llf"], found["estimates"][0]["upper"]], [res.llf, want.upper.item()])
