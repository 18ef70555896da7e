"""Sampling strata, against R's survey package."""

import json
import pickle

import dask.dataframe
import numpy as np
import pandas as pd
import pytest

import intervalml as iml
from intervalml.cli import main

from ..support import REFERENCE, close

ROWS = pd.read_csv(REFERENCE / "survey.csv")
SURVEY = json.loads((REFERENCE / "survey.json").read_text())
FORMULA = "Surv(time, failed) ~ x"
DESIGN = {"sampling_weights": "w", "sampling_strata": "stratum", "cluster": "psu"}
ADULT = ROWS.adult == 1


def fit(right="", data=ROWS, **options):
    return iml.survreg(FORMULA + right, data, **{**DESIGN, **options})


def check(res, case):
    close(res.params, SURVEY[case]["params"])
    close(res.cov_params(), SURVEY[case]["cov"], 1e-5)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("clusters", {}),
        ("clusters", {"right": " + cluster(psu)", "cluster": None}),
        ("clusters", {"sampling_strata": ROWS.stratum.to_numpy(), "cluster": ROWS.psu[::-1]}),
        ("clusters", {"data": ROWS.sort_values("x").convert_dtypes()}),
        ("clusters", {"data": ROWS.astype({"stratum": "category"}).set_axis([0] * len(ROWS))}),
        ("rows", {"cluster": None}),
        ("unweighted", {"sampling_weights": None}),
        ("one_stratum", {"sampling_strata": 1, "cluster": ROWS.stratum + ROWS.psu.astype(str)}),
        ("domain", {"subset": "adult == 1"}),
        ("domain", {"sampling_weights": ROWS.w * ADULT}),
        ("domain", {"data": ROWS.assign(w=ROWS.w * ADULT, time=ROWS.time.where(ADULT, -1))}),
        ("domain", {"sampling_weights": ROWS.w.where(ADULT)}),
        ("domain_of_rows", {"subset": ADULT, "cluster": None}),
        ("missing", {"right": " + z"}),
        ("counts", {"weights": "count"}),
        ("counts_of_rows", {"weights": "count", "cluster": None}),
    ],
)
def test_the_covariance_is_that_of_svysurvreg(case, options):
    check(fit(**options), case)


def test_clusters_may_be_given_to_fit():
    options = {**DESIGN, "cluster": None}
    model = iml.WeibullModel.from_formula(FORMULA + " + z", ROWS, **options)
    check(model.fit(cov_type="cluster", cov_kwds={"groups": "psu"}), "missing")
    bounds = np.column_stack([ROWS.time, np.where(ROWS.failed, ROWS.time, np.inf)])
    exog = np.column_stack([np.ones(len(ROWS)), ROWS.x, ROWS.z])
    design = {"sampling_weights": ROWS.w, "sampling_strata": ROWS.stratum, "missing": "drop"}
    model = iml.WeibullModel(bounds, exog, **design)
    check(model.fit(cov_type="cluster", cov_kwds={"groups": ROWS.psu}), "missing")
    check(iml.WeibullModel(bounds, exog[:, :2], **design).fit(), "rows")


def test_each_of_many_groups_is_a_domain():
    options = {**DESIGN, "cluster": None}
    data = ROWS.assign(kind=np.where(ADULT, 0, 1 + np.arange(len(ROWS)) % 2))
    table = iml.fit_groups(FORMULA, data, "kind", **options).table
    close(table.se[table.kind == 0], np.sqrt(np.diag(SURVEY["domain_of_rows"]["cov"])), 1e-5)


def test_rows_that_were_not_drawn_are_no_part_of_the_design():
    others = ROWS[:12].assign(psu=[7, 8] * 6, count=[0, 1] * 6, stratum=["north", None] * 6)
    res = fit(data=pd.concat([ROWS, others], ignore_index=True), weights="count")
    check(res, "counts")
    assert "6 observations deleted" in str(res.summary())


def test_arrays_for_the_subset_alone_are_the_whole_design():
    chosen = ROWS.stratum != "isles"
    res = fit(subset=chosen, sampling_strata=ROWS.stratum[chosen].to_numpy())
    close(res.bse, fit(data=ROWS[chosen]).bse)


