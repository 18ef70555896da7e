"""Scores of new rows, and cross-validation."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import intervalml as iml
from intervalml.cli import main

from ..core import composed
from ..support import BOUNDS, FAMILIES, close, row_loglike

SURV = "Surv(time, status) ~ "
TRAINING, HELD_OUT = (composed.sample(np.random.default_rng(seed)) for seed in (3, 4))


def weibull_scores(res, data, location):
    return row_loglike("weibull", data.lower, data.upper, location, res.scale)


@pytest.mark.parametrize("dist", FAMILIES)
def test_a_score_is_the_log_likelihood_of_a_new_row(sim, dist):
    res = iml.survreg(BOUNDS + "x + offset(arm / 9)", sim[:80], dist, weights="count")
    new = sim[40:].sort_values("dose.mg").convert_dtypes()
    plain = sim.loc[new.index]
    location = res.params["Intercept"] + res.params["x"] * plain.x + plain.arm / 9
    found = res.log_score(new)
    close(found, row_loglike(dist, plain.lower, plain.upper, location, res.scale))
    assert found.index.equals(new.index)
    assert found.isna().sum() == 1


@pytest.mark.parametrize("parts", [*zip(composed.PARTS), *composed.COMBINATIONS], ids="-".join)
def test_every_model_scores_a_row_as_one_of_a_new_group(parts):
    res = composed.model_of(TRAINING, parts).fit()
    new = HELD_OUT[:25]
    want = [composed.loglike(res.params, new[at : at + 1]) for at in range(len(new))]
    close(res.log_score(new.drop(columns="g")), want, 1e-6)


@pytest.mark.parametrize("effects", ["(1 + x | g)", "(1 | g/h)"])
def test_two_effects_are_both_integrated_out(effects):
    data = TRAINING.assign(h=np.arange(len(TRAINING)) // 2 % 2)
    res = iml.survreg(f"{BOUNDS}x + {effects}", data.replace({"upper": {np.inf: 99}}), "lognormal")
    law, new = res.get_distribution(HELD_OUT), HELD_OUT
    want = np.where(
        new.lower == new.upper, law.pdf(new.lower), law.sf(new.lower) - law.sf(new.upper)
    )
    close(res.log_score(new), np.log(want))


@given(st.permutations(range(20)), st.integers(1, 20))
def test_a_score_does_not_depend_on_the_other_new_rows(order, size):
    rows = HELD_OUT.iloc[order[:size]]
    close(LEARNT.log_score(rows), LEARNT_SCORES[rows.index], 1e-12)


LEARNT = iml.survreg(BOUNDS + "ns(g, 2) + center(x) + cut(g, 3) + scale(g):x", TRAINING)
LEARNT_SCORES = LEARNT.log_score(HELD_OUT)


def test_event_codes_keep_their_fitted_meaning(complete):
    """Alone, a status of 1 would be a failure. Beside 2 it is a survivor."""
    res = iml.survreg(SURV + "1", complete)
    survivors = complete[complete.status == 1]
    want = -((survivors.time / np.exp(res.params["Intercept"])) ** (1 / res.scale))
    close(res.log_score(survivors), want)
    close(pickle.loads(pickle.dumps(res)).log_score(survivors), want)
    with pytest.raises(iml.DataError, match="event code.*status is 2 for a failure"):
        res.log_score({"time": [3], "status": [0]})


def test_text_keeps_its_fitted_decimal_mark_and_unit():
    res = iml.survreg("y ~ 1", {"y": ["0,8 mg/L", "<0,2 mg/L", "1,35 mg/L", "2,1 mg/L"]}, "normal")
    law = stats.norm(res.params["Intercept"], res.scale)
    close(res.log_score({"y": ["1,200"]}), np.log(law.cdf(1.2005) - law.cdf(1.1995)))
    with pytest.raises(iml.DataError, match='fitted ones were in mg/L.*to="mg/L"'):
        res.log_score({"y": ["800 ug/L"]})


def test_text_and_numbers_do_not_stand_for_one_another():
    text, numbers = ["0.8", "<0.2", "0.45", "1.3"], [0.8, 0.2, 0.45, 1.3]
    with pytest.raises(iml.DataError, match="Floats have lost the digits"):
        iml.survreg("y ~ 1", {"y": text}).log_score({"y": numbers})
    with pytest.raises(iml.DataError, match="Give the new as text too"):
        iml.WeibullModel(text).fit().log_score(numbers)
    with pytest.raises(iml.DataError, match=r'fitted as numbers.*Reported\(y, rounding="none"\)'):
        iml.survreg("y ~ 1", {"y": numbers}).log_score({"y": text})
    res = iml.survreg('Reported(y, rounding="none") ~ 1', {"y": numbers}, "normal")
    law = stats.norm(np.mean(numbers), np.std(numbers))
    close(res.log_score({"y": text[:2]}), [law.logpdf(0.8), law.logcdf(0.2)])


def test_a_response_keeps_what_it_learnt():
    data = pd.DataFrame({"y": [1, 1, 2.5, 3, 4.2, 6]})
    res = iml.survreg("Censored(y, left=min(y)) ~ 1", data, "normal")
    close(res.log_score(data[2:]), stats.norm.logpdf(data.y[2:], res.params.iloc[0], res.scale))


def test_a_response_from_outside_the_data_is_not_taken_for_the_new_one(complete):
    life = complete.time.to_numpy()
    res = iml.survreg("Surv(life, status) ~ x", complete)
    with pytest.raises(iml.DataError, match="no column 'life'"):
        res.log_score(complete)
    close(res.log_score(complete.assign(life=life)).sum(), res.llf)
    close(res.log_score().sum(), res.llf)


def test_a_fit_is_saved_without_a_response_that_needs_a_function(complete):
    def halved(x):
        return x / 2

    opened = pickle.loads(pickle.dumps(iml.survreg("Surv(halved(time), status) ~ x", complete)))
    with pytest.raises(ValueError, match="Fit the model again"):
        opened.log_score(complete)


def test_a_fit_without_its_rows_scores_others(complete):
    res = iml.survreg(BOUNDS + "x", complete)
    res.remove_data()
    close(pickle.loads(pickle.dumps(res)).log_score(complete).sum(), res.llf)


def test_truncation_and_arrays(complete):
    data = complete.assign(entry=complete.time / 9, lower=complete.lower.fillna(complete.time / 9))
    res = iml.survreg(BOUNDS + "x", data, truncation=("entry", None))
    location = res.predict(data, "linear")
    seen = row_loglike("weibull", data.entry, np.full(len(data), np.inf), location, res.scale)
    want = weibull_scores(res, data, location) - seen
    close(res.log_score(data), want)

    with pytest.raises(ValueError, match="no use for offset="):
        res.log_score(data, offset=data.x)

    by_arrays = iml.survreg(BOUNDS + "x", data, truncation=(data.entry, None), offset=0 * data.x)
    with pytest.raises(ValueError, match=r"give truncation=\(lower, upper\)"):
        by_arrays.log_score(data, offset=0)
    with pytest.raises(ValueError, match="needs offset="):
        by_arrays.log_score(data, truncation=(data.entry, None))
    close(by_arrays.log_score(data[::-1], truncation=(data.entry, None), offset=0), want[::-1])

    bounds, exog = data[["lower", "upper"]].to_numpy(), np.column_stack([data.x**0, data.x])
    plain = iml.WeibullModel(bounds, exog, truncation=(data.entry.to_numpy(), None)).fit()
    found = plain.log_score(bounds[:9], exog=exog[:9], truncation=(data.entry.to_numpy()[:9], None))
    close(found, want[:9])
    assert isinstance(found, np.ndarray)
    close(iml.NormalModel([1, 3]).fit().log_score([2, 5]), stats.norm.logpdf([2, 5], 2))


def test_a_new_study_has_an_effect_of_its_own():
    middle = np.array([3.0, 4, 9, 12, 5, 16])
    studies = pd.DataFrame({"study": range(6), "q1": middle / 1.3, "q3": middle * 1.4})
    res = iml.survreg("Range(n=21, q1=q1, q3=q3) ~ (1 | study)", studies, "lognormal")
    mu, _, sd = res.params

    def given_effect(shift):
        law = stats.lognorm(res.scale, scale=np.exp(mu + shift))
        between = law.cdf(4) ** 5 * (law.cdf(7) - law.cdf(4)) ** 9 * law.sf(7) ** 5
        return between * law.pdf(4) * law.pdf(7) * stats.norm.pdf(shift, 0, sd)

    want = np.log(integrate.quad(given_effect, -1.5, 1, epsabs=0)[0])
    close(res.log_score({"q1": [4], "q3": [7]}), want)


def test_a_value_below_the_threshold_is_impossible(rng):
    values = 5 + 3 * rng.weibull(2.5, 200)
    res = iml.survreg(BOUNDS + "1", {"lower": values, "upper": values}, threshold=True)
    mu, log_scale, threshold = res.params
    law = stats.weibull_min(np.exp(-log_scale), threshold, np.exp(mu))
    new = {
        "lower": [1, 1, 1, 1, 7, threshold + 0.01],
        "upper": [1, 2, 7, np.inf, 7, threshold + 0.01],
    }
    want = [-np.inf, -np.inf, law.logcdf(7), 0, *law.logpdf(new["upper"][4:])]
    close(res.log_score(new), want, atol=1e-12)


def test_a_score_is_its_limit_where_a_term_runs_away(non_detects):
    with pytest.warns(iml.SeparationWarning):
        res = iml.survreg(BOUNDS + "site", non_detects, "lognormal")
    new = {"lower": [0, 0, 0.3, 1, 1], "upper": [0.5, 1e-9, 0.3, 2, np.inf], "site": "B"}
    close(res.log_score(new), [0, 0, -np.inf, -np.inf, -np.inf], atol=1e-6)
    close(res.log_score(non_detects).sum(), res.llf)


def test_a_score_with_no_limit_is_nan():
    """A's survivors are explained by a long life or by a cured share, and the fit cannot tell."""
    data = {"t": [1.7, 3, 3.1, 3.1, 3.1], "g": list("bbaaa")}
    with pytest.warns(iml.SeparationWarning):
        res = iml.survreg("Surv(t, t < 3.1) ~ g", data, "lognormal", cure=True)
    with pytest.warns(UserWarning, match="does not determine the log score of row 1"):
        found = res.log_score({"t": [2, 2], "g": ["b", "a"]})
    assert list(found.isna()) == [False, True]


