"""Penalised terms as users meet them: formulas, summaries, questions, refusals and the command."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import intervalml as iml
from intervalml.cli import main

from ..studies import smooth as study
from ..support import BOUNDS, close, triple
from . import brute

AT = {"x": [0.3], "z": [0.0]}


@pytest.fixture
def data(rng):
    return brute.sample(rng, 120, "lognormal").assign(g=np.arange(120) % 6)


@pytest.fixture
def res(data):
    return iml.survreg(BOUNDS + "s(x) + z", data, "lognormal")


@pytest.mark.parametrize("style", ["survreg", "statsmodels"])
@pytest.mark.parametrize("form", ["text", "html", "latex", "markdown"])
def test_a_smooth_has_one_line_in_place_of_its_coefficients(style, form, res):
    text = getattr(res.summary(style), f"as_{form}")().replace("s(x) + z", "")
    assert text.count("s(x)") == 1
    assert f"{res.edf.item():.2f}" in text
    assert "degrees of freedom, p=" not in text
    assert len(res.summary(style).as_frame()) == len(res.params)


def test_a_long_ridge_has_a_short_label(rng):
    rows = pd.DataFrame(rng.normal(size=(90, 41))).add_prefix("gene")
    res = iml.survreg(f"gene0 ~ ridge({', '.join(rows.columns[1:])}, df=3)", rows, "normal")
    assert max(map(len, str(res.summary()).splitlines()[1:])) <= 80
    assert "gene40" in res.edf.index[0]


@pytest.mark.parametrize(("size", "is_said"), [(100, True), (400, False)])
def test_the_summary_doubts_the_limits_of_a_small_sample(size, is_said, rng):
    res = iml.survreg(BOUNDS + "s(x) + z", brute.sample(rng, size), "normal")
    assert ("With so few rows" in str(res.summary())) == is_said


def test_a_plain_fit_has_no_edf(cosmesis):
    assert iml.survreg(BOUNDS + "treatment", cosmesis).edf.empty


@pytest.mark.parametrize("robust", [False, True])
def test_the_test_of_one_shrunk_column_is_that_of_the_plain_one(robust, data):
    """With a fixed scale and exact normal rows, shrinkage cancels from the statistic."""
    rows = data.assign(y=data.z / 5 + np.sin(np.arange(120)))
    shrunk, plain = (
        iml.survreg(f"y ~ {term}", rows, "normal", robust, scale=0.7)
        for term in ("ridge(z, theta=30)", "z")
    )
    found, wanted = (x.wald_test_terms().table.iloc[-1].astype(float) for x in (shrunk, plain))
    # Shrinkage leaves the residuals a little larger, and so too the sandwich.
    close(found.statistic, wanted.statistic, 0.02 if robust else 1e-8)
    close(found.df_constraint, 1)


def test_the_test_of_a_straight_smooth_is_that_of_its_line(rng):
    x = np.linspace(0, 1, 200)
    rows = {"x": x, "y": x / 3 + rng.normal(size=100).repeat(2) * np.tile([1, -1], 100)}
    smooth, line = (iml.survreg(f"y ~ {term}", rows, "normal") for term in ("s(x)", "x"))
    found, wanted = (each.wald_test_terms().table.iloc[-1].astype(float) for each in (smooth, line))
    close(found, wanted, 1e-4)


def test_sandwich_errors_of_a_chosen_smooth_allow_for_its_bias(data, res):
    robust = iml.survreg(BOUNDS + "s(x) + z", data, "lognormal", robust=True)
    bread, scores = res.cov_params().to_numpy(), res.model.score_obs(res.params)
    penalty = np.linalg.inv(bread) + res.model.hessian(res.params)
    close(robust.cov_params(), bread @ (scores.T @ scores + penalty) @ bread, 1e-5, 1e-10)
    close(res.bsejhj, robust.bse)


def test_a_straight_smooth_has_the_cluster_errors_of_its_line(rng):
    x = np.linspace(0, 1, 200)
    y = x + rng.normal(size=100).repeat(2) * np.tile([1, -1], 100)
    rows = {"x": x, "y": y, "id": rng.integers(50, size=200)}
    smooth, line = (iml.survreg(f"y ~ {x} + cluster(id)", rows, "normal") for x in ("s(x)", "x"))
    close(smooth.mean({"x": [0.2]}).se, line.mean({"x": [0.2]}).se, 1e-4)


@pytest.mark.parametrize("term", ["s(x)", "pspline(x)"])
def test_the_curve_goes_on_as_a_line(term, data):
    res = iml.survreg(BOUNDS + term, data, "lognormal")
    for x in np.arange(1.1, 4), -np.arange(0.1, 3):
        found = res.quantile(0.5, {"x": x})
        close(np.diff(np.log(found.estimate), 2), 0, 0, 1e-9)
        assert (np.diff(np.log(found.upper / found.lower)) > 0).all()


def test_margins_and_contrasts_follow_the_curve(data, res):
    up, down = (res.predict(data.assign(x=data.x + h)).mean() for h in (1e-5, -1e-5))
    close(res.get_margeff().margeff[0], (up - down) / 2e-5, 1e-4)
    versus = {**AT, "x": [0.8]}
    found = res.contrast("quantile", 0.5, exog=AT, versus=versus, ratio=True)
    close(found.estimate, res.predict(AT, "median") / res.predict(versus, "median"))
    assert found.lower.item() > 1


def test_ratios_and_tables_leave_out_a_smooths_coefficients(data, res):
    assert res.time_ratios().index.tolist() == ["z"]
    text = str(iml.table({"curve": res, "line": iml.survreg(BOUNDS + "x + z", data)}))
    assert "s(x)[" not in text
    assert any("df of s(x)" in x and f"{res.edf.item():.2f}" in x for x in text.splitlines())
    with pytest.raises(ValueError, match="contrast"):
        iml.survreg(BOUNDS + "s(x)", data).time_ratios()


def test_compare_counts_effective_degrees_of_freedom(data, res):
    found = iml.compare(BOUNDS + "s(x) + z", data, ["lognormal", "weibull"], cv=3)
    close(found.loc["lognormal", ["llf", "aic"]], [res.llf, 2 * (res.edf.item() + 3 - res.llf)])
    assert np.isfinite(found.log_score).all()


def test_each_group_has_its_own_curve(data):
    data = data.assign(half=data.g // 2)
    found = iml.fit_groups(BOUNDS + "s(x, k=6)", data, "half", "lognormal")
    alone = iml.survreg(BOUNDS + "s(x, k=6)", data[data.half == 1], "lognormal")
    close(found.table.query("half == 1").estimate, alone.params)


def test_the_plot_and_the_report_draw_the_curve(res, drawn, tmp_path):
    curve = max(res.plot_effect("x", exog={"z": 0}).axes[0].lines, key=lambda x: len(x.get_xdata()))
    x, y = curve.get_data()
    close(y, res.predict({"x": x, "z": 0}, "median"))
    res.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "The effect of s(x) is clear" in page
    assert "Penalised terms" in page
    assert "s(x)[" not in page
    assert any(ax.get_xlabel() == "x" and ax.collections for ax in drawn)


def test_the_command(data, res, tmp_path, capsys):
    data.to_csv(path := tmp_path / "rows.csv", index=False)
    call = ["fit", str(path), BOUNDS + "s(x) + z", "--dist", "lognormal"]
    assert not main([*call, "--format", "json"])
    found = json.loads(capsys.readouterr().out)["penalised"]["s(x)"]
    test = res.wald_test_terms().table.loc["s(x)"]
    close(list(found.values()), [res.edf.item(), test.statistic, test.df_constraint, test.pvalue])
    assert not main(call)
    assert "Penalised terms:" in capsys.readouterr().out


def test_a_fit_is_saved_with_its_weights(res):
    saved = pickle.loads(pickle.dumps(res))
    close(triple(saved.quantile(0.1, AT)), triple(res.quantile(0.1, AT)))
    close(saved.model.fit().edf, res.edf, 1e-5)
    saved.remove_data()
    assert str(pickle.loads(pickle.dumps(saved)).summary()) == str(res.summary())


def test_the_models_own_likelihood_has_no_penalty(data, res):
    close([res.model.loglike(res.params), res.log_score(data).sum()], [res.llf] * 2)
    close(res.model.score(res.params), res.score_obsv.sum(axis=0), 1e-6, 1e-7)


def test_untidy_frames_and_dask(data):
    formula = BOUNDS + "s(x) + ridge(z, g, theta=9)"
    whole = iml.survreg(formula, data)
    gaps = data.head(5).assign(x=9.0, z=np.nan, g=np.nan)
    untidy = pd.concat([data, gaps], ignore_index=True).sort_values("x").astype("Float64")
    before = untidy.copy()
    close(iml.survreg(formula, untidy).params, whole.params, 1e-5, 1e-7)
    pd.testing.assert_frame_equal(untidy, before)
    close(
        iml.survreg(formula, dd.from_pandas(data, npartitions=3)).params, whole.params, 1e-5, 1e-7
    )


def test_dates_can_be_smoothed(data):
    days = (data.x * 1000).round()
    rows = data.assign(days=days, day=pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"))
    close(*(iml.survreg(BOUNDS + f"s({x})", rows).params for x in ("day", "days")), 1e-5, 1e-7)


@pytest.mark.parametrize("term", ["s(day)", "pspline(as.Date(day))"])
def test_a_curve_is_drawn_along_dates_that_came_as_text(term, data):
    typed = data.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(data.x * 900 // 1, "D"))
    fits = [iml.survreg(BOUNDS + term, x) for x in (typed, typed.astype({"day": str}))]
    curves = [
        max((x.get_ydata() for x in each.plot_effect("day").axes[0].lines), key=len)
        for each in fits
    ]
    close(*curves)
    with pytest.raises(iml.DataError, match="fitted to dates"):
        iml.survreg(BOUNDS + "s(day)", typed).predict({"day": [2021]})


def test_a_tensor_of_plain_columns_is_said_to_be_no_smooth(data):
    with pytest.warns(UserWarning, match="only the product"):
        res = iml.survreg(BOUNDS + "te(x, z)", data)
    close(res.params, iml.survreg(BOUNDS + "x:z", data).params)


def test_a_large_factor_beside_a_smooth(rng):
    data = brute.sample(rng, 600, exact=1).assign(site=np.arange(600) % 120)
    res = iml.survreg(BOUNDS + "C(site) + pspline(x, theta=0.5)", data, "normal")
    plain = np.eye(120)[data.site, 1:].T
    fit = brute.Model(data, "normal", plain, [brute.pspline(data.x)]).fit([1.0])
    close(res.params, fit.params, 0, 1e-5)
    assert "C(site) (119 terms)" in str(res.summary())


def test_the_callers_own_functions_keep_their_meaning(data):
    s = ridge = np.sqrt  # noqa: F841
    res = iml.survreg(BOUNDS + "s(x) + ridge(g)", data)
    close(res.params, iml.survreg(BOUNDS + "sqrt(x) + sqrt(g)", data).params)
    assert res.edf.empty


@pytest.mark.parametrize("method", ["adjusted", "calibrated", "bootstrap", "exact"])
def test_methods_that_a_penalty_spoils_are_refused(method, res):
    for ask in res.conf_int, lambda **x: res.quantile(0.1, AT, **x):
        with pytest.raises(ValueError, match=r'not valid with s\(x\).*method="profile"'):
            ask(method=method)


def test_likelihood_ratio_tests_are_refused(data, res):
    smaller, larger = (iml.survreg(BOUNDS + x, data, "lognormal") for x in ("z", "ns(x, 9) + z"))
    tests = res.anova, lambda: res.compare_lr_test(smaller), lambda: larger.compare_lr_test(res)
    for test in tests:
        with pytest.raises(ValueError, match="wald_test_terms"):
            test()
    with pytest.raises(ValueError, match="conf_int"):
        res.bootstrap()
    with pytest.raises(ValueError, match="Leave bins out"):
        res.gof(bins=[0, 1, np.inf])
    assert np.isnan(res.llr_pvalue)
    with pytest.warns(UserWarning, match=r"s\(x\) is not tested"):
        found = res.test_proportional()
    wider = iml.survreg(BOUNDS + "s(x) + z", data, "lognormal", scale_formula="~ z")
    assert np.isnan(found.pvalue["s(x)"])
    close(found.pvalue["z"], wider.pvalues["Log(scale):z"], 0, 0.05)


def test_defaults_that_would_simulate_give_way(data, res):
    assert res.prediction_interval(AT).method.item() == "profile"
    robust = iml.survreg(BOUNDS + "s(x)", data, "lognormal", robust=True)
    assert robust.forecast(1).method.item() == "wald"


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("s(x):z", {}, "stand alone"),
        ("s(x) * C(g)", {}, "stand alone"),
        ("I(s(x))", {}, "stand alone"),
        ("ridge(s(x), z)", {}, "stand alone"),
        ("offset(ridge(x))", {}, "stand alone"),
        ("(1 + ridge(x) | g)", {}, "stand alone"),
        ("s(x)", {"scale_formula": "~ s(x)"}, "stand alone"),
        ("z", {"cure_formula": "~ pspline(x)"}, "stand alone"),
        ("s(x)", {"threshold": True}, "estimated threshold"),
        ("s(x)", {"dist": "semiparametric"}, 'dist="spline"'),
        ("s(x) + x", {}, "holds a straight line"),
        ("s(x) + pspline(x)", {}, "holds a straight line"),
        ("s(x, z)", {}, "one column"),
        ("s(x, bs='tp')", {}, "Leave bs out"),
        ("s(g, bs='re')", {}, r"\(1 \| g\)"),
        ("s(x, 6)", {}, "k by name"),
        ("pspline(x, method='aic')", {}, r"use s\(x\)"),
        ("s(x, k=3)", {}, "4 or more"),
        ("s(x, k=1e9)", {}, "the limit is 5,000"),
        ("s(x, k=130)", {}, "smaller k"),
        ("s(x > 0.5)", {}, "3 distinct"),
        ("s(factor(g))", {}, "is a factor"),
        ("pspline(x, df=0)", {}, r"use s\(x\)"),
        ("pspline(x, theta=1)", {}, "below 1"),
        ("pspline(x, df=9, nterm=5)", {}, "Raise nterm"),
        ("pspline(g, df=5)", {}, "6 distinct values"),
        ("ridge(x, 5)", {}, "by name"),
        ("ridge(x, z, df=3)", {}, "at most 2"),
        ("ridge(x, theta=-1)", {}, "0 or more"),
        ("ridge(x, theta=1, df=1)", {}, "not both"),
        ("ridge(x, I(0 * z))", {}, "column 2 is constant"),
        ("ridge(x, x, theta=0)", {}, "collinear"),
    ],
)
def test_what_cannot_be_fitted_is_refused(right, options, message, data):
    with pytest.raises(ValueError, match=message):
        iml.survreg(BOUNDS + right, data, **options)


def test_survfit_has_no_smooths(data):
    with pytest.raises(ValueError, match="penalised terms"):
        iml.survfit(BOUNDS + "s(x)", data)


def test_the_study_covers_and_keeps_its_level():
    covered = [study.limits("Lognormal, non-detects: Wave", 300, x)["s, Wald"] for x in range(12)]
    assert np.mean(covered) > 0.88
    rejected = sum(study.level("Weibull, right-censored", 100, x)["s(x)"] for x in range(60))
    assert stats.binomtest(int(rejected), 60, 0.05).pvalue > 0.01
