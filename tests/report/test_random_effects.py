"""The report, the plots and the summary of fits with random effects."""

import numpy as np
import pytest

import intervalml as iml

from ..support import close
from .examples import batches
from .test_page import Report, plain

LIVES = "Surv(life, failed) ~ load + "


@pytest.fixture
def report(tmp_path, monkeypatch, drawn):
    monkeypatch.chdir(tmp_path)

    def write(res, **arguments):
        res.report("memo.html", **arguments)
        return Report("memo.html")

    return write


@pytest.fixture
def alike():
    """Each batch has the same lives, so the sd is 0."""
    data = batches(6)
    return iml.survreg("life ~ (1 | batch)", data.assign(life=np.tile(data.life[:6], 6)), "normal")


def test_the_page_tells_of_the_groups_and_can_be_made_again(report):
    res = iml.survreg(LIVES + "(1 | batch)", batches(), "lognormal")
    page = report(res, quantiles=0.1, exog={"load": [1], "batch": ["b3"]}, level="group")
    sd, share = page.rows("Groups").values()
    close(sd, res.variance_components()[["estimate", "lower", "upper"]].iloc[0], 5e-3)
    close(share, 100 * res.icc()[["estimate", "lower", "upper"]].iloc[0], 0, 0.5)
    assert list(page.rows("Answers")) == ["B10 life at load = 1, batch = b3"]
    for words in "12 groups of batch", "calibrated method", "within a group", "need independent":
        assert words in page.text
    exec(page.source, {"data": batches()})
    assert Report("memo.html").html == page.html


def test_a_slope_has_its_icc_at_typical_values(report):
    res = iml.survreg("life ~ load + (1 + load | batch)", batches(5), "lognormal")
    page = report(res, method="wald")
    label, (share, *_) = list(page.rows("Groups").items())[-1]
    assert label.endswith("at load = 1")
    close(share, 100 * res.icc({"load": [1]}, method="wald").estimate.iloc[0], 0, 0.5)
    assert "conservative" in plain(page.section("Groups"))
    assert "conservative" in res.summary().as_text()


def test_groups_that_are_alike(report, alike):
    text = report(alike, level="typical").text
    assert "do not show that the groups differ" in text
    assert "median in a typical group" in text
    for style in "survreg", "statsmodels":
        assert "on a boundary" in alike.summary(style).as_html()


def test_a_fit_without_its_data_has_a_page(report):
    res = iml.survreg(LIVES + "(1 | batch)", batches())
    res.remove_data()
    assert "groups are not plotted" in report(res).text


def test_the_profile_of_an_sd_of_zero(alike):
    """With equal means, each group loses log(1 + 6 sd**2 / scale**2) / 2 at a given scale."""
    sd, height = alike.profile("sd(Intercept | batch)").plot().axes[0].lines[0].get_data()
    variance = alike.scale**2 * np.linspace(1, 1.2, 2001)[:, None]
    ratio = variance / alike.scale**2
    loss = 18 * (np.log(ratio) + 1 / ratio - 1) + 3 * np.log1p(6 * sd**2 / variance)
    close(height, np.exp(-loss.min(axis=0)), 1e-3)
    assert sd[0] == 0
    assert height[-1] < 0.02


def test_a_contour_has_no_negative_sd(alike):
    assert alike.plot_contour().axes[0].get_ylim()[0] == 0


def test_a_caterpillar_has_labels_only_where_they_fit():
    for n, labelled in (12, 12), (100, 0):
        figure = iml.survreg(LIVES + "(1 | batch)", batches(n)).plot_random_effects()
        assert len(figure.axes[0].get_yticks()) == labelled
