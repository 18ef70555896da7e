"""Python's spellings keep their meaning beside R's, which are in calls/."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import intervalml as iml

from ..support import BOUNDS, REFERENCE, close

nan = np.nan


def values(term, data, **options):
    """The term's value in each row, or NaN where the row is left out."""
    rows = data.assign(y=np.arange(len(data)))
    model = iml.NormalModel.from_formula(f"y ~ 0 + I(1 * ({term}))", rows, eval_env=1, **options)
    found = np.full((len(data), model.exog.shape[1]), nan)
    found[model.endog[:, 0].astype(int)] = model.exog
    return found


TERMS = st.recursive(
    st.sampled_from(["x", "id", "g", "C(arm)", "log(time)"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+++-*:/"), inner)
        | st.builds("({} + {} + count)**2".format, inner, inner)
    ),
    max_leaves=5,
)


@given(st.sampled_from(["", "0 + ", "-1 + ", "1 + "]), TERMS, st.sampled_from(["", " - 1", " + 1"]))
def test_terms_combine_as_in_patsy(start, terms, end):
    data = pd.read_csv(REFERENCE / "simulated.csv").dropna(subset="x")
    right, log = start + terms + end, np.log  # noqa: F841
    if patsy.ModelDesc.from_formula(right).rhs_termlist:
        model, theirs = (
            iml.NormalModel.from_formula(BOUNDS + right, data),
            patsy.dmatrix(right, data),
        )
        assert model.exog_names[:-1] == theirs.design_info.column_names
        close(model.exog, theirs, 1e-12)


@pytest.mark.parametrize(
    "term",
    [
        "id & 4 > 0",
        "0 < id & 4",
        "id & mask == mask",
        "id | 1",
        "~(id > 4) & (arm == 1)",
        "id - id[0]",
        "id.isin(range(5))",
        "g.map({'a': 1, 'b': 4, 'c': 9})",
        "table[arm]",
        "g.str.upper() == 'A'",
        "np.column_stack([x, id])[:, 1]",
        "x.values.reshape(-1, 1)",
        "x - x.groupby(g).transform('mean')",
        "np.select([id < 3, id < 9], [1, 2], 5)",
        "scale(id, ddof=1) + center(x)",
        "bs(id, df=4, degree=2, lower_bound=-3, include_intercept=True)",
    ],
)
def test_sound_patsy_keeps_its_meaning(term, complete):
    mask, table = 6, np.array([0, 3.5, 7])  # noqa: F841
    close(values(term, complete), patsy.dmatrix(f"0 + I(1 * ({term}))", complete), 1e-9, 1e-12)


def test_lambdas_and_comprehensions_are_pythons(complete):
    want = complete.id.where(complete.id.between(4, 8), 0)
    close(values("id.apply(lambda v: v if v > 3 and v < 9 else 0)", complete), want)
    close(values("np.array([v * (3 < v < 9) for v in id])", complete), want)


def test_two_columns_of_bits_keep_their_meaning_with_a_warning(complete):
    with pytest.warns(UserWarning, match="bit by bit"):
        close(values("id & count > 0", complete), (complete.id & complete["count"]) > 0)


def filled(x):
    return x.fillna(9)


def isnatural(x):
    return (x > 0) * 1.0


def through_numpy(x):
    return np.where(np.asarray(x) > 0, 1.0, 0.0)


@pytest.mark.parametrize(
    ("term", "want"),
    [
        ("filled(x)", [1, 9, -1]),
        ("isnatural(x)", [1, nan, 0]),
        ("through_numpy(x)", [1, nan, 0]),
        ("x.gt(0)", [1, nan, 0]),
        ("x.apply(lambda v: 5 if v > 0 else 0)", [5, nan, 0]),
        ("np.where(x > 0, 2, 3)", [2, nan, 3]),
        ("np.where(np.isnan(x), 2, x)", [1, 2, -1]),
        ("np.nan_to_num(x) + (g == 'a')", [2, 0, nan]),
        ("(x > 0).fillna(True)", [1, 1, 0]),
        ("g.str.startswith('a')", [1, 0, nan]),
        ("g.fillna('a') == 'a'", [1, 0, 1]),
        ("np.select([x.isna(), x > 0], [7, 8], 9)", [8, 7, 9]),
    ],
)
def test_missingness_follows_the_values(term, want):
    close(values(term, pd.DataFrame({"x": [1, nan, -1], "g": ["a", "b", None]})), want)


@pytest.mark.parametrize("term", ["a * a", "np.square(a)", "a.pow(2)", "square(a)", "a^2"])
def test_integers_do_not_wrap(term):
    def square(x):
        return x * x

    close(values(term, pd.DataFrame({"a": [3, 2**40]})), [9, 2.0**80])


def test_long_identifiers_stay_apart_and_whole_levels_keep_their_names(complete):
    data = complete.assign(long=complete.id + 2**60)
    want = iml.survreg(BOUNDS + "C(id // 20) + cluster(id)", data)
    assert "C(id // 20)[T.1]" in want.params
    close(iml.survreg(BOUNDS + "C(id // 20) + cluster(long)", data).bse, want.bse)


@pytest.mark.parametrize(
    "term",
    ["x > x.median()", "x - np.mean(x)", "x / sd(x)", "poly(x, 2)", "cut(x, 3) == 'a' | x > 0"],
)
def test_summaries_follow_the_counts(term, complete):
    data = complete.assign(count=complete["count"] * (complete.id > 2))
    repeated, right = data.loc[data.index.repeat(data["count"])], f"I({term})"
    close(
        iml.survreg(BOUNDS + right, data, weights="count").params,
        iml.survreg(BOUNDS + right, repeated).params,
    )


def test_other_uses_of_a_whole_column_say_what_they_cannot_do(complete):
    with pytest.raises(iml.DataError, match="whole column"):
        iml.survreg(BOUNDS + "x.rank()", complete).predict({"x": 1})
    with pytest.warns(UserWarning, match="each row once"):
        iml.survreg(BOUNDS + "x.rank()", complete, weights="count")


@pytest.mark.parametrize(
    ("right", "message", "advice", "meant"),
    [
        ("shape(g)", "not defined", "strata(g)", "strata(g)"),
        ("s(x, by=g)", "one column", "ns(x, df=4) * g", "ns(x, 4) * g"),
        ("as.numeric(dose)", "factor of numbers", "as.numeric(as.character(dose))", "I(10 * arm)"),
        ("I(g & x > 0)", "is text", "g == 'a'", "I(g.isin(['a']))"),
    ],
)
def test_advice_leads_to_the_model_that_was_meant(right, message, advice, meant, complete):
    data = complete.assign(dose=pd.Categorical(10 * complete.arm)).sort_values("g")
    with pytest.raises(ValueError, match=message) as caught:
        iml.survreg(BOUNDS + right, data)
    assert advice in str(caught.value)
    close(iml.survreg(BOUNDS + advice, data).bse, iml.survreg(BOUNDS + meant, data).bse)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Interval(sqrt(lower - 1), upper) ~ 1", "not a number"),
        ("Interval(np.log(time - 3), upper) ~ 1", "not a number"),
        ("Censored(time, arm == 1) ~ 1", "True and False"),
        ("Interval(time, arm == 1) ~ 1", "True and False"),
        ("time ~ I(log(x) > 0)", "undefined"),
        ("time ~ I(id == c(1, 2))", "%in%"),
        ("time ~ I(x > 0 && id > 1)", r"use & or \|"),
        ("time ~ I(x > quantile(x)[2])", "counts from 1"),
        ("time ~ C(g, contr.sum)", r"C\(x, Sum\)"),
        ("time ~ nowhere$x", "write x"),
        ("time ~ relevel(g, 'z')", "no level 'z'"),
        ("time ~ poly(arm, 2)", "2 distinct"),
        ("time ~ factor(g) + I(factor(g) + 1)", "is a factor"),
        ("time ~ g + I(g == 'a')", "collinear"),
    ],
)
def test_what_has_no_meaning_is_refused(formula, message, complete):
    with pytest.raises(ValueError, match=message):
        iml.survreg(formula, complete, "normal")


