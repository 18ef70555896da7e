"""The whole likelihood, with every option, against an independent one."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import intervalml as iml
from intervalml.models import DISTRIBUTIONS

from ..support import BOUNDS, FAMILIES, close, fit_bounds, row_loglike, search


@pytest.mark.parametrize("dist", FAMILIES)
def test_value_score_and_hessian_with_every_option(dist, complete):
    d = complete.assign(entry=complete.lower.fillna(0.4) / 2, exit=complete.upper * 3)
    model = DISTRIBUTIONS[dist].from_formula(
        BOUNDS + "x + offset(arm / 10)",
        d,
        weights="count",
        truncation=("entry", "exit"),
        scale_formula="~ x",
    )

    def loglike(params):
        place = params[0] + params[1] * d.x + d.arm / 10, np.exp(params[2] + params[3] * d.x)
        seen = row_loglike(dist, np.fmax(d.lower, d.entry), d.upper, *place)
        return (seen - row_loglike(dist, d.entry, d.exit, *place)) * d["count"].to_numpy()

    params = (
        np.array([1.6, 0.3, -0.3, 0.1]) if FAMILIES[dist][1] else np.array([5.1, 1.9, 1.5, 0.1])
    )
    close(model.loglikeobs(params), loglike(params), 1e-9, 1e-12)
    close(model.loglike(params), loglike(params).sum(), 1e-11)
    close(model.score_obs(params), approx_fprime(params, loglike, centered=True), 1e-5, 1e-7)
    close(model.score(params), model.score_obs(params).sum(0), 1e-9)
    close(model.hessian(params), approx_fprime(params, model.score, centered=True), 1e-5)


@pytest.mark.parametrize("dist", FAMILIES)
def test_the_optimum_is_that_of_an_independent_search(dist, complete):
    d = complete.head(40)
    res = iml.survreg(BOUNDS + "x", d, dist)
    best, _ = search(
        lambda b: row_loglike(
            dist, d.lower, d.upper, b[0] + b[1] * d.x.to_numpy(), np.exp(b[2])
        ).sum(),
        res.params + 0.1,
    )
    close(res.llf, best, 0, 1e-6)


def grouped(seed, n=25):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    y = np.floor(2 * (x + rng.logistic(size=n))) / 2
    lower, upper = np.where(y < -2, np.nan, y), np.where(y > 2, np.nan, y + 0.5 * (x > -1))
    return pd.DataFrame({"lower": lower, "upper": upper, "x": x, "count": rng.integers(0, 4, n)})


seeds = st.integers(0, 10_000)
on_the_line = st.sampled_from(["normal", "logistic", "extreme", "gumbel", "t"])


@given(seeds, on_the_line, st.integers(-12, 12), st.integers(-12, 12), st.floats(-1e6, 1e6))
def test_units_and_origins_do_not_matter(seed, dist, y_power, x_power, origin):
    data, a, b = grouped(seed), 10.0**y_power, 10.0**x_power
    moved = (data[["lower", "upper", "x"]] + origin) * [a, a, b]
    one, other = (iml.survreg(BOUNDS + "x", each, dist) for each in (data, moved))
    close(
        [other.params["x"] * b / a, other.bse["x"] * b / a],
        [one.params["x"], one.bse["x"]],
        1e-6,
        1e-7,
    )
    close(other.scale / a, one.scale)
    close(other.get_prediction(moved).se / a, one.get_prediction(data).se)


@given(seeds, on_the_line)
def test_row_order_does_not_matter(seed, dist):
    data = grouped(seed)
    one, other = (
        iml.survreg(BOUNDS + "x", x, dist) for x in (data, data.sample(frac=1, random_state=0))
    )
    close([*one.params, *one.bse], [*other.params, *other.bse], 1e-7, 1e-9)


@given(seeds, on_the_line, st.booleans())
def test_counts_equal_repeats(seed, dist, robust):
    data, formula = grouped(seed, 40), BOUNDS + "center(x)"
    short = iml.survreg(formula, data, dist, robust, weights="count")
    long = iml.survreg(formula, data.loc[data.index.repeat(data["count"])], dist, robust)
    for name in "params", "bse", "bsejac", "bsejhj", "llf", "llnull", "bic", "nobs", "df_resid":
        close(getattr(short, name), getattr(long, name), 1e-6, 1e-9)


def test_strata_equal_separate_fits(complete):
    both = iml.survreg(BOUNDS + "0 + C(arm) + strata(arm)", complete)
    apart = [iml.survreg(BOUNDS + "1", rows) for _, rows in complete.groupby("arm")]
    close(both.params, np.transpose([res.params for res in apart]))
    close(both.scale, [res.scale for res in apart])
    assert list(both.params.index[2:]) == ["Log(scale)[1]", "Log(scale)[2]"]


def test_sampling_weights_count_twice_in_the_sandwich(complete):
    weights = complete["dose.mg"]
    theirs = sm.WLS.from_formula("time ~ x", complete, weights=weights).fit(cov_type="HC0")
    for factor in 1e-15, 1, 1e12:
        ours = iml.survreg("time ~ x", complete, "normal", sampling_weights=weights * factor)
        close([*ours.params[:2], *ours.bse[:2], ours.nobs], [*theirs.params, *theirs.bse, 118])


def test_many_blocks_equal_counts(complete):
    formula = BOUNDS + "x + g"
    long = iml.survreg(formula, complete.loc[complete.index.repeat(250)], robust=True)
    short = iml.survreg(formula, complete, weights=250, robust=True)
    close([*long.params, *long.bse, long.llf], [*short.params, *short.bse, short.llf], 1e-7)


def test_a_rare_level_and_an_outlier_in_many_rows(rng):
    y, rare = rng.normal(size=30_000), np.zeros(30_000)
    y[1], rare[[2, 4]] = 300, 1
    res = iml.ExtremeValueModel(y, np.column_stack([np.ones_like(y), rare])).fit()
    close(res.model.score(res.params) * res.bse, [0, 0, 0], atol=1e-6)


@pytest.mark.parametrize(("n", "p"), [(9, 2), (60, 3), (400, 8)])
def test_exact_laplace_rows_are_least_absolute_deviations(n, p, rng):
    x = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
    y = x.sum(1) + rng.laplace(size=n)
    best = optimize.linprog(
        np.r_[np.zeros(p), np.ones(2 * n)],
        A_eq=np.hstack([x, np.eye(n), -np.eye(n)]),
        b_eq=y,
        bounds=[(None, None)] * p + [(0, None)] * 2 * n,
    )
    res, scale = iml.LaplaceModel(y, x).fit(), best.fun / n
    close([*res.params[:p], res.scale], [*best.x[:p], scale], 1e-6, 1e-6)
    close(res.bse, [*scale * np.sqrt(np.diag(np.linalg.inv(x.T @ x))), n**-0.5])


def test_laplace_errors_of_finely_rounded_and_censored_rows(rng):
    y = rng.laplace(size=4000)
    close(iml.survreg("Rounded(y, 1e-4) ~ 1", {"y": y}, "laplace").bse, [4000**-0.5] * 2, 0.05)
    # Censored above the median, every row still has a score of 1 or -1 for the location.
    res = iml.survreg("Censored(y, right=0.5) ~ 1", {"y": y}, "laplace")
    tail = np.exp(-0.5) / 2
    information = 4000 * np.array([[1, 0], [0, 1 - tail]])
    close(res.bse, np.sqrt(np.diag(np.linalg.inv(information))), 0.05)


def test_student_t_finds_the_higher_of_two_peaks():
    y = np.array([-10.2, -10.1, -10, -9.9, 9, 10, 11.5])
    res = iml.StudentTModel(y, df=0.7).fit()
    loglike = lambda b: stats.t.logpdf(y, 0.7, b[0], np.exp(b[1])).sum()  # noqa: E731
    close(res.llf, max(search(loglike, [start, 0])[0] for start in (-10, 0, 10)), 1e-9)


def test_student_t_resists_outliers_with_leverage():
    rng = np.random.default_rng(58)
    x = np.r_[rng.normal(size=37), rng.normal(6, 0.3, 3)]
    y = 1 + x + rng.normal(size=40) * 0.5 - (np.arange(40) > 36) * rng.uniform(5, 15)
    loglike = lambda b: stats.t.logpdf(y, 4, b[0] + b[1] * x, np.exp(b[2])).sum()  # noqa: E731
    close(iml.survreg("y ~ x", {"x": x, "y": y}, "t").llf, search(loglike, [1, 1, -0.7])[0], 1e-9)


def test_an_exact_zero_is_an_exponential_value():
    res = iml.ExponentialModel([0, 1, 2, 9]).fit()
    close([*np.exp(res.params), res.llf, *res.bse], [3, -4 * np.log(3) - 4, 0.5], 1e-9)


def test_values_over_many_decades():
    y = np.array([1e-30, 1e-3, 1, 1e9, 1e40])
    close(np.exp(iml.ExponentialModel(y).fit().params), y.mean(), 1e-9)
    close(fit_bounds(y, y).scale, np.log(y).std(), 1e-9)


class SechModel(iml.IntervalRegression):
    law = stats.hypsecant


def test_a_law_of_the_users(complete):
    class Again(iml.IntervalRegression):
        law, positive = stats.logistic, True

    ours, theirs = (iml.survreg(BOUNDS + "x", complete, dist) for dist in ("loglogistic", Again))
    close(
        [*theirs.params, *theirs.bse, *theirs.predict()], [*ours.params, *ours.bse, *ours.predict()]
    )
    close(theirs.get_distribution().ppf(0.2), ours.get_distribution().ppf(0.2))
    y = complete.time.to_numpy()
    res = SechModel(y).fit()
    close([res.params[0], res.scale], stats.hypsecant.fit(y), 1e-4)