def test_a_stratum_of_one_cluster_is_named():
    data = ROWS[(ROWS.stratum != "north") | (ROWS.psu == 1)]
    with pytest.raises(
        iml.DataError, match="one cluster is in the sampling stratum 'north'.*Merge"
    ):
        fit(data=data)
    merged = fit(data=data.replace({"north": "east"}), cluster=data.stratum + data.psu.astype(str))
    assert "15 clusters in 4 sampling strata" in str(merged.summary())
    close(fit(data=data, subset="stratum != 'north'").bse, fit(subset="stratum != 'north'").bse)
    with pytest.raises(iml.DataError, match="one observation is in the sampling stratum 'north'"):
        fit(data=ROWS[11:], cluster=None)


def test_the_summary_states_the_design():
    text = " ".join(str(fit().summary()).split())
    assert "Standard errors allow for 16 clusters in 5 sampling strata." in text
    assert "about 40 more clusters than strata" in text
    assert "allow for 5 sampling strata." in str(fit(cluster=None).summary())


def test_too_few_clusters_for_their_strata_warn():
    with pytest.warns(UserWarning, match="only 4 clusters in 2 sampling strata for 3 parameters"):
        fit(data=ROWS[ROWS.stratum.isin(["north", "south"])])


@pytest.mark.parametrize("dist", ["weibull", "semiparametric"])
def test_strata_of_the_model_beside_sampling_weights_draw_a_note(dist):
    def summary(**options):
        data = ROWS.assign(half=ROWS.psu > 1)
        return str(iml.survreg(FORMULA + " + strata(half)", data, dist, **options).summary())

    assert "sampling_strata=" in summary(sampling_weights="w")
    assert "sampling_strata=" not in summary() + summary(**DESIGN)


def test_a_semiparametric_curve_follows_the_design():
    """With one stratum, the variance is that of the clusters times n / (n - 1)."""
    options = {"dist": "semiparametric", "cluster": np.arange(len(ROWS)) // 6}
    one, none = (fit(sampling_strata=x, **options).sf(3, {"x": 0.5}).se for x in (1, None))
    close(one, none * np.sqrt(16 / 15), 1e-5)


def test_what_does_not_allow_for_strata_refuses():
    with pytest.raises(ValueError, match="bootstrap does not allow for sampling strata"):
        fit().conf_int(method="bootstrap")
    with pytest.raises(ValueError, match='not chi-square.* method="wald" for limits'):
        fit(sampling_weights=None, cluster=None).conf_int(method="profile")
    with pytest.raises(ValueError, match=r'sandwich errors. Use method="wald"\.'):
        fit().conf_int(method="adjusted")
    with pytest.raises(ValueError, match='sandwich errors. Use method="wald" or "bootstrap"'):
        fit(sampling_strata=None).conf_int(method="adjusted")
    with pytest.raises(ValueError, match="Random effects do not go with .* sampling strata"):
        fit(" + (1 | psu)", sampling_weights=None, cluster=None)
    with pytest.raises(ValueError, match="needs all rows in memory"):
        fit(data=dask.dataframe.from_pandas(ROWS, 2))
    with pytest.raises(TypeError, match="survfit takes no sampling_strata"):
        iml.survfit("Surv(time, failed) ~ 1", ROWS, sampling_strata="stratum")


def test_a_saved_fit_keeps_its_design():
    res = fit(subset="adult == 1")
    opened = pickle.loads(pickle.dumps(res))
    assert str(opened.summary()) == str(res.summary())
    check(opened.model.fit(), "domain")


def test_the_command(capsys):
    flags = ["--sampling-weights", "w", "--sampling-strata", "STRATUM", "--subset", "adult == 1"]
    line = ["fit", str(REFERENCE / "survey.csv"), FORMULA + " + cluster(psu)", *flags]
    assert main([*line, "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)
    close(list(found["bse"].values()), np.sqrt(np.diag(SURVEY["domain"]["cov"])), 1e-5)
    assert (found["clusters"], found["sampling_strata"]) == (11, 4)
