"""The statsmodels protocol, predictions and the summary's exports."""

import csv
import inspect
import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col

import intervalml as iml
from intervalml.models import DISTRIBUTIONS

from ..support import BOUNDS, close, fit_bounds


@pytest.mark.parametrize("right", ["x + g", "0 + g + x"])
def test_an_uncensored_normal_fit_is_a_gaussian_glm(right, complete):
    ours = iml.survreg("time ~ " + right, complete, "normal")
    theirs = sm.GLM.from_formula("time ~ " + right, complete).fit(scale=ours.scale**2)
    for name in "params", "bse", "tvalues", "pvalues":
        close(getattr(ours, name).iloc[:-1], getattr(theirs, name))
    close(ours.conf_int(0.1).iloc[:-1], theirs.conf_int(0.1))
    close(ours.cov_params().iloc[:-1, :-1], theirs.cov_params(), atol=1e-12)
    close(ours.wald_test_terms().table, theirs.wald_test_terms(scalar=True).table)
    close(ours.f_test("x = 2").statistic, theirs.f_test("x = 2").statistic)
    pairs = (each.t_test_pairwise("g").result_frame.iloc[:, :4] for each in (ours, theirs))
    close(*pairs)
    close(ours.get_prediction().conf_int(), theirs.get_prediction(which="mean").conf_int())
    ols = sm.OLS.from_formula("time ~ " + right, complete).fit()
    close([ours.aic, ours.bic, ours.df_model], [ols.aic + 2, ols.bic + np.log(118), ols.df_model])
    close(ours.bsejhj[:-1], ols.HC0_se)
    null = sm.OLS.from_formula("time ~ 1", complete).fit()
    close([ours.llr, ours.llr_pvalue], ols.compare_lr_test(null)[:2])
    close(ours.anova()[["df", "deviance"]].sum(), [3, ours.llr])


def test_clusters_given_to_fit_equal_those_in_the_formula(sim):
    want = iml.survreg(BOUNDS + "x + cluster(id)", sim).bse
    model = iml.WeibullModel.from_formula(BOUNDS + "x", sim)
    for groups in "id", sim.id[::-1], sim.id.to_numpy(), sim.id[sim.x.notna()].tolist():
        close(model.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse, want)
    with pytest.raises(ValueError, match="HC3"):
        model.fit(cov_type="HC3")


def test_a_wald_test_does_not_depend_on_units(complete):
    tests = [
        iml.survreg(BOUNDS + "x + id", data).wald_test("x = 0, id = 0").statistic
        for data in (complete, complete.assign(id=complete.id * 1e12))
    ]
    close(*tests)


@pytest.mark.parametrize("options", [{}, {"sampling_weights": "id"}, {"scale_formula": "~ x"}])
def test_every_attribute_can_be_listed(complete, options):
    res = iml.survreg(BOUNDS + "x", complete, **options)
    assert "resid" in dict(inspect.getmembers(res))
    res.remove_data()
    assert {"params", "resid"} & set(dict(inspect.getmembers(res))) == {"params"}
    assert "exog_names" in dict(inspect.getmembers(res.model))
    with pytest.raises(ValueError, match="removed"):
        res.resid  # noqa: B018


# A name that a new statsmodels adds must be looked at before it joins these.
CHECKED = """aic bic bootstrap bse bsejac bsejhj conf_int cov_params covjac covjhj df_modelwc f_test
get_nlfun get_prediction hessv initialize llf load normalized_cov_params predict pvalues remove_data
save score_obsv summary t_test t_test_pairwise tvalues use_t wald_test wald_test_terms endog_names
exog_names expandparams fit from_formula hessian hessian_factor information loglike loglikeobs
nloglike reduceparams score score_obs"""


def test_no_inherited_name_is_unexamined(complete):
    inherited = {*dir(GenericLikelihoodModel), *dir(GenericLikelihoodModelResults)}
    assert {name for name in inherited if name[0] != "_"} <= set(CHECKED.split())
    res = iml.survreg(BOUNDS + "x", complete)
    model, scores = res.model, res.score_obsv
    close(res.covjac, np.linalg.inv(scores.T @ scores))
    close(res.covjhj, res.cov_params() @ scores.T @ scores @ res.cov_params().to_numpy())
    close(res.normalized_cov_params, np.linalg.inv(model.information(res.params)), atol=1e-9)
    close(res.cov_params(column=[0, 2]), np.linalg.inv(-res.hessv)[::2, ::2])
    close(model.nloglike(res.params), -res.llf)
    close(model.predict(res.params, model.exog[:2]), res.predict()[:2])
    for refused in model.expandparams, model.reduceparams, model.hessian_factor, res.get_nlfun:
        with pytest.raises(NotImplementedError):
            refused(res.params)
    assert "Log(scale)" in summary_col([res, res], stars=True).as_text()


