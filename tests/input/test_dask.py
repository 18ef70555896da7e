"""On a real cluster of worker processes, bound to loopback, reading Parquet files."""

import logging
import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import intervalml as iml
from intervalml._core.model import RowLikelihood

from ..support import BOUNDS, close, triple


@pytest.fixture(scope="module")
def client():
    how = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **how) as cluster,
        Client(cluster) as found,
    ):
        yield found


@pytest.fixture
def parquet(client, sim, tmp_path):
    """Sorted by g, so that no partition has every level. One is empty."""
    sim = sim.sort_values("g", ignore_index=True)
    for number, (start, end) in enumerate([(0, 30), (30, 30), (30, 75), (75, 120)]):
        sim.iloc[start:end].to_parquet(tmp_path / f"{number}.parquet")
    return sim, dd.read_parquet(tmp_path)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (BOUNDS + "standardize(x) + g + strata(arm)", {"weights": "count"}),
        ("Surv(time / 4, time, status) ~ bs(x, df=4) + cluster(id)", {"dist": "lognormal"}),
        (
            BOUNDS + "x * C(g, Treatment(1))",
            {"dist": "t", "sampling_weights": "count", "offset": "arm"},
        ),
        ("time ~ x", {"dist": "loglaplace", "truncation": (0.01, None)}),
    ],
)
def test_results_equal_those_in_memory(parquet, formula, options):
    ours, theirs = (iml.survreg(formula, data, **options) for data in parquet[::-1])
    for name in "params", "bse", "llf", "llnull", "nobs":
        close(getattr(ours, name), getattr(theirs, name), 1e-7)
    texts = (
        [x for x in str(r.summary()).splitlines() if "Newton" not in x] for r in (ours, theirs)
    )
    assert next(texts) == next(texts)
    new = parquet[0].dropna().tail(1)
    close(triple(ours.quantile(0.5, new)), triple(theirs.quantile(0.5, new)))
    close(pickle.loads(pickle.dumps(ours)).predict(new), theirs.predict(new))


def test_a_lost_worker_changes_no_number(client, parquet, monkeypatch):
    def answers():
        res = iml.survreg(BOUNDS + "x", parquet[1])
        return [*res.params, *res.bse, res.llf]

    want, passes, derivatives, lost = answers(), [], RowLikelihood.derivatives, []

    def interrupted(*arguments):
        passes.append(1)
        if len(passes) == 3:
            lost.append(max(client.has_what().items(), key=lambda held: len(held[1]))[0])
            client.restart_workers(lost)
        return derivatives(*arguments)

    monkeypatch.setattr(RowLikelihood, "derivatives", interrupted)
    assert answers() == want
    assert lost[0] not in client.has_what()


def test_the_client_is_an_executor(client, sim):
    alone = iml.fit_groups(BOUNDS + "x", sim, "g").table
    for executor in client, client.get_executor():
        found = iml.fit_groups(BOUNDS + "x", sim, "g", executor=executor)
        pd.testing.assert_frame_equal(found.table, alone, check_exact=True)
    res = iml.survreg(BOUNDS + "1", sim)
    # With NumPy 1, a worker can round differently. Other draws would move the limits far more.
    close(*(triple(res.mean(method="calibrated", executor=x)) for x in (client, None)), 1e-12)


@pytest.fixture
def _in_this_process():
    with dask.config.set(scheduler="sync"):
        yield


@pytest.mark.usefixtures("_in_this_process")
def test_what_needs_all_rows_refuses(sim):
    frame = dd.from_pandas(sim, npartitions=3)
    res = iml.survreg(BOUNDS + "1", frame)
    for call in res.residuals, res.gof, res.impute, res.plot_cdf, res.bootstrap, res.predict:
        with pytest.raises(ValueError, match="all rows in memory"):
            call()
    for formula in (
        BOUNDS + "I(x - x.mean())",
        BOUNDS + "x.clip(upper=x.quantile(0.97))",
        "I(time / time.max()) ~ 1",
    ):
        with pytest.raises(iml.DataError, match="one partition at a time"):
            iml.survreg(formula, frame)
    with pytest.raises(TypeError, match="name of a column"):
        iml.survreg(BOUNDS + "1", frame, weights=frame["count"])


@pytest.mark.usefixtures("_in_this_process")
def test_text_and_codes_are_read_over_all_partitions():
    def parts(**columns):
        return dd.from_pandas(pd.DataFrame(columns), npartitions=2)

    res = iml.survreg("y ~ 1", parts(y=["1,200", "3,400", "2,5", "<1,1"]), "normal")
    close(
        res.params, iml.survreg("y ~ 1", {"y": ["1.200", "3.400", "2.5", "<1.1"]}, "normal").params
    )
    with pytest.raises(iml.DataError, match="mixes units"):
        iml.survreg("y ~ 1", parts(y=["1 mg/L", "3 mg/L", "2 ug/L", "7 ug/L"]))
    res = iml.survreg("Surv(t, e) ~ 1", parts(t=[1, 2, 3, 4], e=[1, 1, 2, 2]), "exponential")
    close(np.exp(res.params), 5)
    with pytest.raises(iml.DataError, match="row 3"):
        iml.survreg(BOUNDS + "1", parts(lower=[1, 2, 3, 9], upper=[2, 3, 4, 5]))


@pytest.mark.usefixtures("_in_this_process")
def test_failures_are_found_over_all_partitions(non_detects):
    frame = dd.from_pandas(non_detects, npartitions=3)
    with pytest.warns(iml.SeparationWarning, match="site"):
        iml.survreg(BOUNDS + "site", frame)
    with pytest.raises(iml.NoMaximumError, match="left-censored"):
        iml.survreg(BOUNDS + "1", frame[frame.site == "B"])


def test_unknown_categories_take_their_order_in_memory(complete):
    rows = dd.from_pandas(complete.sort_values("g", ascending=False), npartitions=4, sort=False)
    rows = rows.astype({"g": "category"})
    formula = BOUNDS + "g + factor(arm) + ns(x, 2) + as.numeric(factor(count))"
    res, want = iml.survreg(formula, rows), iml.survreg(formula, rows.compute())
    assert list(res.params.index) == list(want.params.index)
    close(res.params, want.params)


@pytest.mark.parametrize("left", ["Surv(time, x < median(x))", "Surv(time, x.rank() < 9)"])
def test_a_left_side_that_needs_the_whole_column_is_refused(left, complete):
    with pytest.raises(iml.DataError, match="whole column"):
        iml.survreg(left + " ~ 1", dd.from_pandas(complete, npartitions=4))
