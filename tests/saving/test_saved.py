"""Saved fits open whole: here, in a new process, and from each released format."""

import copy
import json
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import intervalml as iml
from intervalml._saving.migrations import VERSION

from ..core.test_likelihood import SechModel
from ..saved import combined, delays, levels, life, more, scoring, smooth, steps
from ..saved.make import CASES, answers
from ..support import BOUNDS, close

SAVED = Path(__file__).parents[1] / "saved" / "fixtures"


def same(found, want):
    assert found.keys() == want.keys()
    for name, value in want.items():
        close(found[name], value, 1e-6, 1e-9)


@pytest.mark.parametrize("name", CASES)
def test_round_trip(name):
    res = CASES[name]()
    data = pickle.dumps(res)
    loaded = pickle.loads(data)
    same(answers(loaded), answers(res))
    assert str(loaded.summary()) == str(res.summary())
    # The one name of ours that a file may hold.
    assert sum(op.name.endswith("GLOBAL") for op, _, _ in pickletools.genops(data)) == 1


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_each_released_format_opens(version):
    fits = pickle.loads((SAVED / f"format{version}.pickle").read_bytes())
    for name, want in json.loads((SAVED / f"format{version}.json").read_text()).items():
        same(answers(fits[name]), want)


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_other_objects_and_old_meanings_open(version):
    if version == 1 and pd.__version__ < "3":
        pytest.skip("Format 1 holds pandas' own pickles, and these were made by pandas 3.")
    saved = pickle.loads((SAVED / f"format{version}-more.pickle").read_bytes())
    for name, want in json.loads((SAVED / f"format{version}-more.json").read_text()).items():
        close(more.answers(saved[name]), want, 1e-6, 1e-9)
        close(more.answers(pickle.loads(pickle.dumps(saved[name]))), want, 1e-6, 1e-9)


def opened(stem, cases):
    """A fixture's objects, each of which gives the answers that were written beside it."""
    saved = pickle.loads((SAVED / f"{stem}.pickle").read_bytes())
    wanted = json.loads((SAVED / f"{stem}.json").read_text())
    assert wanted.keys() == cases.CASES.keys()
    for name, want in wanted.items():
        same(cases.answers(saved[name]), want)
        same(cases.answers(pickle.loads(pickle.dumps(saved[name]))), want)
    return saved


def test_combined_models_open():
    fits = opened("format4-combined", combined)
    whole = fits["spline-scale-cure-effects"]
    # Only the last note, which advises a simulation, needs the rows.
    assert str(whole.summary()).startswith(str(fits["without data"].summary()))


def test_curves_and_semiparametric_fits_open():
    assert isinstance(opened("format4-steps", steps)["curves"], iml.Curves)


def test_thresholds_and_failure_modes_open():
    assert isinstance(opened("format4-life", life)["first"], iml.First)


def test_a_factor_that_is_kept_as_codes_opens():
    assert "C(site) (99 terms)" in str(opened("format4-levels", levels)["plain"].summary())


def test_delays_open():
    assert "15 exact starts" in str(opened("format4-delays", delays)["plain"].summary())


def test_penalised_fits_open():
    assert "Penalised terms:" in str(opened("format4-smooth", smooth)["chosen"].summary())


def test_surveys_and_the_reading_of_responses_open():
    assert "in 3 sampling strata" in str(opened("format4-scoring", scoring)["survey"].summary())
    with pytest.raises(ValueError, match="earlier release.*Fit the model again"):
        opened("format4-life", life)["fixed"].log_score(life.LATE)


def test_format_3_kept_its_number_of_clusters_among_its_warnings(complete):
    res = iml.survreg(BOUNDS + "x + cluster(id)", complete)
    res.remove_data()
    restore, (state,) = res.__reduce__()
    count = state["results"].pop("n_clusters")
    state["results"]["warnings"] = [f"The standard errors rest on {count} clusters."]
    del state["data"][1]["notes"]
    assert str(restore({**state, "version": 3}).summary()) == str(res.summary())


@pytest.mark.parametrize("term", ["g.isin(index)", "g.isin(levels)", "g.isin(both['index'])"])
def test_no_object_of_pandas_is_pickled(term, complete):
    """One from another release of pandas may not open."""
    index, levels = pd.Index(["a", "c"]), pd.Categorical(["a", "c"])  # noqa: F841
    both = {"index": index}  # noqa: F841
    res = iml.survreg(BOUNDS + term, complete)
    assert b"pandas.core" not in pickle.dumps(res)
    close(pickle.loads(pickle.dumps(res)).predict(complete), res.predict())


def test_a_newer_format_is_refused(cosmesis):
    restore, (state,) = iml.survreg(BOUNDS + "1", cosmesis).__reduce__()
    with pytest.raises(ValueError, match="Upgrade"):
        restore({**state, "version": VERSION + 1})


def test_a_new_process_predicts_without_the_data(tmp_path, complete):
    power = np.float64(2)  # noqa: F841
    res = iml.survreg(
        BOUNDS + "center(x) + g + np.log(id**power)", complete.loc[complete.index.repeat(50)]
    )
    model, want = res.model, res.predict({"x": 1, "g": "b", "id": 3})
    res.save(tmp_path / "fit", remove_data=True)
    assert (tmp_path / "fit").stat().st_size < 5000
    code = (
        "import sys, statsmodels.api as sm; res = sm.load(sys.argv[1]); str(res.summary());"
        "print(res.predict({'x': 1, 'g': 'b', 'id': 3})[0])"
    )
    close(
        float(subprocess.check_output([sys.executable, "-c", code, tmp_path / "fit"])), want, 1e-12
    )
    with pytest.raises(ValueError, match="removed"):
        res.anova()
    close(model.fit().params, res.params)


def test_a_local_function_does_not_keep_a_fit_from_opening(complete):
    def halved(x):
        return x / 2

    res = iml.survreg(BOUNDS + "halved(x)", complete)
    close(copy.deepcopy(res).predict(complete), res.predict())
    with pytest.warns(UserWarning, match="halved"):
        loaded = pickle.loads(pickle.dumps(res))
    close(loaded.predict(res.model.exog, transform=False), res.predict())
    with pytest.raises(iml.DataError, match="halved"):
        loaded.predict(complete)


def test_models_labels_and_users_families(complete):
    index = pd.MultiIndex.from_arrays([complete.g, pd.date_range("2020", periods=118, tz="UTC")])
    data = complete.assign(band=pd.cut(complete.id, 3)).set_axis(index)
    model = SechModel.from_formula(BOUNDS + "band", data)
    loaded = pickle.loads(pickle.dumps(model)).fit()
    assert loaded.predict().index.equals(index)
    close(loaded.predict(data), model.fit().predict())


def test_groups_and_turnbull_name_no_private_module(sim):
    groups, found = iml.fit_groups("time ~ 1", sim, "g"), iml.turnbull(sim.lower, sim.upper)
    for saved in groups, found:
        content = pickle.dumps(saved)
        assert b"intervalml._" not in content
        assert pickle.loads(content).table.equals(saved.table)
