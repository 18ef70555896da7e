"""The summary, the plots and the report of a cured share and of a spline."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import intervalml as iml

from ..support import close
from .examples import batches, trial
from .test_page import report  # noqa: F401

pytestmark = pytest.mark.usefixtures("drawn")
RELAPSE = "Surv(time, relapsed) ~ "
LIVES = np.resize([3.0, 8, 5, 11, 2, 6], 240)  # the same in every batch
VISITS = "Interval(lower, upper) ~ "


def texts(res):
    for style in "survreg", "statsmodels":
        for form in "text", "html", "markdown", "latex":
            yield " ".join(getattr(res.summary(style=style), f"as_{form}")().split())


def two_humps():
    rng = np.random.default_rng(3)
    return pd.DataFrame({"y": np.r_[rng.lognormal(0, 0.3, 80), rng.lognormal(2.5, 0.3, 80)]})


def test_a_splines_summary_has_no_scale_and_notes_a_level_stretch():
    smooth = iml.survreg(VISITS + "treatment", iml.datasets.load("cosmesis"), "spline")
    for text in texts(smooth):
        assert "proportional hazards" in text
        assert "Scale" not in text
        assert "level stretch" not in text
    gapped = iml.survreg("y ~ 1", two_humps(), "spline", knots=[0.4, 1.5, 2.5, 5, 8, 30])
    assert gapped.model._likelihood.inequalities.binds(gapped._fit.solution.theta[None])
    gapped.remove_data()
    assert all("level stretch" in text for text in texts(gapped))


def test_a_summary_gives_the_share_and_says_when_it_is_unsettled():
    data = trial()
    for text in texts(iml.survreg(RELAPSE + "1", data, cure=True)):
        assert f"Cured share= {1 - data.relapsed.mean():.3g}" in text
        assert "settle" not in text
        assert "boundary" not in text
    for text in texts(iml.survreg(VISITS + "1", iml.datasets.load("cosmesis"), cure=True)):
        assert "do not settle" in text
        assert "boundary" in text


def test_the_hazard_is_drawn_for_each_pattern_or_at_typical_values():
    data = trial()
    res = iml.survreg(RELAPSE + "arm", data, cure=True)
    lines = res.plot_hazard(susceptible=True).axes[0].lines
    assert [line.get_label() for line in lines] == ["arm = a", "arm = b"]
    t, hazard = lines[0].get_data()
    law = stats.weibull_min(1 / res.scale, scale=np.exp(res.params["Intercept"]))
    close(hazard, np.exp(law.logpdf(t) - law.logsf(t)), 1e-6)
    close(t[[0, -1]], [data.time.min(), 60])
    res = iml.survreg(RELAPSE + "age", data, "spline")
    (line,) = res.plot_hazard([3, 1, 2]).axes[0].lines
    assert line.get_label() == f"age = {data.age.median():g}"
    assert len(res.plot_hazard(exog={"age": [40, 50, 60]}).axes[0].lines) == 3
    with pytest.raises(ValueError, match="at most 10 curves"):
        res.plot_hazard(exog=data)


def test_an_infinite_median_is_marked_and_spoils_no_axis():
    res = iml.survreg(RELAPSE + "age", trial(), cure_formula="~ arm")
    ax = res.plot_effect("arm", method="wald").axes[0]
    (marks,) = (line for line in ax.lines if line.get_marker() == "^")
    assert list(marks.get_xdata()) == [1]
    assert np.isfinite(ax.get_ylim()).all()
    assert res.plot_residuals().axes[0].get_xlabel() == "Fitted median of the susceptible"


def test_a_cured_page_has_each_share_and_can_be_made_again(report):  # noqa: F811
    data = trial()
    page = report(iml.survreg(RELAPSE + "age", data, cure_formula="~ arm"))
    for arm, share in (1 - data.groupby("arm").relapsed.mean()).items():
        close(page.rows("Answers")[f"cured share at arm = {arm}"][0], share, 1e-3)
    assert "values of the susceptible" in page.text
    assert "Each family allows for a cured" in page.text
    exec(page.source, {"data": data})
    assert type(page)("memo.html").text == page.text


def test_infinite_answers_are_words(report):  # noqa: F811
    page = report(iml.survreg(RELAPSE + "1", trial(), cure=True), quantiles=0.9, mean=True)
    assert "90th percentile of life never reached" in page.text
    assert "mean life infinite" in page.text
    assert "∞" not in page.text


@pytest.mark.parametrize(("link", "dist"), [("hazard", "weibull"), ("odds", "loglogistic")])
def test_a_splines_effects_are_ratios_of_its_link(report, link, dist):  # noqa: F811
    call = VISITS + "treatment", iml.datasets.load("cosmesis")
    page = report(iml.survreg(*call, "spline", link=link, df=1), method="wald")
    plain = iml.survreg(*call, dist)
    (found,) = page.rows("Effects").values()
    close(found[0], np.exp(-plain.params.iloc[1] / plain.scale), 5e-3)
    assert f"{link} ratio" in page.text
    assert "scale is" not in page.text
    assert page.families[1:] == ["Spline of 2 df"]


def test_a_failed_family_is_told_what_to_try(report):  # noqa: F811
    assert "cure=True" in report(iml.survreg(RELAPSE + "1", trial()), method="wald").text
    assert "Try a spline" in report(iml.survreg("y ~ 1", two_humps()), method="wald").text


def test_a_share_of_0_leaves_the_rows_on_probability_paper():
    data = iml.datasets.load("cosmesis").assign(z=np.random.default_rng(0).normal(size=95))
    cured, plain = (
        iml.survreg(VISITS + "z", data, cure=cure).plot_probability().axes[0].lines[0]
        for cure in (True, False)
    )
    close(cured.get_ydata()[-1], plain.get_ydata()[-1], 1e-3)


def heavy_tail():
    """Log-logistic values with no mean, none of them censored."""
    rng = np.random.default_rng(8)
    return {"y": np.exp(1.7 * rng.logistic(size=45))}


def test_only_a_share_above_0_is_blamed_for_an_infinite_answer(report):  # noqa: F811
    res = iml.survreg("y ~ 1", heavy_tail(), "loglogistic", cure=True)
    text = report(res, mean=True, quantiles=1, method="wald").text
    assert "Mean: infinite." in text
    assert "is not what makes “100th percentile”, “mean” infinite" in text
    assert "as a share never fails" not in text
    assert "never reached" not in text


def test_a_share_is_larger_among_survivors(report):  # noqa: F811
    res = iml.survreg(RELAPSE + "1", trial(), cure=True)
    assert 0.3 < trial().relapsed.mean() < 0.9  # so the 0.3 quantile of all is finite
    text = report(res, quantiles=0.3, given=10, method="wald").text
    assert "given over 10: never reached, as a share never fails" in text
    text = report(res, quantiles=0.3, given=10, susceptible=True, method="wald").text
    assert "30% of the susceptible's values over 10 lie below" in text


@pytest.mark.parametrize("average", [False, True])
def test_a_contrast_comes_after_the_share_that_it_leaves_alone(report, average):  # noqa: F811
    data = trial()
    res = iml.survreg(RELAPSE + "arm", data, cure=True)
    sides = {"exog": {"arm": ["b"]}, "versus": {"arm": "a"}, "average": average}
    rows = report(res, cdf=3, method="wald", **sides).rows("Answers")
    assert [label for label in rows if "cured share" in label] == ["cured share"] == list(rows)[:1]
    close(rows["cured share"][0], 1 - data.relapsed.mean(), 1e-3)


def test_a_share_that_cannot_vanish_is_not_compared_with_none():
    data = pd.DataFrame(heavy_tail()).assign(x=np.resize([-1.0, 0, 2], 45))
    res = iml.survreg("y ~ 1", data, "loglogistic", cure_formula="~ 0 + x")
    assert "settle" not in str(res.summary())
    with pytest.raises(ValueError, match="not a special case"):
        res.compare_lr_test(iml.survreg("y ~ 1", data, "loglogistic"))


def test_a_parameter_on_its_boundary_has_no_error_or_test():
    cured = iml.survreg("y ~ 1", heavy_tail(), "loglogistic", cure=True, robust=True)
    level = iml.survreg("y ~ 1", two_humps(), "spline", knots=[0.4, 1, 2, 3, 4, 5, 6, 12, 30])
    alike = iml.survreg("life ~ load + (1 | batch)", batches(40, sd=0).assign(life=LIVES))
    for res in cured, level, alike:
        table = res.summary().as_frame()
        at_end = (table.Value == -np.inf) | (table.Value.between(0, 0.01) & (table.index != "load"))
        assert at_end.any()
        assert table[at_end].iloc[:, 1:].isna().all(axis=None)
        assert table[~at_end].iloc[:, 1].gt(0).all()
    assert "Profile limits" not in str(cured.summary())


def test_a_curve_is_drawn_where_nearly_all_are_cured(tmp_path):
    data = iml.datasets.load("circuits")
    res = iml.survreg("Surv(hours, failed) ~ 1", data, weights="units", cure=True)
    res.report(tmp_path / "page.html", cdf=1000, method="wald")
    assert "is not drawn" not in (tmp_path / "page.html").read_text(encoding="utf-8")