def test_limits_of_0_and_1_may_be_flags(complete):
    with pytest.warns(UserWarning, match="flag"):
        iml.survreg("Censored(time, arm - 1) ~ 1", complete, "normal")


@pytest.mark.parametrize("limit", [0.1, np.float32(0.1), float(np.float32(0.1))])
@pytest.mark.parametrize("side", ["left", "right"])
def test_a_float32_value_at_its_limit_is_censored(side, limit):
    y = np.float32([0.1, 0.3 if side == "left" else 0.05])
    bounds = iml.NormalModel.from_formula(f"Censored(y, {side}=limit) ~ 1", {"y": y}).endog
    assert np.isinf(bounds).sum(axis=1).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("start", "end"),
    [
        (["2020-01-31", "2020/2/1"], ["2020-02-03", "2020-03-01 00:00"]),
        (["31/01/2020", "01/02/2020"], ["03/02/2020", "01/03/2020"]),
        (["1/31/20", "2/1/20"], ["2/3/20", "3/1/20"]),
        (["31-Jan-2020", "Feb 1, 2020"], ["3 February 2020", "01MAR2020"]),
    ],
)
def test_dates_as_text(start, end):
    model = iml.NormalModel.from_formula("Surv(end - start) ~ 1", {"start": start, "end": end})
    close(model.endog[:, 0], [3, 29])