def test_bad_new_rows_are_named(sim):
    res = iml.survreg(BOUNDS + "g", sim)
    new = pd.DataFrame({"lower": 1, "upper": 2, "g": "a"}, ["p", "q"])
    with pytest.raises(iml.DataError, match="above the upper bound in row q"):
        res.log_score(new.assign(lower=[1, 3]))
    with pytest.raises(iml.DataError, match="'z'.* row q"):
        res.log_score(new.assign(g=["a", "z"]))
    with pytest.raises(iml.DataError, match="no rows"):
        res.log_score(new[:0])
    assert res.log_score(new.assign(g=None)).isna().all()
    with pytest.raises(ValueError, match="does not support log_score"):
        iml.survreg(BOUNDS + "g", sim, "semiparametric").log_score(new)


def harrell(scores, data, weights):
    lower, upper = data.lower.fillna(0).to_numpy(), data.upper.fillna(np.inf).to_numpy()
    pairs = (upper[:, None] < lower) * np.outer(weights, weights)
    return (pairs * (np.sign(scores - scores[:, None]) + 1) / 2).sum() / pairs.sum()


@pytest.mark.parametrize("dist", ["weibull", "spline", "semiparametric"])
def test_the_concordance_of_new_rows(sim, dist):
    res = iml.survreg(BOUNDS + "x + g", sim[:60], dist, weights="count")
    new = sim[60:]
    scores = res.predict(new, "linear").to_numpy()
    close(res.concordance(new), harrell(scores, new, new["count"]))
    close(res.concordance(new.drop(columns="count")), harrell(scores, new, np.ones(60)))
    close(res.concordance(new, weights="arm"), harrell(scores, new, new.arm))
    with pytest.warns(UserWarning, match="2 of the 60 new rows have a missing value"):
        close(res.concordance(sim[:60]), res.concordance())


