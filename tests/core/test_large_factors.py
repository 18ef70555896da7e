"""A factor with many levels is kept as codes, and gives what its columns would give."""

import io
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import intervalml as iml

from ..support import BOUNDS, close, triple

LEVELS = 105


def make_sites(levels=LEVELS, size=8):
    """Half of the values are exact, and the rest rounded down or right-censored."""
    rng = np.random.default_rng(levels)
    site, x = rng.permutation(levels * size) % levels, rng.normal(size=levels * size)
    y = 0.1 + np.exp(1.5 + 0.3 * x + 0.3 * np.sin(site)) * rng.weibull(2.5, len(x))
    is_exact, is_open = rng.random(len(x)) < 0.5, y > 9
    lower = np.where(is_open, 9, np.where(is_exact, y, np.floor(y)))
    upper = np.where(is_open, np.inf, np.where(is_exact, y, np.floor(y) + 1))
    others = {"n": rng.integers(1, 4, len(x)), "entry": 0.2 * lower * rng.random(len(x))}
    labels = [f"s{at:05}" for at in site]
    return pd.DataFrame({"lower": lower, "upper": upper, "x": x, "site": labels, **others})


SITES = make_sites()
AT = {"x": [0.5], "site": ["s00007"]}


def columns_of(data):
    levels = pd.get_dummies(data["site"], drop_first=True, dtype=float)
    return np.column_stack([np.ones(len(data)), levels, data["x"]])


def both(data, dist="weibull", cov_type="nonrobust", formula_only=None, **options):
    """The fit from the formula, and that from its columns as an array."""
    cls = {**iml.models.DISTRIBUTIONS, "spline": iml.SplineModel}[dist]
    own = {key: x for key, x in options.items() if key != "exog_scale"}
    coded = cls.from_formula(BOUNDS + "site + x", data, **own, **formula_only or {})
    plain = cls(data[["lower", "upper"]].to_numpy(), columns_of(data), **options)
    return coded.fit(cov_type=cov_type), plain.fit(cov_type=cov_type)


OPTIONS = {
    "plain": {},
    "lognormal with counts": {"dist": "lognormal", "weights": SITES.n.to_numpy()},
    "gamma with an offset": {"dist": "gamma", "offset": SITES.entry.to_numpy()},
    "fixed scale": {"scale": 0.5},
    "truncated": {"truncation": (SITES.entry.to_numpy(), None)},
    "scale covariate": {
        "formula_only": {"scale_formula": "~ x"},
        "exog_scale": columns_of(SITES)[:, [0, -1]],
    },
    "spline": {"dist": "spline"},
    "sandwich": {"cov_type": "HC0"},
}


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_codes_give_the_fit_of_the_columns(options):
    coded, plain = both(SITES, **options)
    close(coded.llf, plain.llf, 1e-10)
    close(coded.params, plain.params, 1e-6, 1e-7)
    close(coded.cov_params(), plain.cov_params(), 1e-4, 1e-8)
    close(coded.bse, plain.bse, 1e-5)
    close(coded.model.exog, plain.model.exog, 0)
    row = columns_of(SITES)[:1] * 0
    row[0, [0, 7, -1]] = 1, 1, 0.5
    extra = {"offset": [0.1]} if "offset" in options else {}
    scale = {"exog_scale": [[1, 0.5]]} if "exog_scale" in options else {}
    close(triple(coded.mean(AT, **extra)), triple(plain.mean(row, **extra, **scale)), 1e-5)


def test_a_one_way_layout_past_the_limit_of_columns_has_its_closed_forms():
    levels, size = 6000, 3
    y = np.random.default_rng(1).normal(size=(levels, size))
    data = pd.DataFrame({"y": y.ravel(), "site": np.arange(levels).repeat(size)})
    res = iml.survreg("y ~ C(site)", data.sample(frac=1, random_state=1), "normal")
    means, variance = y.mean(axis=1), y.var(axis=1).mean()
    close(res.params, [means[0], *(means[1:] - means[0]), np.log(variance) / 2], 1e-8, 1e-10)
    error = np.sqrt(2 * variance / size)
    close(res.bse.iloc[1:-1], np.full(levels - 1, error))
    close(res.t_test("C(site)[T.5] = C(site)[T.9]").sd, error)
    close(res.fittedvalues.sort_index(), means.repeat(size), 1e-8, 1e-10)
    half = error * np.sqrt(y.size * np.expm1(stats.chi2.ppf(0.95, 1) / y.size))
    close(res.profile("C(site)[T.5]").conf_int(), means[5] - means[0] + np.r_[-half, half])
    pair = {"exog": {"site": [5]}, "versus": {"site": [0]}}
    close(triple(res.contrast("mean", **pair)), means[5] - means[0] + np.r_[0, -half, half])
    assert "C(site) (5,999 terms)" in str(pickle.loads(pickle.dumps(res)).summary())
    with pytest.raises(iml.DataError, match="6,001 x 6,001"):
        res.cov_params()
    assert not hasattr(res, "normalized_cov_params")
    with pytest.raises(iml.DataError, match="limit is 5,000 columns"):
        iml.survreg("np.exp(y) ~ C(site)", data, "semiparametric")


