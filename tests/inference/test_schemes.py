import ast
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import intervalml as iml
from intervalml._inference.simulation import choosing, resemblance
from intervalml._inference.simulation.schemes import Limits

from ..studies import scheme_check
from ..studies.scheme_check import FIELD
from ..support import close, fit_bounds

inf = np.inf
ENDS = ["lower", "upper"]
CALL = "Interval(lower, upper) ~ 1"


def shares(lower, upper):
    """Of exact, left-censored and right-censored rows."""
    return [np.mean(lower == upper), np.mean(lower == 0), np.mean(upper == inf)]


@pytest.mark.parametrize("has_covariate", [False, True])
@pytest.mark.parametrize("design", FIELD)
def test_field_data_are_simulated_as_they_were_seen(rng, design, has_covariate):
    x = rng.normal(size=1500) * has_covariate
    bounds = FIELD[design](rng, rng.weibull(1.3, 1500) * np.exp(0.3 * x))
    exog = np.column_stack([np.ones(1500), x]) if has_covariate else None
    drawn = pd.concat(iml.WeibullModel(bounds, exog).fit().simulate(10, rng=rng))
    assert drawn.upper[drawn.upper < inf].max() <= bounds[bounds < inf].max() + 1e-9
    close(shares(drawn.lower, drawn.upper), shares(*bounds.T), atol=0.015)


def quarterly(cdf, shipped):
    """Lots that are 1 to 8 quarters old, with the returns that a law expects."""
    rows = []
    for age in range(1, 9):
        returned = np.round(shipped * cdf(np.arange(age + 1)))
        rows += [(k, k + 1, age, n) for k, n in enumerate(np.diff(returned))]
        rows.append((age, inf, age, shipped - returned[-1]))
    return pd.DataFrame(rows, columns=[*ENDS, "age", "n"])


def test_a_table_of_returns_has_the_limits_of_its_true_scheme():
    table = quarterly(stats.weibull_min(1.1, scale=70).cdf, 60)
    true = {"cuts": range(1, 9), "right": "age"}
    want = iml.survreg(CALL, table, weights="n").cdf(20, method="adjusted", scheme=true)
    for data in table, table.loc[table.index.repeat(table.n)].assign(n=1).reset_index():
        found = iml.survreg(CALL, data, weights="n").cdf(20, method="adjusted")
        close(found[ENDS], want[ENDS], 0.01)


@pytest.mark.parametrize("dist", ["weibull", "exponential", "lognormal"])
def test_a_wrong_family_is_rejected_and_not_blamed_on_the_scheme(dist):
    table = quarterly(lambda t: 0.02 * (t > 0) + 0.1 * (t / 8) ** 7, 2000)
    res = iml.survreg(CALL, table, dist, weights="n")
    assert (res.gof(reps=39).pvalue <= 0.025).all()
    counts = res.expected_counts()
    close(counts.observed, table[table.upper < inf].groupby("upper").n.sum())


def test_a_last_failure_is_not_followed_for_ever():
    age = np.linspace(5, 100, 60)
    failed = np.isin(np.arange(60), [20, 35, 50, 59])
    drawn = pd.concat(fit_bounds(age, np.where(failed, age, inf)).simulate(30, rng=1))
    assert drawn.lower.max() == 100


def test_a_few_values_with_mixed_digits_keep_their_detection_limits():
    written = ["<0.2", "<0.2", "<0.6", "<0.6", "0.71", "0.95", "1.8", "3.4", "7.7", "26"]
    res = iml.survreg("y ~ 1", {"y": written}, "lognormal")
    drawn = pd.concat(res.simulate(50, rng=1))
    assert drawn.upper.min() == 0.2
    low, high = res.get_distribution().cdf([0.2, 0.6])
    assert low < (drawn.lower == 0).mean() < high


@pytest.mark.parametrize("design", scheme_check.ALL)
def test_ordinary_designs_are_not_refused(design):
    assert not any(scheme_check.outcome(design, n, 1)["refused"] for n in (8, 30, 300))


