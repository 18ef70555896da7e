"""Reports of the usual kinds of data. All but the inspections and the visits are simulated."""

import numpy as np
import pandas as pd

import intervalml as iml

SITES = ["downstream", "outfall", "upstream"]


def lab(n=30):
    rng, site = np.random.default_rng(5), np.resize(SITES, n)
    depth = rng.uniform(2, 40, n).round()
    centre = -0.9 + 0.9 * (site == "outfall") - 0.4 * (site == "upstream") - 0.01 * depth
    lead = ["<0.2" if x < 0.2 else f"{x:.2f}" for x in rng.lognormal(centre, 0.6)]
    return pd.DataFrame({"site": site, "depth": depth, "lead": lead})


def spending(n=150):
    rng = np.random.default_rng(2)
    income, owner = rng.lognormal(10.5, 0.4, n).round(-2), rng.integers(2, size=n)
    spent = np.maximum(-900 + 0.02 * income + 400 * owner + rng.normal(0, 600, n), 0)
    return pd.DataFrame({"spent": spent, "income": income, "owner": owner})


def batches(n=12, sd=0.6):
    """Lives of units from n batches of two lots each, in a test that stopped at 30."""
    rng, batch = np.random.default_rng(4), np.arange(n).repeat(6)
    load, lot = np.tile([0.0, 1, 2], 2 * n), np.tile(np.repeat(["a", "b"], 3), n)
    life = np.exp(3 - 0.4 * load + rng.normal(0, sd, n)[batch]) * rng.weibull(3, 6 * n)
    columns = {"life": np.minimum(life, 30), "failed": life < 30, "load": load, "lot": lot}
    return pd.DataFrame({**columns, "batch": [f"b{x}" for x in batch]})


def trial(n=160):
    """A share of each arm is cured, and follow-up outlasts every relapse."""
    rng, arm = np.random.default_rng(1), np.resize(["a", "b"], n)
    is_cured = rng.random(n) < np.where(arm == "b", 0.65, 0.3)
    time = np.where(is_cured, 60, 5 * rng.weibull(1.5, n))
    age = rng.normal(50, 10, n).round()
    return pd.DataFrame({"time": time, "relapsed": ~is_cured, "arm": arm, "age": age})


def sensors():
    """An accelerated test that stopped at 8,000 hours."""
    celsius = np.repeat([85, 105, 125], [40, 20, 10])
    noise = np.random.default_rng(1).normal(0, 0.5, 70)
    life = np.exp(-13.5 + 0.7 * 11604.5 / (celsius + 273.15) + noise)
    return pd.DataFrame(
        {"celsius": celsius, "hours": np.minimum(life, 8000), "failed": life < 8000}
    )


def returns():
    """The rows of a chart of nine monthly lots."""
    lot, life = np.arange(9000) % 9, np.ceil(90 * np.random.default_rng(3).weibull(1.6, 9000))
    months = {f"month {at}": np.bincount(lot, lot + life == at) for at in range(1, 10)}
    return iml.from_nevada(pd.DataFrame({"shipped": np.bincount(lot), **months}))


def _of_sensors(path):
    res = iml.survreg("Surv(hours, failed) ~ arrhenius(celsius)", sensors(), "lognormal")
    res.report(path, cdf=43800, quantiles=0.01, exog={"celsius": [55]}, title="Life of the sensor")


def _of_returns(path):
    res = iml.survreg("Interval(lower, upper) ~ 1", returns(), weights="count")
    res.report(path, forecast=[3, 12], until=12, alpha=0.1, title="Returns of pumps")


def _of_batches(path):
    res = iml.survreg("Surv(life, failed) ~ load + (1 | batch/lot)", batches(), "lognormal")
    res.report(path, quantiles=0.1, exog={"load": [1]})


def _of_lab(path):
    res = iml.survreg("lead ~ site", lab(), "lognormal")
    res.report(path, quantiles=0.95, exog={"site": SITES}, side="upper")


def _of_inspections(path):
    data = iml.datasets.load("locomotive")
    res = iml.survreg("Interval(lower, upper) ~ 1", data, weights="count")
    res.report(path, quantiles=[0.001, 0.1], cdf=100)


def _of_visits(path):
    data = iml.datasets.load("cosmesis")
    res = iml.survreg("Interval(lower, upper) ~ treatment", data, "semiparametric")
    res.report(path, quantiles=0.5, exog=data.drop_duplicates("treatment")[["treatment"]])


def _of_spending(path):
    iml.survreg("Censored(spent, left=0) ~ income + owner", spending(), "normal").report(path)


def _with_long_names(path):
    name = "sampling_point_" * 3
    data = lab().assign(**{name: lambda x: x.site + "_of_the_works"})
    res = iml.survreg(f"lead ~ {name} + depth", data, "lognormal", robust=True)
    res.report(path, quantiles=0.5, exog=data.head(2))


PAGES = {
    "lab": _of_lab,
    "inspections": _of_inspections,
    "visits": _of_visits,
    "spending": _of_spending,
    "batches": _of_batches,
    "sensors": _of_sensors,
    "returns": _of_returns,
    "long-names": _with_long_names,
}
