"""What a fit says of its clusters."""

import io
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import intervalml as iml


def wards(n, size=6):
    rng, ward = np.random.default_rng(n), np.arange(n).repeat(size)
    x, effects = rng.normal(size=n * size), rng.normal(size=n)
    return pd.DataFrame({"y": x + effects[ward] + rng.normal(size=n * size), "x": x, "ward": ward})


def notes(res):
    return " ".join(str(res.summary()).partition("\nn=")[2].split())


def reopened(res):
    return pickle.loads(pickle.dumps(res))


@pytest.mark.parametrize(
    ("right", "options", "label"),
    [
        ("x + cluster(ward)", {}, "9 clusters"),
        ("x + cluster(ward)", {"weights": [0] * 6 + [2] * 48}, "8 clusters"),
        ("x + (1 | ward)", {"robust": True}, "9 clusters (the groups)"),
    ],
)
def test_the_count_outlives_the_rows(right, options, label):
    res = iml.survreg(f"y ~ {right}", wards(9), "normal", **options)
    expected = notes(res)
    assert f"allow for {label}. With only {label}," in expected
    assert notes(reopened(res)) == expected
    res.remove_data()
    assert notes(res) == notes(reopened(reopened(res))) == expected
    page = io.StringIO()
    reopened(res).report(page)
    assert f"allow for {label}." in page.getvalue()
    assert f"<li>With only {label}," in page.getvalue()


def test_a_cluster_that_spans_partitions_counts_once():
    data = dd.from_pandas(wards(40).sample(frac=1, random_state=0, ignore_index=True), 3)
    res = iml.survreg("y ~ x + cluster(ward)", data, "normal")
    assert notes(res).endswith("allow for 40 clusters.")
    assert notes(reopened(res)) == notes(res)


def test_independent_rows_have_no_clusters():
    assert "cluster" not in notes(reopened(iml.survreg("y ~ x", wards(4), "normal", robust=True)))


def test_clusters_must_outnumber_the_parameters():
    with pytest.warns(UserWarning, match="only 3 clusters for 3 parameters"):
        res = iml.survreg("y ~ x + cluster(ward)", wards(3), "normal")
    assert np.linalg.matrix_rank(res.cov_params(), 1e-10) == 2
    assert "Warning: There are only 3" in notes(reopened(res))
    assert "Warning" not in notes(iml.survreg("y ~ x + cluster(ward)", wards(4), "normal"))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_an_arm_of_one_cluster_is_named_in_any_units(unit):
    data = wards(45).assign(pilot=lambda d: (d.ward == 7) * unit, y=lambda d: d.y * unit, w=unit)
    call = "y ~ x + pilot + cluster(ward)"
    with pytest.warns(UserWarning, match="45 clusters show no variation in pilot, as"):
        iml.survreg(call, data, "logistic", sampling_weights="w")
    merged = data.assign(pilot=(data.ward < 8) * unit)
    assert "Warning" not in notes(iml.survreg(call, merged, "logistic", sampling_weights="w"))


def test_a_boundary_is_no_fault_of_the_clusters():
    data = wards(12)
    data["y"] -= data.groupby("ward").y.transform("mean") * 0.9
    res = iml.survreg("y ~ (1 | ward)", data, "normal", robust=True)
    assert res.params.iloc[-1] == 0
    cured = iml.survreg("exp(y) ~ cluster(ward)", data, "lognormal", cure=True)
    assert "Warning" not in notes(res) + notes(cured)


@pytest.mark.parametrize(("name", "advice"), [("hac-panel", "serial"), ("HC3", "no correction")])
def test_another_sandwich_is_not_taken_for_a_misspelling(name, advice):
    with pytest.raises(ValueError, match=f"not available.*{advice}"):
        iml.NormalModel([1, 2, 4]).fit(cov_type=name)