def test_ambiguous_dates_say_how_to_settle_them():
    data = {"start": ["01/02/2020"], "end": ["03/02/2020"]}
    with pytest.raises(iml.DataError, match='either way round.*format="%d/%m/%Y"'):
        iml.NormalModel.from_formula("Surv(end - start) ~ 1", data)
    left = 'Surv(as.Date(end, format="%d/%m/%Y") - as.Date(start, "%d/%m/%Y"))'
    close(iml.NormalModel.from_formula(left + " ~ 1", data).endog, [2, 2])


@pytest.mark.parametrize("empty", [("a", 1), ("b", 1), ("a", 2), ("c", 2)])
@pytest.mark.parametrize("right", ["g * C(arm)", "g / C(arm)", "0 + g:C(arm)"])
def test_an_empty_cell_is_left_out_and_gets_no_prediction(right, empty, complete):
    data = complete[(complete.g != empty[0]) | (complete.arm != empty[1])]
    res = pickle.loads(pickle.dumps(iml.survreg("time ~ " + right, data, "normal")))
    means = data.groupby(["g", "arm"]).time.transform("mean")
    close(res.predict(data), means)
    assert len(res.params) == 6
    assert "a combination of levels has no rows" in str(res.summary())
    close(res.anova().df.sum(), 4)
    assert res.wald_test_terms().table.df_constraint.sum() == 5
    with pytest.warns(UserWarning, match="combination of levels in row 0"):
        assert res.predict({"g": empty[0], "arm": empty[1]}).isna().all()


def test_slopes_within_cells_of_which_one_is_empty(complete):
    data = complete[(complete.g != "a") | (complete.arm != 1)]
    res = iml.survreg("time ~ g * C(arm) * poly(x, 2)", data, "normal")
    close(res.llf, iml.survreg("time ~ paste(g, arm) * poly(x, 2)", data, "normal").llf)


def test_an_interaction_with_strata_is_a_fit_of_each(complete):
    res = iml.survreg(BOUNDS + "g + x * strata(g)", complete)
    close(res.llf, sum(iml.survreg(BOUNDS + "x", rows).llf for _, rows in complete.groupby("g")))


def test_keywords_of_survreg(complete):
    want = iml.survreg(BOUNDS + "x + cluster(id)", complete, "t", df=7)
    for cluster in "id", complete.id[::-1], complete.id.tolist():
        res = iml.survreg(
            BOUNDS + "x", complete, "t", cluster=cluster, parms=7, init=[5, 0], scale=0
        )
        close(res.bse, want.bse)
    with pytest.warns(Warning, match="did not converge"):
        iml.survreg(BOUNDS + "x", complete, init=[9, 9], maxiter=1)
    y = np.log(complete.time)
    close(
        iml.survreg("time ~ 1", complete, "lnorm").llf,
        stats.norm.logpdf(y, y.mean(), y.std(ddof=0)).sum() - y.sum(),
    )
    with pytest.raises(ValueError, match="gamma has a shape"):
        iml.survreg("time ~ 1", complete, "gamma", scale=1)


def test_a_design_past_the_limit_is_refused_by_name():
    data = {"y": np.arange(6000.0), "code": [f"S{at}" for at in range(6000)]}
    with pytest.raises(iml.DataError, match="5,999 of them for code"):
        iml.survreg("y ~ 1", data, "normal", scale_formula="~ code")
    with pytest.raises(iml.NoMaximumError, match="If code is an identifier"):
        iml.survreg("y ~ code", data, "normal")


def test_a_whole_frame_in_a_term_costs_no_rows_for_its_other_columns(sim):
    want = sim.id - sim.groupby("g").id.transform("mean")
    close(values("id - sim.groupby('g')['id'].transform('mean')", sim), want)
    close(values("sim[['x', 'id']].max(axis=1)", sim), np.fmax(sim.x, sim.id))


@pytest.mark.parametrize(
    "upper",
    [
        "np.nanmin([b, c], axis=0)",
        "np.where(c > 0, c, b)",
        "c.apply(lambda v: 9 if pd.isna(v) else v)",
    ],
)
def test_a_computed_bound_is_no_open_end(upper):
    data = {"a": [1, 2], "b": [9, 9], "c": [3, nan]}
    close(iml.NormalModel.from_formula(f"Interval(a, {upper}) ~ 1", data).endog, [1, 3, 2, 9])


def test_a_summary_can_be_a_limit():
    model = iml.NormalModel.from_formula("Censored(y, min(y), y.max()) ~ 1", {"y": [1, 2, 3]})
    close(model.endog, [-np.inf, 1, 2, 2, 3, np.inf])


def test_truths_with_a_gap_in_a_list_are_a_factor():
    data = {"y": [1, 2, 4, 3, 7], "b": [True, False, nan, True, False]}
    assert "b[T.True]" in iml.survreg("y ~ b", data).params