def test_memory_is_linear_in_the_levels():
    def peak(levels):
        data = make_sites(levels)
        tracemalloc.start()
        str(iml.survreg(BOUNDS + "x + site", data).summary())
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(4000) < 5 * peak(1000)


@pytest.mark.parametrize("never_fail", [["s00000"], ["s00003", "s00050"]])
def test_levels_that_run_away_leave_the_others_as_they_are(never_fail):
    data = SITES.copy()
    is_lost = data["site"].isin(never_fail)
    data.loc[is_lost, ["lower", "upper"]] = 9, np.inf
    with pytest.warns(iml.SeparationWarning):
        res = iml.survreg(BOUNDS + "site + x", data)
    rest = iml.survreg(BOUNDS + "site + x", data[~is_lost])
    close(res.llf, rest.llf, 1e-9)
    close(res.bse["x"], rest.bse["x"])
    close(triple(res.quantile(0.1, AT)), triple(rest.quantile(0.1, AT)), 1e-5)
    assert res.mean({"x": [0], "site": never_fail[:1]}, method="wald").estimate.item() == np.inf


@pytest.mark.parametrize(
    ("right", "first"),
    [
        ("C(site, Treatment('s00070'))", "s00070"),
        ("C(site, Treatment(-1))", "s00104"),
        ("relevel(factor(site), 's00002')", "s00002"),
        ("0 + site", None),
        ("C(site, Sum)", None),
    ],
)
def test_other_codings_are_the_same_model(right, first):
    res, usual = (iml.survreg(BOUNDS + f"x + {each}", SITES) for each in (right, "site"))
    close(res.llf, usual.llf, 1e-10)
    close(res.quantile(0.5, AT).iloc[:, :4], usual.quantile(0.5, AT).iloc[:, :4], 1e-6)
    if first is not None:
        close(res.params["Intercept"], usual.predict({"x": [0], "site": [first]}, "linear"))
        assert not any(name.endswith(f"[T.{first}]") for name in res.params.index)


def test_a_missing_level_has_no_prediction_and_an_unknown_one_is_refused():
    res = iml.survreg(BOUNDS + "site", SITES.astype({"site": "string"}))
    assert np.isnan(res.predict({"site": ["s00001", None]})).tolist() == [False, True]
    with pytest.raises(iml.DataError, match="elsewhere"):
        res.predict({"site": ["elsewhere"]})


def test_a_covariate_that_is_constant_within_the_levels_is_named():
    data = SITES.assign(depth=SITES["site"].str[-2:].astype(float))
    with pytest.raises(iml.DataError, match="depth"):
        iml.survreg(BOUNDS + "site + depth", data)


def test_users_get_arrays():
    for got, want in zip(
        *([x.exog, x.score_obsv, x.hessv, x.covjhj] for x in both(SITES)), strict=True
    ):
        assert type(got) is np.ndarray
        close(got, want, 1e-5, 1e-7)


def test_cluster_errors():
    groups = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(len(SITES)) % 200}}
    coded, plain = (each.model.fit(**groups) for each in both(SITES))
    close(coded.bse, plain.bse, 1e-6)


def test_partitions_give_the_same_fit():
    dask = pytest.importorskip("dask.dataframe")
    data = SITES.sort_values("site")
    res, whole = (iml.survreg(BOUNDS + "x + site", x) for x in (dask.from_pandas(data, 3), data))
    close(res.params, whole.params, 1e-7, 1e-9)
    close(res.bse, whole.bse)


@pytest.mark.parametrize("at", ["overall", "mean"])
def test_margins_are_differences_of_predictions(at):
    res = iml.survreg(BOUNDS + "x + site", SITES, weights="n")
    found = res.get_margeff(at).summary_frame()
    rows = SITES.assign(x=np.average(SITES.x, weights=SITES.n)) if at == "mean" else SITES
    means = [
        np.average(res.predict(rows.assign(site=x)), weights=SITES.n) for x in ("s00000", "s00090")
    ]
    close(found.loc["site[T.s00090]", "dy/dx"], means[1] - means[0])
    if at == "overall":
        ask = {"exog": {"site": "s00090"}, "versus": {"site": "s00000"}, "method": "wald"}
        close(
            found.loc["site[T.s00090]", "Std. Err."], res.contrast("mean", **ask, average=True).se
        )


def test_the_summary_and_the_report_fold_the_factor():
    data = SITES.rename(columns={"site": "a<b"})
    res = iml.survreg(BOUNDS + "x + `a<b`", data, "spline")
    summary = res.summary(ci="wald")
    for text in summary.as_text(), summary.as_markdown(), summary.as_latex(), summary.as_html():
        assert text.count("(104 terms)") == 2  # among the coefficients, and the hazard ratios
        assert "s00007" not in text
    assert "a<b" not in summary.as_html()
    assert len(summary.as_frame()) == len(res.params) == summary.as_csv().count("\n") - 1
    assert "s00007" in str(res.summary("statsmodels"))
    iml.survreg(BOUNDS + "x + site", SITES).report(page := io.StringIO())
    assert "site has too many levels for their effects to be listed." in page.getvalue()
