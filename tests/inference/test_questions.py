"""Remaining life, clipped means, contrasts, the hazard at 0, and tests with no failures."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import intervalml as iml

from ..support import BOUNDS, FAMILIES, close, row_loglike, triple

inf = np.inf
ARMS = {"treatment": ["radiotherapy", "radiotherapy + chemotherapy"]}
ALONE, BOTH = ({"treatment": arm} for arm in ARMS["treatment"])
LEUKEMIA = "Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia")


@np.errstate(over="ignore")
def clipped_mean(law, age, left, right):
    start = min(max(age, left, law.support()[0]), right)
    if start == -inf:
        return right - integrate.quad(law.cdf, -inf, right)[0]
    return start + integrate.quad(law.sf, start, right)[0] / law.sf(age)


@pytest.mark.parametrize("dist", [*FAMILIES, "gamma", "gengamma"])
def test_conditional_answers_are_integrals_of_scipys_laws(dist):
    res = iml.survreg(BOUNDS + "1", iml.datasets.load("cosmesis"), dist)
    law = res.get_distribution()
    close(res.sf(40, given=15, method="wald")["estimate"], law.sf(40) / law.sf(15))
    close(res.cdf(40, given=15, method="wald")["estimate"], 1 - law.sf(40) / law.sf(15))
    close(res.quantile(0.3, given=15, method="wald")["estimate"], law.isf(0.7 * law.sf(15)))
    for age, left, right in (-inf, 10, 50), (15, -inf, 50), (5, 10, 50), (-inf, -inf, 30):
        got = res.mean(None, left, right, given=age, method="wald")
        close(got["estimate"], clipped_mean(law, age, left, right), 1e-6)
        assert (
            np.diff([max(age, left), *got.iloc[0][["lower", "estimate", "upper"]], right]) > 0
        ).all()
    if np.isfinite(res.mean(method="wald")["estimate"][0]):
        close(res.mean(given=15, method="wald")["estimate"], clipped_mean(law, 15, -inf, inf), 1e-5)


def test_limits_are_the_extremes_of_a_brute_force_region(cosmesis):
    res = iml.survreg(BOUNDS + "treatment", cosmesis, "loglogistic")
    x = (cosmesis.treatment != "radiotherapy").to_numpy()

    def room(b):
        rows = row_loglike(
            "loglogistic", cosmesis.lower, cosmesis.upper, b[0] + b[1] * x, np.exp(b[2])
        )
        return rows.sum() - res.llf + stats.chi2.ppf(0.95, 1) / 2

    def rmst(b, arm):
        return clipped_mean(stats.fisk(np.exp(-b[2]), scale=np.exp(b[0] + b[1] * arm)), 6, 0, 40)

    def ratio(b):
        return rmst(b, 1) / rmst(b, 0)

    within = {"type": "ineq", "fun": room}
    ends = [
        ratio(
            optimize.minimize(
                lambda b, s=s: s * ratio(b), res.params, constraints=within, tol=1e-11
            ).x
        )
        for s in (1, -1)
    ]
    got = res.contrast("rmst", 40, exog=BOTH, versus=ALONE, ratio=True, given=6)
    close(got[["lower", "upper"]], ends, 1e-5)


@pytest.mark.parametrize("method", ["profile", "wald", "adjusted", "bootstrap", "exact"])
def test_the_exponential_has_no_memory(method):
    res = iml.survreg(*LEUKEMIA, "exponential")
    for age in 10, 30000:
        close(
            triple(res.sf(age + 26, given=age, method=method)),
            triple(res.sf(26, method=method)),
            1e-5,
        )
        got = res.quantile(0.5, given=age, method=method)
        close(triple(got) - age, triple(res.quantile(0.5, method=method)), 1e-5)
        close(
            triple(res.mean(given=age, method=method)) - age, triple(res.mean(method=method)), 1e-5
        )


@pytest.mark.parametrize(("dist", "age"), [("extreme", 3e4), ("extreme", 3e3), ("rayleigh", 1e200)])
def test_an_age_so_great_that_no_life_remains(dist, age):
    res = iml.survreg(BOUNDS + "1", iml.datasets.load("cosmesis"), dist)
    for got in res.quantile(0.5, given=age), res.mean(given=age), res.rmst(2 * age, given=age):
        close(triple(got), [age] * 3)
    close(triple(res.sf([age, 1.001 * age], given=age)), [1] * 3 + [0] * 3)
    close(triple(res.mean(left=2 * age, given=age)), [2 * age] * 3)


def test_a_short_remaining_life_is_the_normals_mills_ratio():
    res = iml.NormalModel([-1.0, 1.0]).fit()
    for age in 1000, 2000:
        close(res.mean(given=age, method="wald")["estimate"] - age, 1 / age, 1e-5)
        close(res.quantile(0.5, given=age, method="wald")["estimate"] - age, np.log(2) / age, 1e-5)


@pytest.mark.parametrize("tau", [1e-3, 10, 1e4, 1e12])
def test_a_restricted_mean_far_into_a_heavy_tail(tau):
    res = iml.survreg(*LEUKEMIA, "loglogistic", scale=2)
    eta = np.exp(res.params.iloc[0])
    root = np.sqrt(tau / eta)
    close(res.rmst(tau, method="wald")["estimate"], 2 * eta * (root - np.log1p(root)), 1e-7)


def test_new_dates_may_be_text(complete):
    start = pd.Timestamp("2021-01-01")
    data = complete.assign(when=start + pd.to_timedelta((50 * complete.x).round(), "D"))
    res = iml.survreg(BOUNDS + "when", data)
    want = res.predict({"when": [start, pd.Timestamp("2021-02-13"), pd.NaT]}).to_numpy()
    rows = pd.DataFrame({"when": ["2021-01-01", "13/02/2021", None]}, index=[7, 3, 3])
    for fit in res, pickle.loads(pickle.dumps(res)):
        close(fit.predict(rows), want)
    sides = {"exog": {"when": "13 Feb 2021"}, "versus": {"when": "2021-01-01"}}
    close(res.contrast("mean", average=True, **sides)["estimate"], want[1] - want[0])
    with pytest.raises(iml.DataError, match="either way round.*Write when as in"):
        res.mean({"when": "01/02/2021"})
    zoned = iml.survreg(BOUNDS + "when", data.assign(when=data.when.dt.tz_localize("UTC")))
    with pytest.raises(iml.DataError, match="in a zone"):
        zoned.mean({"when": "2021-01-01"})
    res.remove_data()
    with pytest.raises(iml.DataError, match="to_datetime"):
        res.predict(rows)


def test_ages_follow_the_rows_labels(cosmesis):
    res = iml.survreg(BOUNDS + "treatment", cosmesis)
    rows = pd.DataFrame({**ARMS, "age": pd.array([5, 20], "Int64")}, index=["b", "a"])
    want = pd.concat([res.sf([24, 30], rows.loc[[x]], given=rows.age[x]) for x in "ba"])
    for ages in "age", [5, 20], rows.age.sort_index():
        pd.testing.assert_frame_equal(res.sf([24, 30], rows, given=ages), want)
    close(triple(res.sf(24, ALONE, given=[5, 20]))[:1], triple(want)[:1])
    with pytest.raises(iml.DataError, match="given has 3 values"):
        res.sf(24, rows, given=[1, 2, 3])
    with pytest.raises(iml.DataError, match="given is missing or infinite in row a"):
        res.sf(24, rows, given=[1, None])


def test_certain_answers(cosmesis):
    res = iml.survreg(BOUNDS + "1", cosmesis)
    close(triple(res.cdf([5, 10, inf], given=10)), [0] * 6 + [1] * 3)
    close(triple(res.quantile([0, 1], given=10)), [10] * 3 + [inf] * 3)
    close(triple(res.rmst(5, given=10)), [5] * 3)
    close(triple(res.mean(left=7, right=7)), [7] * 3)
    close(triple(res.rmst(inf)), triple(res.mean()))
    close(res.quantile(0.5, given=10, side="upper")["lower"], 10)


def test_a_heavy_tail_leaves_the_remaining_mean_unbounded():
    res = iml.survreg(*LEUKEMIA, "loglogistic")
    assert res.mean(given=10)["upper"][0] == inf
    assert np.isfinite(triple(res.rmst(100, given=10))).all(axis=None)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda res: res.mean(ALONE, left=5, right=2), ValueError, "Swap"),
        (lambda res: res.rmst(0, ALONE), ValueError, "tau must be"),
        (lambda res: res.hazard(1, ALONE, given=1), TypeError, "given"),
        (lambda res: res.hazard(-1, ALONE), ValueError, "0 or more"),
        (lambda res: res.contrast("sf", exog=ALONE, versus=BOTH), TypeError, "takes t"),
        (lambda res: res.contrast("median", exog=ALONE, versus=BOTH), ValueError, "Unknown"),
        (
            lambda res: res.contrast("mean", exog={"treat": 1}, versus=BOTH, average=True),
            iml.DataError,
            "Did you mean 'treatment'",
        ),
        (
            lambda res: res.contrast("mean", exog=ARMS, versus={"treatment": ["radiotherapy"] * 3}),
            iml.DataError,
            "2 rows and versus has 3",
        ),
    ],
)
def test_bad_questions(cosmesis, call, error, message):
    with pytest.raises(error, match=message):
        call(iml.survreg(BOUNDS + "treatment", cosmesis))


@pytest.mark.parametrize("method", ["profile", "wald", "adjusted", "calibrated", "bootstrap"])
def test_a_ratio_of_quantiles_is_the_time_ratio(cosmesis, method):
    res, how = iml.survreg(BOUNDS + "treatment", cosmesis), {"method": method, "reps": 200}
    got = res.contrast("quantile", 0.2, exog=BOTH, versus=ALONE, ratio=True, **how)
    close(got.iloc[:, :4], res.time_ratios(**how).iloc[:, :4], 1e-4)


def test_contrasts_on_the_whole_line(complete):
    res = iml.survreg(BOUNDS + "x", complete, "normal")
    sides = {"exog": {"x": [1.0, 2.0]}, "versus": {"x": 0.0}}
    slope = res.conf_int(method="profile").loc["x"].to_numpy()
    close(res.contrast("mean", **sides)[["lower", "upper"]], [slope, 2 * slope], 1e-5)
    want = res.estimate(lambda b: 1 + b[1] / b[0] * np.array([1, 2]))
    close(triple(res.contrast("mean", ratio=True, **sides)), triple(want), 1e-5)
    close(triple(res.contrast("sf", 3, exog={"x": 1}, versus={"x": 1})), [0, 0, 0])


def test_a_small_difference_of_reliabilities_keeps_its_digits(cosmesis):
    res = iml.survreg(BOUNDS + "treatment", cosmesis)
    failing, lasting = (res.contrast(x, 1e-4, exog=BOTH, versus=ALONE) for x in ("cdf", "sf"))
    close(lasting[["estimate", "lower", "upper"]], -failing[["estimate", "upper", "lower"]], 1e-4)
    close(lasting["se"], failing["se"], 1e-5)


def test_averages_are_those_of_the_repeated_rows(complete, rng):
    data = complete.assign(
        n=rng.integers(0, 3, len(complete)), shift=rng.normal(size=len(complete)) / 9
    )
    data = data.assign(z=pd.array(rng.integers(0, 2, len(data)), "Int64")).sort_values("x")
    long = data.loc[data.index.repeat(data.n)].reset_index(drop=True)
    counted = iml.survreg(
        BOUNDS + "x + z", data, weights="n", offset=data["shift"], scale_formula="~ z"
    )
    repeated = iml.survreg(BOUNDS + "x + z + offset(shift)", long, scale_formula="~ z")
    ask = {"exog": {"z": 1}, "versus": {"z": 0}, "average": True}
    want = [repeated.predict(long.assign(z=z), "sf", t=[2, 5]).mean() for z in (1, 0)]
    close(repeated.contrast("sf", [2, 5], **ask)["estimate"], want[0] - want[1])
    for res in counted, pickle.loads(pickle.dumps(counted)):
        got = res.contrast("sf", [2, 5], **ask)
        close(got.iloc[:, :4], repeated.contrast("sf", [2, 5], **ask).iloc[:, :4], 1e-5)


def test_an_arm_with_no_failures_has_a_risk_difference():
    data = pd.DataFrame({"t": [2, 4, 5, 7, 9] + [10] * 15, "failed": [1] * 5 + [0] * 15})
    data["arm"] = ["old"] * 10 + ["new"] * 10
    with pytest.warns(iml.SeparationWarning):
        res = iml.survreg("Surv(t, failed) ~ arm", data, "exponential")
    old, new = np.meshgrid(np.linspace(0.005, 0.3, 3000), np.linspace(0, 0.03, 3000))
    loss = 5 * np.log(5 / 77) - 5 - (5 * np.log(old) - 77 * old - 100 * new)
    within = (np.exp(-10 * new) - np.exp(-10 * old))[loss < stats.chi2.ppf(0.95, 1) / 2]
    got = res.contrast("cdf", 10, exog={"arm": "old"}, versus={"arm": "new"})
    close(triple(got), [1 - np.exp(-50 / 77), within.min(), within.max()], 3e-3)
    assert got["se"].iloc[0] == inf


def test_a_contrast_of_infinite_means_is_not_a_number():
    data = iml.datasets.load("cosmesis")
    res = iml.survreg(BOUNDS + "treatment", data, "loglogistic", scale=1.5)
    with pytest.warns(UserWarning, match="infinite"):
        assert res.contrast("mean", exog=BOTH, versus=ALONE).iloc[0, :4].isna().all()


@pytest.mark.parametrize(
    ("dist", "options", "want"),
    [
        ("weibull", {}, [inf, 0, inf]),  # a shape of 0.81, with limits 0.57 and 1.09
        ("weibull", {"scale": 0.5}, [0, 0, 0]),
        ("weibull", {"scale": 2}, [inf, inf, inf]),
        ("gamma", {}, [inf, 0, inf]),
        ("lognormal", {}, [0, 0, 0]),
        ("frechet", {}, [0, 0, 0]),
    ],
)
def test_the_hazard_at_zero(dist, options, want):
    res = iml.survreg(*LEUKEMIA, dist, **options)
    got = res.hazard([5, 0, 9])
    close(triple(got).iloc[1], want)
    close(triple(got).iloc[::2], triple(res.hazard([5, 9])))


def test_the_exponentials_hazard_at_zero_is_its_rate():
    res = iml.survreg(*LEUKEMIA, "exponential")
    close(triple(res.hazard(0)), triple(res.dist_params().loc[["rate"]]))


def nothing_failed(hours, **options):
    with pytest.warns(iml.SeparationWarning, match="Nothing failed"):
        return iml.survreg("Surv(hours, failed) ~ 1", {"hours": hours, "failed": 0}, **options)


@given(st.lists(st.floats(1e-3, 1e6), min_size=1, max_size=6), st.floats(0.3, 6), st.integers(1, 9))
def test_with_no_failures_the_bound_makes_that_outcome_rare(hours, shape, count):
    res = nothing_failed(hours, scale=1 / shape, weights=[count] * len(hours))
    life = res.dist_params(side="lower").loc["eta"]
    assert (life["estimate"], life["upper"], life["method"]) == (inf, inf, "exact")
    close(count * stats.weibull_min.logsf(hours, shape, scale=life["lower"]).sum(), np.log(0.05))


def test_what_else_a_test_with_no_failures_gives():
    res = nothing_failed([500, 800, 1000], dist="exponential", truncation=([0, 300, 0], None))
    rate = -np.log(0.05) / 2000
    for fit in res, pickle.loads(pickle.dumps(res)):
        close(triple(fit.sf(100, side="lower")), [1, np.exp(-100 * rate), 1])
    close(triple(res.hazard([0, 5], side="upper")), [0, 0, rate] * 2)
    close(triple(res.mean()), [inf, 2000 / -np.log(0.025), inf])
    close(res.mean(method="profile")["lower"], 2000 / (stats.chi2.ppf(0.95, 1) / 2), 1e-5)
    close(res.rmst(900, side="lower")["lower"], -np.expm1(-900 * rate) / rate)
    close(res.tolerance_interval(0.9, side="lower").iloc[:, :2], [-np.log(0.9) / rate, inf])
    close(res.prediction_interval(side="lower").iloc[:, :2], [2000 / 19, inf], 1e-4)
    close(triple(res.cdf([0, 100, inf], side="upper")), [0] * 5 + [-np.expm1(-100 * rate), 1, 0, 1])
    close(triple(res.cdf(0)), [0, 0, 0])
    assert "Nothing failed" in str(res.summary())
    with pytest.raises(ValueError, match="did not stop at a failure"):
        res.mean(method="exact", stopped="failure")
    with pytest.raises(iml.NoMaximumError, match="known shape"):
        iml.survreg("Surv(hours, failed) ~ 1", {"hours": [5, 8], "failed": 0})


def test_exact_limits_of_a_weibull_with_a_known_shape():
    data = LEUKEMIA[1]
    res, r = iml.survreg(*LEUKEMIA, scale=0.5), data.relapsed.sum()
    want = 2 * (data.weeks**2).sum() / stats.chi2.ppf([0.975, 0.025], [2 * r + 2, 2 * r])
    got = res.dist_params(method="exact", stopped="time").loc["eta", ["lower", "upper"]]
    close(got, np.sqrt(want))


def test_a_difference_of_means_that_may_be_infinite_has_no_limits():
    data = LEUKEMIA[1].assign(x=np.arange(len(LEUKEMIA[1])) % 2)
    res = iml.survreg("Surv(weeks, relapsed) ~ x", data, "loglogistic")
    with pytest.warns(UserWarning, match="restricted mean"):
        got = res.contrast("mean", exog={"x": 1}, versus={"x": 0})
    close(triple(got), [np.diff(res.predict({"x": [0, 1]}))[0], -inf, inf])