@pytest.mark.parametrize("dist", DISTRIBUTIONS)
def test_predictions_are_those_of_the_scipy_distribution(dist, complete):
    res, rows = iml.survreg("time ~ x", complete, dist), complete.head(3)
    frozen = res.get_distribution(rows)
    close(res.get_distribution().logpdf(complete.time).sum(), res.llf)
    close(res.predict(rows), frozen.mean())
    close(res.predict(rows, "median"), frozen.median())
    close(res.predict(rows, "quantile", p=0.9), frozen.ppf(0.9))
    close(res.predict(rows, "cdf", t=[4, 9]), frozen.cdf([[4], [9]]).T)
    close(res.predict(rows, "sf", t=4), frozen.sf(4))


def test_a_mean_that_does_not_exist():
    y = np.exp([-6, -1, 0, 2, 7])
    assert np.isinf(fit_bounds(y, y, "loglogistic").predict()).all()


def test_new_rows(sim):
    res = iml.survreg(BOUNDS + "center(x) + g + strata(arm)", sim)
    found = res.predict(sim)
    assert found.isna().equals(sim.x.isna())
    close(found.dropna(), res.predict())
    close(res.predict(sim.iloc[3]), found[3])
    close(res.predict({"x": sim.x[3], "g": sim.g[3], "arm": 2.0}), found[3])
    with pytest.raises(iml.DataError, match="g has the unknown level 'z' in row 0"):
        res.predict({"x": 0, "g": "z", "arm": 1})
    with pytest.raises(iml.DataError, match="no column 'arm'"):
        res.predict({"x": 0, "g": "a"})
    with pytest.raises(ValueError, match="p="):
        res.predict(which="quantile")
    with pytest.raises(TypeError, match="ofset"):
        res.predict(sim, ofset=1)


def test_anova_holds_the_rows_fixed(sim, complete):
    table = iml.survreg(BOUNDS + "id + g + x", sim).anova()
    fits = [iml.survreg(BOUNDS + right, complete) for right in ("1", "id", "id + g", "id + g + x")]
    assert list(table.index) == ["NULL", "id", "g", "x"]
    close(table["llf"], [res.llf for res in fits])
    statistic = 2 * (fits[2].llf - fits[1].llf)
    close(fits[2].compare_lr_test(fits[1]), [statistic, stats.chi2.sf(statistic, 2), 2])
    close(table.loc["g", ["deviance", "pvalue", "df"]], fits[2].compare_lr_test(fits[1]))


def test_likelihood_ratios_that_would_be_wrong_are_refused(sim, complete):
    full = iml.survreg(BOUNDS + "x + g", sim)
    for restricted, message in [
        (iml.survreg(BOUNDS + "g", sim), "same observations"),
        (iml.survreg(BOUNDS + "id", complete), "special case"),
        (iml.survreg(BOUNDS + "x", sim, "lognormal"), "special case"),
        (iml.survreg(BOUNDS + "x + g + id", sim), "fewer parameters"),
        (iml.survreg(BOUNDS + "x", sim, sampling_weights="id"), "sandwich"),
    ]:
        with pytest.raises(ValueError, match=message):
            full.compare_lr_test(restricted)
    assert np.isnan([restricted.aic, restricted.llr_pvalue]).all()
    assert np.isnan(iml.survreg(BOUNDS + "0 + x + id", sim).llr_pvalue)


@pytest.mark.parametrize("style", ["survreg", "statsmodels"])
def test_labels_stay_text(style, complete):
    name = "=1+<b>50% & _a_|\\x"
    exog = pd.DataFrame({"const": 1.0, name: complete.x})
    res = iml.WeibullModel(complete.time.rename("<i>"), exog).fit()
    summary = res.summary(style=style)
    assert name in summary.as_text()
    assert "=1+&lt;b&gt;50% &amp;" in summary._repr_html_()
    assert "<i>" not in summary.as_html() + summary.as_markdown()
    assert r"50\% \& \_a\_\textbar{}\textbackslash{}x" in summary.as_latex()
    assert r"&lt;b&gt;50% &amp; \_a\_\|\\x" in summary.as_markdown()
    rows = list(csv.reader(io.StringIO(summary.as_csv())))
    assert rows[2][0] == "'" + name
    close([row[1] for row in rows[1:]], res.params, 0)
    close(summary.as_frame()["Std. Error"], res.bse, 0)
