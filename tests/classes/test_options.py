"""Options hold in combination, or are refused."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import intervalml as iml

from ..support import BOUNDS, close

LIFE_TEST = pd.DataFrame({"hours": [120, 340, 610, 890] + [1000] * 4, "failed": [1] * 4 + [0] * 4})


@pytest.fixture
def life():
    return iml.survreg("Surv(hours, failed) ~ 1", LIFE_TEST, "exponential")


@pytest.mark.parametrize(("stopped", "df"), [("failure", 8), ("time", 10)])
def test_exact_limits_follow_how_the_test_stopped(life, stopped, df):
    exact, ends = {"method": "exact", "stopped": stopped}, ["lower", "upper"]
    total = 2 * LIFE_TEST.hours.sum()
    means = total / stats.chi2.ppf([0.975, 0.025], [df, 8])
    close(life.mean(**exact)[ends], means)
    close(life.conf_int(**exact), np.log(means))
    close(life.hazard(5, **exact)[ends], 1 / means[::-1])
    close(life.cdf(500, **exact)[ends], stats.expon.cdf(500, scale=means[::-1]))
    close(life.mean(side="lower", **exact)[ends], [total / stats.chi2.ppf(0.95, df), np.inf])
    call = "Surv(hours, failed) ~ 1", LIFE_TEST.assign(lot=1), "lot", "exponential"
    table = iml.fit_groups(*call, mean=True, ci="exact", **exact).table
    close(table[ends], [np.log(means), means])


def test_stopped_goes_only_with_exact_limits(life):
    with pytest.raises(ValueError, match='method="exact"'):
        life.mean(stopped="time")
    with pytest.raises(ValueError, match="failure"):
        life.mean(method="exact", stopped="early")


def test_a_report_passes_its_options_on(life, tmp_path, drawn):
    options = {"method": "exact", "stopped": "time", "side": "lower", "alpha": 0.1}
    life.report(tmp_path / "memo.html", quantiles=0.5, **options)
    text = (tmp_path / "memo.html").read_text("utf-8")
    row = re.findall(r">([^<]+)</td>", re.search(r"\(Intercept\).*?</tr>", text)[0])
    mean = 2 * LIFE_TEST.hours.sum() / stats.chi2.ppf(0.9, 10)
    close(row[-2:], [np.log(mean), np.inf], atol=0.006)
    close(re.search(r"<td>at least ([\d.]+)", text)[1], mean * np.log(2), 1e-3)
    t, cdf = drawn[-1].collections[-1].get_paths()[0].vertices.T
    means = 11920 / stats.chi2.ppf([0.05, 0.95], [8, 10])
    close(np.unique(cdf[t == t.max()]), stats.expon.cdf(t.max(), scale=means))
    with pytest.raises(TypeError, match="sied"):
        life.report(tmp_path / "memo.html", sied="lower")


def test_a_reports_curve_has_the_offset_of_its_row(tmp_path, drawn):
    res = iml.NormalModel(np.array([2.0, 3, 5, 6]), offset=np.ones(4)).fit()
    res.report(tmp_path / "memo.html", quantiles=0.5, exog=[[1.0], [1.0]], offset=[10, 20])
    curves = [line.get_data() for line in drawn[0].lines if len(line.get_xdata()) > 2]
    close([np.interp(0.5, cdf, t) for t, cdf in curves], [13, 23], 1e-4)


@pytest.mark.parametrize(("right", "weights"), [("cluster(id)", None), ("1", "id")])
def test_bands_need_independent_observations(complete, right, weights):
    res = iml.survreg(BOUNDS + right, complete, sampling_weights=weights)
    for plot in res.plot_cdf, res.plot_probability:
        with pytest.raises(ValueError, match="band"):
            plot(bands=True)


def test_a_scale_without_a_constant_holds_only_a_scale_of_one(complete):
    larger = iml.survreg(BOUNDS + "x + g", complete, scale_formula="~ 0 + id")
    for scale in None, 2:
        with pytest.raises(ValueError, match="special case"):
            larger.compare_lr_test(iml.survreg(BOUNDS + "x", complete, scale=scale))
    smaller = iml.survreg(BOUNDS + "x + g", complete, scale=1)
    assert larger.compare_lr_test(smaller)[2] == 1


def test_time_ratios_warn_of_terms_that_change_the_scale_too(complete):
    wald = {"method": "wald"}
    iml.survreg(BOUNDS + "x + strata(g)", complete).time_ratios(**wald)
    with pytest.warns(UserWarning, match=r"with g\[T.b\][^x]* so .* 0.632 quantile"):
        iml.survreg(BOUNDS + "x + g + strata(g)", complete).time_ratios(**wald)
    res = iml.survreg(BOUNDS + "np.log(id) + x", complete, "lognormal", scale_formula="~ id")
    with pytest.warns(UserWarning, match=r"with np.log\(id\), so .* 0.5 quantile"):
        res.time_ratios(**wald)
    design = complete[["x", "id"]].assign(const=1.0).to_numpy()
    res = iml.WeibullModel(complete[["lower", "upper"]], design, exog_scale=design[:, 1:]).fit()
    with pytest.warns(UserWarning, match="with x2, so"):
        res.time_ratios(**wald)
