"""What is asked of a fit with several parts, against quadrature or an equal model."""

import io
import pickle
from functools import partial

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import intervalml as iml

from ..support import close, triple
from .combined import AT, WALD, call, fit, posterior, rows, share, survival

ALL = "spline strata shares groups"


def area(sf, start, stop):
    t = np.geomspace(max(start, 1e-9), stop, 2001)
    return integrate.simpson(sf(t) * t, x=np.log(t))


def check_answers(res, sf, **options):
    def ask(name, *arguments, **conditions):
        return getattr(res, name)(*arguments, AT, **conditions, **options, **WALD).estimate

    close(ask("cdf", 3), 1 - sf(3))
    close(ask("sf", 4, given=2), sf(4) / sf(2))
    close(ask("quantile", 0.3), optimize.brentq(lambda t: sf(t) - 0.7, 0.1, 50))
    close(ask("quantile", 0.3, given=2), optimize.brentq(lambda t: sf(t) / sf(2) - 0.7, 2, 50))
    close(ask("hazard", 2), np.log(sf(1.9999) / sf(2.0001)) / 2e-4)
    close(ask("rmst", 8), area(sf, 0, 8))
    close(ask("mean", right=10, given=1), 1 + area(sf, 1, 10) / sf(1))
    close(ask("mean"), area(sf, 0, 1e9) if sf(1e30) < 1e-12 else np.inf, 1e-5)


@pytest.mark.parametrize("parts", ["spline strata", "spline cure"])
def test_answers_without_groups(parts):
    res = fit(parts, "cure" in parts)
    check_answers(res, partial(survival, res.params))


@pytest.mark.parametrize("level", ["population", "typical", "group"])
@pytest.mark.parametrize(
    ("parts", "susceptible"),
    [("spline groups", False), ("cure groups", True), (ALL, False), (ALL, True)],
)
def test_answers_at_each_level(parts, susceptible, level):
    res = fit(parts, parts != "spline groups")
    effect = {"typical": 0, "group": res.random_effects.loc[3].item()}.get(level)
    sf = partial(survival, res.params, effect=effect, susceptible=susceptible)
    check_answers(res, sf, level=level, susceptible=susceptible)


def test_an_error_is_the_delta_methods():
    res = fit(ALL)
    steps = 1e-5 * np.eye(len(res.params))
    slopes = np.array([survival(res.params + x, 4) - survival(res.params - x, 4) for x in steps])
    close(res.sf(4, AT, **WALD).se, np.sqrt(slopes @ res.cov_params() @ slopes) / 2e-5, 1e-5)


def test_shares_contrasts_and_predictions():
    res = fit(ALL)
    params, other = res.params, {**AT, "x": [0]}
    for level in "population", "typical", "group":
        close(res.cure_fraction(AT, level=level, **WALD).estimate, share(params))
    gap = survival(params, 4) - survival(params, 4, x=0)
    close(res.contrast("sf", 4, exog=AT, versus=other, **WALD).estimate, gap)
    close(res.predict(AT, "cdf", t=4), 1 - survival(params, 4))
    between = params["sd(Intercept | site)"] ** 2
    within = np.exp(2 * params["Log(scale)[b]"]) * np.pi**2 / 6
    close(res.icc(AT, **WALD).estimate, between / (between + within))
    gaps = [survival(params, 5, s=s) - survival(params, 5, x=0, s=s) for s in rows().s]
    margins = res.get_margeff(which="prob", dummy=True, right=5, **WALD)
    close(margins.margeff[0], -np.mean(gaps))


def test_a_groups_mode_and_its_rows_means():
    res, data = fit(ALL), rows()
    group = data[data.site == 3]
    effects, chances = posterior(res.params, group)
    close(res.random_effects.loc[3], effects[chances.argmax()], 0, effects[1] - effects[0])
    row = next(group[group.upper < np.inf].itertuples())
    t = np.linspace(row.lower, row.upper, 21)
    sf = survival(res.params, t[:, None], effects, x=row.x, s=row.s)
    with np.errstate(invalid="ignore"):
        means = row.lower + integrate.simpson(sf - sf[-1], x=t, axis=0) / (sf[0] - sf[-1])
    found = res.conditional_mean()
    close(found[row.Index], means[chances > 1e-12] @ chances[chances > 1e-12], 1e-5)
    assert (np.isinf(found) == np.isinf(data.upper)).all()


def test_simulated_rows_follow_the_population():
    res, data = fit(ALL), rows()
    expected = np.mean([survival(res.params, 3, x=row.x, s=row.s) for row in data.itertuples()])
    found = [(res.simulate(rng=seed).lower >= 3).mean() for seed in range(100)]
    close(np.mean(found), expected, 0, 4 * stats.sem(found))