def test_a_scheme_with_no_end_of_follow_up_is_caught(rng):
    res = fit_bounds(*FIELD["Monthly lots"](rng, rng.weibull(1.3, 200)).T)
    data = res._data.observations, res._fit.transform
    scheme = choosing.choose(*data)
    assert resemblance.difference(scheme, *data) is None
    # A twentieth of the units go on for ever, which hardly changes the mix of kinds.
    endless = np.where(np.arange(200) % 20, scheme.right.known, inf)
    wrong = replace(scheme, right=scheme.right._replace(known=endless))
    assert "outside the data's range" in resemblance.difference(wrong, *data)
    wrong = replace(scheme, left=Limits(np.full(200, -0.4)))
    assert "censored" in resemblance.difference(wrong, *data)


@pytest.fixture
def puzzle():
    """Each unit was looked at once, but a third of the failures also have their time."""
    rng = np.random.default_rng(2)
    y, t = rng.weibull(2, 2400), rng.uniform(0.05, 0.6, 2400)
    timed = (y < t) & (rng.random(2400) < 0.3)
    lower, upper = np.where(y > t, t, y * timed), np.where(y > t, inf, np.where(timed, y, t))
    return pd.DataFrame({"lower": lower, "upper": upper})


@pytest.mark.parametrize(
    "ask",
    [
        lambda res, **how: res.quantile(0.1, method="adjusted", **how).upper,
        lambda res, **how: res.quantile(0.1, method="calibrated", reps=40, **how).upper,
        lambda res, **how: res.prediction_interval(reps=40, **how).upper,
        lambda res, **how: res.tolerance_interval(0.9, reps=40, **how).upper,
        lambda res, **how: res.gof(reps=19, **how).pvalue,
        lambda res, **how: res.simulate(**how).lower,
    ],
)
def test_a_refusal_shows_a_scheme_that_works(puzzle, ask):
    res = iml.survreg(CALL, puzzle)
    with pytest.raises(iml.DataError, match="do not show how they were observed") as caught:
        ask(res)
    shown = re.search(r"scheme=(\{.*\})", str(caught.value))[1]
    assert np.isfinite(ask(res, scheme=ast.literal_eval(shown))).all()


def test_groups_are_refused_as_single_fits_are(puzzle):
    data = pd.concat([puzzle.assign(site=k) for k in range(3)], ignore_index=True)
    found = iml.fit_groups(CALL, data, "site", quantiles=0.1, method="adjusted").table
    refused = found[found.reason.str.contains("do not show how they were observed", na=False)]
    assert refused.site.tolist() == [0, 1, 2]


def test_the_report_falls_back_to_the_profile(puzzle, tmp_path):
    res = iml.survreg(CALL, puzzle)
    res.report(tmp_path / "page.html", quantiles=0.1, tolerance=0.9)
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "So these limits are from the profile likelihood" in text
    with pytest.raises(iml.DataError, match="scheme="):
        res.report(tmp_path / "page.html", quantiles=0.1, method="adjusted")


@pytest.mark.parametrize("right", ["1", "treatment"])
def test_the_report_of_a_small_sample_says_why_it_is_not_adjusted(
    cosmesis, right, tmp_path, monkeypatch
):
    monkeypatch.setattr(choosing, "difference", lambda *_: "the rows differ")
    iml.survreg(f"Interval(lower, upper) ~ {right}", cosmesis[::5]).report(tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "Nor can any limits be adjusted" in text
    assert "profile likelihood" in text
    assert "is not drawn" not in text


def test_the_check_takes_nothing_from_the_callers_generator(cosmesis, monkeypatch):
    res = iml.survreg(CALL, cosmesis)
    checked = res.simulate(rng=3)
    monkeypatch.setattr(choosing, "difference", lambda *_: None)
    pd.testing.assert_frame_equal(res.simulate(rng=3), checked)


def test_only_a_method_that_the_fit_takes_is_advised(rng):
    y = rng.normal(size=9)
    assert "calibrated method" in str(iml.LaplaceModel(y).fit().summary())
    weighted = iml.LaplaceModel(y, weights=rng.uniform(0.5, 2, 9)).fit()
    assert "calibrated" not in str(weighted.summary())
    with pytest.warns(iml.SeparationWarning):
        unfailed = fit_bounds([3, 4, 5], [inf] * 3, "exponential")
    assert "calibrated" not in str(unfailed.summary())


def test_the_study_runs():
    assert len(scheme_check.main(["--samples", "1"])) > 10
