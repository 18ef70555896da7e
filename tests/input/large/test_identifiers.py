"""Models that give each row a parameter of its own, and counts too large to write out."""

import pickle

import numpy as np
import pandas as pd
import pytest

import intervalml as iml
from intervalml._core.search import newton
from intervalml._input.observations import checked
from intervalml._input.tables import sizes


@pytest.fixture
def valves():
    rng = np.random.default_rng(8)
    cycles = 50 * rng.weibull(1.5, 40)
    tags = [f"V{at:03}" for at in range(40)]
    return pd.DataFrame({"cycles": cycles, "leaked": cycles < 70, "tag": tags, "n": 3})


@pytest.mark.parametrize(
    ("right", "options", "part"),
    [
        ("tag", {}, "location"),
        ("factor(tag)", {"dist": "gamma"}, "location"),
        ("tag", {"dist": "spline", "df": 1}, "location"),
        ("tag", {"cure": True}, "location"),
        ("strata(tag)", {}, "scale"),
        ("1", {"scale_formula": "~ tag"}, "scale"),
        ("1", {"cure_formula": "~ tag"}, "cured share"),
        ("(1 | tag)", {"dist": "lognormal"}, "effect"),
    ],
)
def test_an_identifier_is_named_before_any_search(valves, monkeypatch, right, options, part):
    monkeypatch.setattr(newton, "_maximise_smooth", None)
    repeated = valves.loc[valves.index.repeat(3)]
    for data, counts in (valves, {}), (valves, {"weights": "n"}), (repeated, {}):
        with pytest.raises(iml.NoMaximumError, match=f"40 distinct rows has its own {part}.*tag"):
            iml.survreg(f"Surv(cycles, leaked) ~ {right}", data, **options, **counts)


def test_more_columns_than_rows_are_collinear(valves):
    with pytest.raises(iml.DataError, match=r"40 distinct rows for 41\. If tag is an identifier"):
        iml.survreg("cycles ~ tag + leaked", valves, "exponential")


def test_an_identifier_is_fitted_where_a_maximum_exists(valves):
    y = valves.cycles
    # An exponential mean of one value is that value, and so is a normal sd about 0.
    assert iml.survreg("y ~ tag", valves, "exponential").llf == pytest.approx(-sum(np.log(y) + 1))
    spreads = iml.survreg("y ~ 0 + strata(tag)", valves, "normal")
    np.testing.assert_allclose(spreads.params, np.log(y), atol=1e-5)
    # Two values in a level have their mean as its location.
    pairs = pd.concat([valves, valves.assign(cycles=y + 2)])
    assert iml.survreg("cycles ~ tag", pairs, "normal").scale == pytest.approx(1)
    studies = iml.survreg("Range(y, y + 9, 12) ~ 0 + tag", valves, "normal")
    np.testing.assert_allclose(studies.params[:40], y + 4.5, rtol=1e-6)


def test_vast_counts_are_not_written_out(valves):
    res = iml.survreg("Surv(cycles, leaked) ~ 1", valves.assign(n=1e9), weights="n")
    ranges = iml.survreg("Range(cycles, 2 * cycles, 9) ~ 1", valves.assign(n=1e9), weights="n")
    for call in res.simulate, res.gof, lambda: res.tolerance_interval(0.9), ranges.mean:
        with pytest.raises(iml.DataError, match="rows for each sample, and the limit is 10,000"):
            call()
    for method in "profile", "bootstrap":  # the ways out that the message gives
        assert np.isfinite(res.tolerance_interval(0.9, method=method).upper).all()
    assert np.isfinite(ranges.mean(method="profile").upper).all()


def test_rows_that_the_data_have_are_always_simulated(valves, monkeypatch):
    monkeypatch.setattr(checked, "MAX_MADE_ROWS", 10)
    assert len(iml.survreg("cycles ~ 1", valves).simulate(rng=1)) == 40


def test_every_count_of_replicates_is_limited(valves, monkeypatch):
    res = iml.survreg("cycles ~ 1", valves)
    for call in res.bootstrap, res.simulate, res.impute, lambda n: res.gof(reps=n):
        with pytest.raises(ValueError, match="at most 1,000,000"):
            call(10**9)
    monkeypatch.setattr(sizes, "MAX_ENTRIES", 600)
    with pytest.raises(ValueError, match="size must be a count of at most 5,"):
        res.simulate(6)


def test_a_sum_too_long_to_save_is_refused_clearly(valves):
    res = iml.survreg(f"cycles ~ offset({' + '.join(['n / 1200'] * 400)})", valves)
    with pytest.raises(iml.DataError, match="too long"):
        pickle.dumps(res)
