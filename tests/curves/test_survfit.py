"""Curves by group. Values from R are those of survfit in survival 3.5-3."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import intervalml as iml

from ..support import BOUNDS, close, triple
from .brute import Brute, awkward

inf = np.inf
CUT = stats.chi2.ppf(0.95, 1)
RELAPSE = "Surv(weeks, relapsed) ~ 1"


@pytest.fixture
def leukemia():
    return iml.datasets.load("leukemia")


def test_right_censored_rows_give_rs_curve_and_its_log_log_limits(leukemia):
    curves = iml.survfit(RELAPSE, leukemia)
    want = [
        [0.833333333, 0.0680413817, 0.6449610049, 0.927006046],
        [0.566666667, 0.0904720133, 0.3732978400, 0.720800570],
        [0.333333333, 0.0860662966, 0.1752764980, 0.500026129],
        [0.157500000, 0.0753647381, 0.0464194961, 0.328638839],
    ]
    close(curves.sf([2, 10, 26, 60], method="wald").iloc[:, :4], want)
    close(triple(curves.quantile([0.5, 0.75], method="wald")), [[13.5, 8, 29], [57, 19, inf]])
    assert curves.quantile(0.02, method="wald").lower.item() == 0  # R gives the first event.
    close(curves.mean(right=40, method="wald").iloc[0, :2], [19.46666667, 2.75186132])


def test_delayed_entry_gives_rs_curve(sim):
    data = sim.assign(entry=sim.time * (sim.id % 4) / 5, seen=sim.status == 1)
    found = iml.survfit("Surv(entry, time, seen) ~ 1", data).sf([3, 6, 12])
    close(found.estimate, [0.831549214, 0.689633142, 0.600541779])
    close(found.se, [0.0443476713, 0.0567804219, 0.0692367833])


def thomas_grunkemeier(entry, time, seen, t):
    """The limits of S(t), which add one multiplier to every risk set up to t."""
    times, d = np.unique(time[seen & (time <= t)], return_counts=True)
    n = ((entry < times[:, None]) & (time >= times[:, None])).sum(axis=1)

    def excess(added):
        return 2 * (n * np.log1p(added / n) - (n - d) * np.log1p(added / (n - d))).sum() - CUT

    ends = optimize.brentq(excess, 1e-9 - (n - d).min(), 0), optimize.brentq(excess, 0, 1e6)
    return [np.prod(1 - d / (n + added)) for added in ends]


@pytest.mark.parametrize("is_delayed", [False, True])
def test_the_limits_are_thomas_and_grunkemeiers(is_delayed, rng):
    time, seen = rng.weibull(1.3, 60).round(2) + 0.01, rng.random(60) < 0.7
    entry = time * rng.random(60) * (rng.random(60) < 0.5) * (time < time.max()) * is_delayed
    curves = iml.survfit(
        "Surv(entry, time, seen) ~ 1", {"entry": entry, "time": time, "seen": seen}
    )
    for t in np.sort(time[seen])[[3, 20, 35]]:
        close(curves.sf(t)[["lower", "upper"]], thomas_grunkemeier(entry, time, seen, t), 1e-5)


def test_right_truncation_is_delayed_entry_from_the_other_side(rng):
    y = rng.uniform(1, 9, 50)
    end = np.minimum(y + rng.exponential(4, 50), 10)
    found = iml.survfit("y ~ 1", {"y": y}, truncation=(None, end))
    t = np.sort(y)[25]
    want = thomas_grunkemeier(10 - end, 10 - y, y > 0, 10 - np.sort(y)[26])
    close(found.cdf(t)[["lower", "upper"]], want, 1e-5)


def test_a_probability_of_0_or_1_has_the_binomial_limit():
    curves = iml.survfit("y ~ 1", {"y": np.arange(1.0, 11)})
    edge = np.exp(-CUT / 20)
    close(triple(curves.sf([0.5, 10, 0, inf])), [[1, edge, 1], [0, 0, 1 - edge], [1] * 3, [0] * 3])
    close(curves.cdf(0.5, side="upper").upper, -np.expm1(-stats.chi2.ppf(0.9, 1) / 20))


@given(st.integers(0, 10**6), st.sampled_from([0.4, 1.0, 2.1]))
def test_limits_lie_where_the_brute_force_likelihood_meets_the_cut(seed, t):
    data = awkward(seed).assign(shift=0.0, site=0)
    brute = Brute(data, [], "hazard", t)
    estimate, *limits = triple(iml.survfit(BOUNDS + "1", data, weights="count").sf(t)).iloc[0]
    assert limits[0] <= estimate <= limits[1]
    for limit, edge in zip(limits, [0, 1], strict=True):
        held = brute.maximum(z=([], np.log(-np.log(np.clip(limit, 1e-3, 1 - 1e-3)))))
        loss = 2 * (brute.maximum() - held)
        if limit == edge and abs(estimate - edge) > 1e-3:
            assert loss < CUT
        elif 1e-3 < limit < 1 - 1e-3:
            close(loss, CUT, 2e-3)


@given(st.integers(0, 10**6), st.sampled_from([0.25, 0.5]))
def test_a_quantiles_limits_are_where_those_of_the_curve_hold_it(seed, p):
    data = awkward(seed)
    curves = iml.survfit(BOUNDS + "1", data)
    ends = np.unique(np.r_[0, data.lower, data.upper[data.upper < inf]])
    at = np.sort(np.r_[ends, ends + 1e-6])
    _, low, high = triple(curves.cdf(at)).to_numpy().T
    want = [np.r_[at[each >= p], inf][0] for each in (high, low)]
    close(curves.quantile(p)[["lower", "upper"]], want, 0, 1e-5)


def test_the_mean_of_non_detects_is_kaplan_meiers():
    """From the right: 5 and 4 have 1/6 each, 2 has 2/9, and 1.5 and the limit of 1 the rest."""
    data = {"lead": ["<1", "1.5", "2", "<3", "4", "5"]}
    curves = iml.survfit('Reported(lead, rounding="none") ~ 1', data)
    found = curves.mean(method="wald")
    close(found.estimate, 9 / 6 + (2 + 1.5 + 1) * 2 / 9)
    close(found.lower, found.estimate - np.sqrt(CUT) * found.se)
    close(triple(curves.mean(left=0, method="wald")), triple(found) - [0, 2 / 9, 0])


def test_a_mean_spreads_each_bin_evenly():
    data = {"lower": [0, 2, 6], "upper": [2, 6, inf], "count": [2, 1, 1]}
    curves = iml.survfit(BOUNDS + "1", data, weights="count")
    means = [curves.mean(*x, method="wald").estimate.item() for x in [(), (None, 4), (1, 4)]]
    close(means, [(2 * 1 + 4 + 6) / 4, (2 * 1 + 3.5 + 4) / 4, (2 * 1.25 + 3.5 + 4) / 4])


@pytest.mark.parametrize("first", [0, np.nan])
def test_limits_allow_for_mass_anywhere_between_two_visits(first):
    """The counts are those of an exponential with the mean 10, and so large as to be certain."""
    visits = np.array([0, 12, 24, 36, inf])
    sf = np.exp(-visits / 10)
    data = {"lower": [first, 12, 24, 36], "upper": visits[1:], "count": -1e8 * np.diff(sf)}
    curves = iml.survfit(BOUNDS + "1", data, weights="count")
    model = iml.survreg(BOUNDS + "1", data, "semiparametric", weights="count")
    for fit, method in itertools.product([curves, model], ["profile", "wald"]):
        close(
            fit.sf([18, 24, 50], method=method).iloc[:, 2:4],
            np.r_[sf[[2, 1, 2, 2]], 0, sf[3]],
            0,
            1e-3,
        )
        close(fit.quantile([0.5, 0.8], method=method).iloc[:, 2:4], [0, 12, 12, 24])
    for method in "wald", "bootstrap":
        found = curves.mean(right=36, method=method)
        close(found[["lower", "upper"]], [12 * sf[1:4].sum(), 12 * sf[:3].sum()], 1e-3)


def test_the_bootstrap_of_a_mean_is_seeded_and_near_its_closed_form(rng):
    y = rng.normal(size=200)
    curves = iml.survfit("y ~ 1", {"y": y})
    found = curves.mean(reps=999, rng=3)
    close(found.iloc[0, :2], [y.mean(), stats.sem(y, ddof=0)])
    close(found[["lower", "upper"]], y.mean() + np.array([-1.96, 1.96]) * stats.sem(y), 0, 0.02)
    assert curves.mean(reps=99, rng=1).equals(curves.mean(reps=99, rng=1))


def test_the_logrank_statistic_has_the_variance_of_all_permutations():
    time, seen = np.array([1, 2, 2, 4, 5, 7, 8, 9]), np.array([1, 1, 0, 1, 1, 0, 1, 0], bool)
    hazards = seen / (time >= time[:, None]).sum(axis=1)
    scores = seen - (time <= time[:, None]) @ hazards
    sums = [scores[list(each)].sum() for each in itertools.combinations(range(8), 3)]
    data = {"time": time, "seen": seen, "arm": list("aababbbb")}
    statistic, pvalue, df = iml.survfit("Surv(time, seen) ~ arm", data).test()
    want = scores[[0, 1, 3]].sum() ** 2 / np.var(sums)
    close([statistic, pvalue, df], [want, stats.chi2.sf(want, 1), 1])


def test_the_wilcoxon_test_of_exact_values_is_kruskal_and_walliss(rng):
    data = pd.DataFrame({"y": rng.integers(0, 9, 45) + 0.5, "g": rng.integers(0, 3, 45)})
    want = stats.kruskal(*(x for _, x in data.y.groupby(data.g)))
    close(iml.survfit("y ~ g", data).test("wilcoxon"), [*want, 2])


def test_counts_are_repeated_rows(sim):
    repeated = sim.loc[sim.index.repeat(sim["count"])]
    both = iml.survfit(BOUNDS + "g", sim, weights="count"), iml.survfit(BOUNDS + "g", repeated)
    close(*(x.sf(6).iloc[:, :4] for x in both), 1e-5)
    close(*(x.test() for x in both))
    assert repr(both[0]) == repr(both[1])


def test_untidy_frames_give_the_same_groups_and_say_what_is_left_out(sim):
    untidy = sim.sample(frac=1, random_state=0).convert_dtypes().set_index("x")
    untidy["g"] = pd.Categorical(untidy.g.where(untidy.id != 1), ["c", "unused", "a", "b"])
    before = untidy.copy()
    curves = iml.survfit(BOUNDS + "g + arm", untidy)
    assert list(curves) == list(itertools.product("cab", [1, 2]))
    assert "missing value: 4 of the rows" in repr(curves)
    alone = iml.survfit(BOUNDS + "1", sim, subset=(sim.g == "a") & (sim.arm == 2) & (sim.id != 1))
    close(triple(curves.sf([4, 8]).loc[[("a", 2, 4), ("a", 2, 8)]]), triple(alone.sf([4, 8])))
    assert triple(pickle.loads(pickle.dumps(curves)).sf(5)).equals(triple(curves.sf(5)))
    pd.testing.assert_frame_equal(untidy, before)


def test_a_number_can_be_cut_into_groups(sim):
    curves = iml.survfit(BOUNDS + "cut(x, 2)", sim)
    want = iml.survfit(BOUNDS + "half", sim.assign(half=pd.cut(sim.x, 2, labels=False)))
    close(curves.test(), want.test())


def test_the_plot_draws_each_curve_its_limits_and_the_test(leukemia):
    data = leukemia.assign(arm=np.resize(["$a$", "_b"], 30))
    curves = iml.survfit("Surv(weeks, relapsed) ~ arm", data)
    (ax,) = curves.plot().axes
    legend = ax.get_legend()
    assert f"p = {curves.test().pvalue:.2g}" in legend.get_title().get_text()
    assert len(legend.get_texts()) == len(ax.collections) == 2
    x, y = ax.lines[0].get_data()
    close(y[np.flatnonzero(x <= 20)[-1]], curves["$a$"].sf(20))
    band = ax.collections[0].get_paths()[0]
    low, high = curves.sf(20.5).iloc[0, 2:4]
    heights = [low - 0.01, low + 0.01, high - 0.01, high + 0.01]
    assert [band.contains_point((20.5, y)) for y in heights] == [False, True, True, False]
    counts = [x.get_text() for x in ax.texts[1:] if x.xy[0] == 20]
    assert counts == [str((x >= 20).sum()) for _, x in data.weeks.groupby(data.arm)]
    (plain,) = curves.plot(survival=False, alpha=None, test=None, at_risk=False).axes
    close(plain.lines[0].get_ydata(), 1 - ax.lines[0].get_ydata())
    assert not plain.collections
    assert not plain.texts
    assert not plain.get_legend().get_title().get_text()


@pytest.mark.parametrize(
    ("right", "ask", "message"),
    [
        ("g + cluster(id)", repr, r"no cluster\(\)"),
        ("g + (1 | id)", repr, "no random effects"),
        ("g + offset(arm)", repr, r"no offset\(\)"),
        ("bs(id, 3)", repr, "several columns"),
        ("g", lambda x: x["A"], "There is no group 'A'"),
        ("1", lambda x: x.test(), "There is one group"),
        ("g", lambda x: x.test("gehan"), "wilcoxon"),
        ("g", lambda x: x.sf(5, method="adjusted"), "does not apply"),
        ("g", lambda x: x.quantile(1.5), "between 0 and 1"),
        ("g", lambda x: x.mean(5, 2), "left below right"),
        ("id", lambda x: x.plot(), "at most 10"),
    ],
)
def test_refusals(right, ask, message, sim):
    with pytest.raises((ValueError, KeyError), match=message):
        ask(iml.survfit(BOUNDS + right, sim))


def test_what_cannot_be_tested_or_grouped_is_refused(sim):
    with pytest.raises(ValueError, match="truncation"):
        iml.survfit("Surv(time / 100, time, status) ~ g", sim).test()
    with pytest.raises(iml.DataError, match="overlap"):
        iml.survfit(BOUNDS + "g", {"lower": [1, 2], "upper": [3, 4], "g": [0, 1]}).test()
    with pytest.raises(iml.DataError, match="1,001 groups"):
        iml.survfit("y ~ g", {"y": np.ones(1001), "g": np.arange(1001)})
    with pytest.raises(TypeError, match="sampling_weights"):
        iml.survfit(BOUNDS + "g", sim, sampling_weights="count")
