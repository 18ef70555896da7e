"""Saved objects beyond plain fits, and spellings whose meaning a saved fit must keep."""

import numpy as np
import pandas as pd

import intervalml as iml

from ..support import BOUNDS, REFERENCE

DATA = pd.read_csv(REFERENCE / "simulated.csv").dropna(subset="x").head(60)
DATA = DATA.assign(
    first=DATA.arm == 1,
    dose=pd.Categorical(np.array([10, 20, 50])[np.arange(60) % 3]),
    day=pd.date_range("2020-01-01", periods=60, freq="11D"),
)
NON_DETECTS = {"y": ["1.2", "2.5", "0.9", "3.1", "<0.5", "<0.5"], "g": list("aaaabb")}


def with_callers_names():
    power, strength = 2, pd.Series({"a": 1.0, "b": 2.0, "c": 4.0})  # noqa: F841
    return iml.survreg(BOUNDS + "I(x**power) + g.map(strength) + day.dt.month", DATA)


def total():
    res = iml.survreg(BOUNDS + "x", DATA, "lognormal")
    return iml.Sum(res, iml.survreg("time ~ 1", DATA), ({"x": 1.0}, None))


CASES = {
    "precedence": lambda: iml.survreg(BOUNDS + "I(first | (id % 4) > 0)", DATA),
    "transforms": lambda: iml.survreg(
        BOUNDS + "scale(id) + cr(x, df=3, constraints='center') + pd.cut(id, [-1, 9, 99])", DATA
    ),
    "spline": lambda: iml.survreg(BOUNDS + "0 + bs(x, 4, degree=2, include_intercept=True)", DATA),
    "names": with_callers_names,
    "runaway": lambda: iml.survreg("y ~ g", NON_DETECTS, "lognormal"),
    "model": lambda: iml.WeibullModel.from_formula(BOUNDS + "x * g", DATA),
    "groups": lambda: iml.fit_groups("time ~ x", DATA, "g"),
    "sum": total,
    "turnbull": lambda: iml.turnbull(DATA.lower, DATA.upper),
}
ONLY_IN_1 = {"negation": lambda: iml.survreg(BOUNDS + "I(-first) + as.numeric(dose)", DATA)}
SINCE_2 = {
    "bases": lambda: iml.survreg(BOUNDS + "poly(id, 2) + ns(x, 2) + cut(count, 2)", DATA),
    "levels": lambda: iml.survreg(
        BOUNDS + "as.numeric(factor(g)) + factor(arm, labels=c('p', 'q')) + I(x > mean(x))", DATA
    ),
    "empty cell": lambda: iml.survreg("time ~ g * I(g == 'a' & x > 0 | g == 'b' & x > 0)", DATA),
}
SINCE_3 = {
    "cure": lambda: iml.survreg(BOUNDS + "x", DATA, "lognormal", cure_formula="~ arm"),
    "baseline": lambda: iml.survreg(BOUNDS + "x", DATA, "spline", link="odds"),
    "intercepts": lambda: iml.survreg(BOUNDS + "x + (1 | id)", DATA, weights="count"),
    "slopes": lambda: iml.survreg(BOUNDS + "x + (1 + x | id)", DATA, "lognormal"),
    "nested": lambda: iml.survreg(BOUNDS + "x + (1 | id/arm)", DATA, "loglogistic"),
}
SINCE_4 = {
    "order": lambda: iml.survreg(
        BOUNDS
        + "scale(x, 1) + I(ordered(g, c('b', 'c', 'a')) > 'b') + difftime(day, '2019-01-01')",
        DATA,
    ),
    "event": lambda: iml.survreg("Surv(time, status) ~ x + cluster(id)", DATA),
}


def answers(saved):
    if isinstance(saved, iml.IntervalRegression):
        saved = saved.fit()
    if isinstance(saved, iml.GroupFits):
        found = [*saved.table.estimate, *saved["a"].predict(DATA.head(2))]
    elif isinstance(saved, iml.Sum):
        found = saved.quantile(0.5).iloc[0, :4]
    elif isinstance(saved, iml.Turnbull):
        found = saved.cdf([2, 5, 9])
    elif saved.nobs == 6:
        found = saved.quantile(0.5, {"g": ["a", "b"]})[["lower", "upper"]]
    else:
        found = [*saved.params, *saved.bse, *saved.predict(DATA.head(12))]
    if hasattr(saved, "random_effects"):
        found += [*saved.random_effects.iloc[0], *saved.predict(DATA.head(3), level="group")]
    return np.ravel(np.asarray(found, float)).tolist()