def by_hand(formula, data, folds, dist, **options):
    scores = [
        iml.survreg(formula, data.drop(own.index), dist, **options).log_score(own)
        for _, own in data.groupby(folds)
    ]
    return pd.concat(scores).mean()


@pytest.mark.parametrize("dist", ["weibull", "spline"])
def test_each_fold_learns_its_own_knots(sim, dist):
    data, formula = sim[:40].sample(frac=1, random_state=0), SURV + "ns(x, 2)"
    found = iml.compare(formula, data, [dist], cv=39)
    close(found.log_score, by_hand(formula, data, data.index, dist))


@pytest.mark.parametrize("term", ["cluster(g)", "(1 | g)"])
def test_groups_are_kept_whole(term):
    formula = f"{BOUNDS}x + {term}"
    found = iml.compare(formula, TRAINING, ["lognormal"], cv=10)
    close(found.log_score, by_hand(formula, TRAINING, "g", "lognormal"))
    with pytest.raises(iml.DataError, match="more than the 10 independent units.*cv=10"):
        iml.compare(formula, TRAINING, ["lognormal"], cv=11)


def test_counts_are_dealt_as_the_repeated_rows_would_be(sim):
    data = sim.assign(count=sim["count"] - 1).sample(frac=1, random_state=0)
    options = {"dists": ["weibull", "normal"], "cv": 4, "subset": "arm == 2", "offset": "x"}
    repeated = data.loc[data.index.repeat(data["count"])]
    found = iml.compare(BOUNDS + "g", data, weights="count", **options)
    close(found.log_score, iml.compare(BOUNDS + "g", repeated, **options).log_score)
    options["offset"] = data.x.to_numpy()
    close(
        found.log_score, iml.compare(BOUNDS + "g", data, weights=data["count"], **options).log_score
    )