@pytest.mark.parametrize("parts", ["strata", "cure", "strata cure groups"])
def test_a_line_answers_as_the_weibull_does(parts):
    line, plain = (fit(f"{x} {parts}".strip(), "cure" in parts) for x in ("line", ""))
    method = "wald" if "groups" in parts else "profile"
    asks = [
        lambda res: triple(res.quantile(0.3, AT, given=1, method=method)),
        lambda res: triple(res.rmst(8, AT, method=method)),
        lambda res: triple(res.quantile(0.3, AT, method="bootstrap", reps=40, rng=1)),
        lambda res: res.model.fit(cov_type="HC0").sf(3, AT)[["estimate", "se"]],
        lambda res: triple(iml.Sum(res, res, exog=[AT, AT]).cdf(6, **WALD)),
        lambda res: [res.llnull, res.concordance(), *res.anova().llf],
        lambda res: res.residuals("quantile", rng=1),
        lambda res: res.expected_counts(),
        lambda res: res.simulate(rng=1),
    ]
    for ask in asks:
        close(ask(line), ask(plain), 1e-3, 1e-4)


@pytest.mark.parametrize("parts", ["cure", "groups"])
def test_a_lines_hazard_ratio_is_the_weibulls(parts):
    has_cure = parts == "cure"
    line, plain = (
        fit(x + parts, has_cure).hazard_ratios(susceptible=has_cure) for x in ("line ", "")
    )
    close(triple(line), triple(plain), 1e-4)


def test_ratios_that_do_not_hold_are_refused():
    with pytest.raises(ValueError, match="susceptible=True"):
        fit("spline cure").hazard_ratios()
    with pytest.raises(ValueError, match="within a group"):
        fit("cure groups").hazard_ratios(susceptible=True, level="population")
    with pytest.raises(ValueError, match="proportional only"):
        fit("spline strata", False).hazard_ratios()


def test_likelihood_ratios_between_combinations():
    res = fit("spline strata cure groups")
    for parts, tails in [
        ("strata cure groups", [1]),
        ("cure groups", [2]),
        ("spline cure", [1, 2]),
        ("spline groups", [1, 2]),
    ]:
        statistic = 2 * (res.llf - fit(parts).llf)
        expected = statistic, stats.chi2.sf(statistic, tails).mean(), tails[-1]
        close(res.compare_lr_test(fit(parts)), expected)
    with pytest.raises(ValueError, match="one at a time"):
        res.compare_lr_test(fit("spline"))


@pytest.mark.parametrize(
    ("right", "options"),
    [("x + (1 | s)", {"cure": True}), ("x", {"cure_formula": "~ s"})],
    ids=["other groups", "another share"],
)
def test_a_model_with_other_groups_or_another_share_is_not_nested(right, options):
    smaller = iml.survreg(f"Interval(lower, upper) ~ {right}", rows(), **options)
    with pytest.raises(ValueError, match="not a special case"):
        fit(ALL).compare_lr_test(smaller)


@pytest.mark.parametrize("method", ["profile", "wald"])
@pytest.mark.parametrize("parts", ["cure", "spline cure"])
def test_means_with_and_without_a_limit_are_as_if_asked_alone(parts, method):
    mean = partial(fit(parts).mean, AT, method=method)
    together = mean(right=[10, np.inf, 3], given=[0, 0, 4])
    for at, alone in enumerate([mean(right=10), mean(), mean(right=3, given=4)]):
        close(together.iloc[at, :4], alone.iloc[0, :4])
    assert np.isnan(together.se.iloc[1])


def test_compare_and_fit_groups_keep_the_parts():
    formula, _ = call("groups")
    table = iml.compare(formula, rows(), ["weibull", "spline"], df=1, cure=True)
    close(table.llf, [fit("cure groups").llf] * 2)
    formula, options = call("spline cure")
    fits = iml.fit_groups(formula, rows(), "s", **options)
    close(fits["b"].params, iml.survreg(formula, rows().query("s == 'b'"), **options).params)


def test_a_fit_without_its_data_answers_as_before():
    res, file = fit(ALL), io.BytesIO()
    pickle.loads(pickle.dumps(res)).save(file, remove_data=True)
    bare = pickle.loads(file.getvalue())
    assert str(bare.summary()) == str(res.summary()).partition("\nWith few")[0]
    close(triple(bare.quantile(0.3, AT, **WALD)), triple(res.quantile(0.3, AT, **WALD)))


def test_partitions_give_the_same_fit():
    dd = pytest.importorskip("dask.dataframe")
    formula, options = call("spline strata cure")
    res = iml.survreg(formula, dd.from_pandas(rows(), npartitions=2), **options)
    close(res.params, fit("spline strata cure").params, 1e-5)
