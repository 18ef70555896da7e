"""The semiparametric model, beside a binomial regression and a brute-force likelihood."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

import intervalml as iml
from intervalml._core.nonparametric import information

from ..support import BOUNDS, close, triple
from .brute import Brute, awkward

inf = np.inf
CUT = stats.chi2.ppf(0.95, 1)
LINKS = st.sampled_from(["hazard", "odds"])
Z_OF_SF = {"hazard": lambda s: np.log(-np.log(s)), "odds": lambda s: np.log(1 / s - 1)}


def fit(right, data, **options):
    return iml.survreg(BOUNDS + right, data, "semiparametric", **options)


def fit_awkward(seed, link):
    data = awkward(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iml.SeparationWarning)
        try:
            return data, fit(
                "x + z + offset(shift) + strata(site)", data, link=link, weights="count"
            )
        except (iml.NoMaximumError, iml.DataError):
            assume(False)


@pytest.fixture
def periods(rng):
    """Patients in pairs, seen at the end of each of five periods, and a row for each period."""
    x, z, pair = rng.integers(0, 2, 200), rng.normal(size=200), np.arange(200) // 2
    t = np.ceil(4 * rng.weibull(1.2, 200) * np.exp(0.5 * x - 0.3 * z + rng.normal(size=100)[pair]))
    last = rng.integers(2, 6, 200)
    data = pd.DataFrame({"time": np.minimum(t, last), "seen": t <= last, "x": x, "z": z})
    data = data.assign(pair=pair, site=pair % 2, shift=rng.normal(0, 0.3, 200))
    long = data.loc[data.index.repeat(data.time)]
    long = long.assign(period=long.groupby(level=0).cumcount() + 1).reset_index(drop=True)
    return data, long.assign(y=1 * (long.seen & (long.period == long.time)))


def cloglog(long, right, **options):
    family = sm.families.Binomial(sm.families.links.CLogLog())
    model = sm.GLM.from_formula("y ~ 0 + " + right, long, family=family, offset=-long["shift"])
    return model.fit(method="newton", tol=1e-12, **options)


@pytest.mark.parametrize("strata", [False, True])
def test_right_censored_rows_give_the_regression_on_person_periods(strata, periods):
    data, long = periods
    formula = "Surv(time, seen) ~ offset(shift) + x + z" + " + strata(site)" * strata
    res = iml.survreg(formula, data, "semiparametric")
    baseline = "C(period)" + ":C(site)" * strata
    want, smaller = (cloglog(long, baseline + each) for each in (" + x + z", " + x"))
    assert list(res.params.index) == ["x", "z"]
    close([*-res.params, *res.bse], [*want.params[-2:], *want.bse[-2:]], 1e-5)
    close([res.llf, res.llnull], [want.llf, cloglog(long, baseline).llf])
    restricted = iml.survreg(formula.replace(" + z", ""), data, "semiparametric")
    close(res.compare_lr_test(restricted)[0], 2 * (want.llf - smaller.llf))
    close(res.anova().deviance["z"], 2 * (want.llf - smaller.llf))


def test_clusters_give_the_sandwich_of_that_regression(periods):
    data, long = periods
    formula = "Surv(time, seen) ~ offset(shift) + x + z + cluster(pair)"
    res = iml.survreg(formula, data, "semiparametric")
    clusters = {"groups": long.pair, "use_correction": False}
    want = cloglog(long, "C(period) + x + z", cov_type="cluster", cov_kwds=clusters)
    close(res.bse, want.bse[-2:], 1e-5)
    hazards = np.exp(want.params.iloc[:3] + want.params["x"]).to_numpy()
    gradient = np.r_[hazards, 0, 0, hazards.sum(), 0]
    sf = np.exp(-hazards.sum())
    found = res.sf(3, {"x": [1], "z": [0], "shift": [0]})
    close(found.iloc[0, :2], [sf, sf * np.sqrt(gradient @ want.cov_params() @ gradient)], 1e-5)
    assert found.method.item() == "wald"


@given(st.integers(0, 10**6), LINKS)
def test_the_maximum_and_the_limits_of_a_coefficient_are_brute_forces(seed, link):
    data, res = fit_awkward(seed, link)
    brute = Brute(data, ["x", "z"], link)
    close(res.llf, brute.maximum(), 0, 1e-4)
    for sign, limit in zip([-1, 1], res.profile("x").conf_int(), strict=True):
        assert np.isinf(limit) == brute.runs_away(0, sign)
        if abs(limit) < 8:  # Farther out, scipy's search is the less exact.
            close(2 * (res.llf - brute.maximum(coefficient=(0, limit))), CUT, 2e-3)


@given(st.integers(0, 10**6), LINKS)
def test_the_limits_of_a_curve_are_brute_forces(seed, link):
    data, res = fit_awkward(seed, link)
    brute = Brute(data, ["x", "z"], link)
    row = {"x": [1], "z": [0.2], "shift": [0], "site": [data.site.min()]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iml.SeparationWarning)
        estimate, *limits = triple(res.sf(1.0, row)).iloc[0]
    for limit, edge in zip(limits, [0, 1], strict=True):
        z = Z_OF_SF[link](np.clip(limit, 1e-3, 1 - 1e-3))
        loss = 2 * (res.llf - brute.maximum(z=([1, 0.2], z)))
        if limit == edge and abs(estimate - edge) > 1e-3:
            assert loss < CUT
        elif 1e-3 < limit < 1 - 1e-3:
            close(loss, CUT, 2e-3)


def test_with_no_covariate_it_is_turnbulls_estimate(sim):
    curves = iml.survfit(BOUNDS + "arm", sim)
    for link in "hazard", "odds":
        res = fit("strata(arm)", sim, link=link)
        close(res.sf([3, 8], {"arm": [1, 2]}).iloc[:, :4], curves.sf([3, 8]).iloc[:, :4], 1e-4)
        close(triple(res.quantile(0.5, {"arm": [1, 2]})), triple(curves.quantile(0.5)))


def test_conjugate_gradients_give_what_cholesky_gives(complete, monkeypatch):
    def answers():
        res = fit("x + g + strata(arm)", complete)
        found = res.sf(5, {"x": [0], "g": ["a"], "arm": [1]}).iloc[0, :4]
        return [res.llf, *res.params, *res.bse, *found]

    want = answers()
    monkeypatch.setattr(information, "_LITTLE_WORK", -inf)
    close(answers(), want, 1e-4)


def test_counts_order_units_and_untidy_frames_change_nothing(sim):
    want = fit("x + g", sim, weights="count")
    repeated = sim.loc[sim.index.repeat(sim["count"])].sample(frac=1, random_state=0)
    repeated[["lower", "upper"]] = np.log(repeated[["lower", "upper"]]) * 1e9 - 5e9
    repeated = repeated.assign(x=repeated.x + 1e5).convert_dtypes()
    before = repeated.copy()
    res = fit("x + g", repeated)
    close([res.llf, *res.params, *res.bse], [want.llf, *want.params, *want.bse], 1e-5)
    pd.testing.assert_frame_equal(repeated, before)


def test_arrays_need_no_constant_and_are_told_of_one(complete):
    want, bounds = fit("x + arm", complete), complete[["lower", "upper"]]
    close(iml.SemiparametricModel(bounds, complete[["x", "arm"]]).fit().params, want.params)
    res = iml.SemiparametricModel(bounds, sm.add_constant(complete[["x", "arm"]])).fit()
    close(res.params, want.params)
    assert "const is left out" in " ".join(str(res.summary()).split())


def test_each_stratum_can_have_its_own_effect(complete):
    res = fit("g * C(arm) + strata(arm)", complete)
    first, second = (fit("g", rows) for _, rows in complete.groupby("arm"))
    close(res.llf, first.llf + second.llf)
    close(res.params, np.r_[first.params, second.params - first.params], 1e-5)
    with pytest.raises(iml.DataError, match="arm is constant in each stratum"):
        fit("g + arm + strata(arm)", complete)


def test_matched_pairs_are_warned_of_and_the_way_out_finds_the_ratio(rng):
    x, pair = np.arange(1000) % 2, np.arange(1000) // 2
    t = rng.exponential(size=1000) / 2.0**x * np.exp(rng.normal(0, 0.7, 500))[pair]
    data = {"lower": t, "upper": t, "x": x, "pair": pair}
    with pytest.warns(UserWarning, match=r"500 levels of strata\(pair\) are too many"):
        assert fit("x + strata(pair)", data).hazard_ratios().lower.item() > 2.5
    found = iml.survreg(BOUNDS + "x + (1 | pair)", data, "spline").hazard_ratios(method="wald")
    assert found.lower.item() < 2 < found.upper.item()


def test_predictions_are_the_estimates_and_keep_the_ratio(cosmesis):
    res = fit("treatment", cosmesis)
    arms = cosmesis.drop_duplicates("treatment")
    first, second = res.predict(arms, which="sf", t=20)
    close(np.log(second) / np.log(first), res.hazard_ratios().estimate)
    close([first, second], res.sf(20, arms).estimate)
    close(res.predict(arms, which="median"), res.quantile(0.5, arms).estimate)


def test_a_level_with_no_event_runs_away_and_leaves_the_rest(periods):
    data = periods[0].assign(rare=lambda x: 1 * ((x.index % 10 == 0) & ~x.seen))
    with pytest.warns(iml.SeparationWarning, match="rare"):
        res = iml.survreg("Surv(time, seen) ~ x + rare", data, "semiparametric")
    want = iml.survreg("Surv(time, seen) ~ x", data.query("rare == 0"), "semiparametric")
    close([res.llf, res.params["x"], res.bse["x"]], [want.llf, *want.params, *want.bse], 1e-5)
    estimate, lower, upper = triple(res.hazard_ratios()).loc["rare"]
    assert estimate == lower == 0 < upper < 1
    found = res.sf(3, {"x": [0, 0], "rare": [0, 1]})
    close(triple(found).iloc[0], triple(want.sf(3, {"x": [0]})), 1e-4)
    assert found.lower.iloc[1] < found.estimate.iloc[1] == found.upper.iloc[1] == 1


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [([1, 2, 3], [1, 2, 3], "just the order"), ([1, 2, 3], [4, 5, 6], "overlap")],
)
def test_data_with_no_maximum_are_refused(lower, upper, message):
    with pytest.raises(iml.NoMaximumError, match=message):
        fit("x", {"lower": lower, "upper": upper, "x": [1, 2, 4]})


@pytest.mark.parametrize(
    ("right", "options", "name"),
    [
        ("x", {"truncation": (0.01, None)}, "truncation"),
        ("x + (1 | id)", {}, "random effects"),
        ("x", {"cure": True}, "cured share"),
        ("x", {"scale_formula": "~ x"}, "scale covariates"),
        ("x", {"link": "normal"}, "normal"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_part_is_refused_by_name_and_the_spline_takes_it(right, options, name, complete):
    with pytest.raises(ValueError, match=f'{name}.*dist="spline"'):
        fit(right, complete, **options)
    assert iml.survreg(BOUNDS + right, complete, "spline", **options).converged


@pytest.mark.parametrize(
    ("name", "ask"),
    [
        ("mean", lambda x: x.mean({"x": [0]})),
        ("hazard", lambda x: x.hazard(3, {"x": [0]})),
        ("contrast", lambda x: x.contrast("sf", 3, exog={"x": 1}, versus={"x": 0})),
        ("resid", lambda x: x.resid),
        ("simulate", lambda x: x.simulate(rng=0)),
        ("given", lambda x: x.sf(5, {"x": [0]}, given=2)),
        ("adjusted", lambda x: x.sf(5, {"x": [0]}, method="adjusted")),
        ("plot_probability", lambda x: x.plot_probability()),
    ],
)
def test_a_method_is_refused_by_name(name, ask, complete):
    with pytest.raises(ValueError, match=f'{name}.*dist="spline"'):
        ask(fit("x", complete))


def test_its_likelihood_is_compared_only_with_its_own_kind(complete):
    res = fit("x + g", complete)
    for other in (
        iml.survreg(BOUNDS + "x", complete),
        fit("x", complete, link="odds"),
        fit("x + strata(arm)", complete),
    ):
        with pytest.raises(ValueError, match=r"special case|cannot be compared"):
            res.compare_lr_test(other)
    with pytest.raises(ValueError, match="semiparametric"):
        iml.compare(BOUNDS + "x", complete, ["weibull", "semiparametric"])


def test_groups_are_fitted_one_by_one(complete):
    fits = iml.fit_groups(BOUNDS + "x", complete, by="arm", dist="semiparametric")
    close(
        [x.params for x in fits.values()],
        [fit("x", rows).params for _, rows in complete.groupby("arm")],
    )