def test_the_folds_follow_rng_and_are_the_same_for_all_families(sim):
    def scores(**options):
        return iml.compare(BOUNDS + "x", sim, ["normal", "gaussian"], cv=5, **options).log_score

    assert scores().equals(scores())
    assert scores(rng=np.random.default_rng(1)).nunique() == 1
    assert scores(rng=1).iloc[0] != scores(rng=2).iloc[0]


@pytest.mark.parametrize(
    ("change", "score", "reason"),
    [
        ({"site": list("AAAABBBC")}, np.nan, "could not be scored.*'C'.* row 7"),
        ({"site": list("AAAABBBB")}, -np.inf, "takes row 4 to be impossible"),
        ({"site": list("AAAAAAAB")}, np.nan, "could not be fitted.*only the level 'A'"),
    ],
)
def test_a_fold_with_no_score_is_reported(non_detects, change, score, reason):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = iml.compare(BOUNDS + "site", non_detects.assign(**change), ["lognormal"], cv=8)
    close(found.log_score, score)
    assert found.reason.str.match(rf"Fold \d of 8.*{reason}").all()
    assert found.aic.notna().all()
    assert any("lognormal: no finite log_score" in str(each.message) for each in caught)


def test_what_cv_refuses(sim):
    for options, message in [
        ({"cv": 1}, "at least 2"),
        ({"rng": 1}, "goes with cv"),
        ({"cv": 3, "dists": ["semiparametric"]}, "does not support cv"),
        ({"cv": 3, "dists": ["weibull"], "weights": 1e6}, "cv= deals out at most"),
    ]:
        with pytest.raises(ValueError, match=message):
            iml.compare(BOUNDS + "x", sim, **options)


def test_the_command(cosmesis, capsys):
    assert (
        main(["compare", "cosmesis", BOUNDS + "treatment", "--dist", "weibull", "--cv", "95"]) == 0
    )
    want = by_hand(BOUNDS + "treatment", cosmesis, cosmesis.index, "weibull")
    assert f"{want:.4f}" in capsys.readouterr().out
