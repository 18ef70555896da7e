"""What a model's parts name and refuse, before it is fitted. All rows are simulated."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

import intervalml as iml
from intervalml._report.text import estimate_tables
from intervalml._saving import states

RISES = ["Intercept", "x", "Spline[1]", "Spline[2]"]


@pytest.fixture
def data(rng):
    columns = {"x": np.arange(90) % 2, "g": np.resize([*"abc"], 90), "site": np.arange(90) // 9}
    return pd.DataFrame({"y": rng.weibull(2, 90), "year": rng.integers(1991, 2012, 90), **columns})


def spline(formula, data, **options):
    return iml.SplineModel.from_formula(formula, data, df=2, **options)


@pytest.mark.parametrize(
    ("right", "scale_formula", "reference", "names"),
    [
        ("x", None, None, []),
        ("x + strata(g)", None, 0, ["Log(scale)[b]", "Log(scale)[c]"]),
        ("x", "~ g", 0, ["Log(scale):g[T.b]", "Log(scale):g[T.c]"]),
        ("x", "~ 0 + x", None, ["Log(scale):x"]),
    ],
)
def test_a_splines_scale_has_no_constant(data, right, scale_formula, reference, names):
    model = spline(f"y ~ {right}", data, scale_formula=scale_formula)
    assert model.exog_names == RISES + names
    assert model._core_model.reference == reference


def test_the_constant_of_an_array_may_be_any_column(data):
    model = iml.SplineModel(data.y, exog_scale=np.c_[data.x, np.ones(90)], df=1)
    assert model._core_model.reference == 1
    assert model.exog_names[1:] == ["Spline[1]", "Log(scale):x1"]


def test_the_order_of_all_the_parameters(data):
    model = spline("y ~ x + (1 | site)", data, scale_formula="~ x", cure=True)
    others = ["Log(scale):x", "sd(Intercept | site)", "Cure[Intercept]"]
    assert model.exog_names == pickle.loads(pickle.dumps(model)).exog_names == RISES + others


def test_a_splines_scale_may_not_span_a_constant(data):
    with pytest.raises(iml.DataError, match='write "~ g"'):
        spline("y ~ x", data, scale_formula="~ 0 + g")
    dummies = pd.get_dummies(data.g, dtype=float)
    with pytest.raises(iml.DataError, match="out of exog_scale"):
        iml.SplineModel(data.y, exog_scale=dummies)
    assert iml.SplineModel(data.y, exog_scale=dummies[["b", "c"]])._core_model.reference is None


@pytest.mark.parametrize("term", ["year", "np.log(year)", "I(-year)"])
def test_a_far_scale_covariate_is_told_how_to_be_centred(data, term):
    with pytest.raises(iml.DataError, match="Centre it") as caught:
        spline("y ~ x", data, scale_formula=f"~ {term}")
    centred = re.search(r"as in (.*)\.$", str(caught.value))[1]
    assert term != "year" or centred == "I(year - 2000)"
    assert len(spline("y ~ x", data, scale_formula=f"~ {centred}").exog_names) == 5


def test_a_cured_share_does_not_go_with_ranges():
    with pytest.raises(ValueError, match="does not go with ranges"):
        iml.WeibullModel.from_range(12, 177, 19, cure=True)


def test_a_label_names_both_the_susceptible_and_the_level():
    record = {"quantity": "mean", "at": np.nan, "where": {}, "susceptible": True}
    label = estimate_tables.label({**record, "level": "typical"})
    assert label == "mean among the susceptible in a typical group"


@pytest.mark.parametrize("llfs", [[], [-3.0], [-3.0, -4.0]])
def test_only_a_second_smaller_model_adds_a_key_to_a_file(llfs):
    results = states.Results(None, None, "nonrobust", [], None, llfs, None)
    saved = states._by_key(results)
    assert ("llf_without_cure" in saved) == (len(llfs) == 2)
    assert states._from_keys(saved) == results
