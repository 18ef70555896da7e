"""A formula is parsed once, and yet each fit answers to its own data and its caller's names."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import intervalml as iml
from intervalml._classes.results_parts import standard
from intervalml._input.expressions import tokens, translation
from intervalml._input.formula import algebra, design, responses
from intervalml._input.values import events

CACHES = [
    tokens.tokenize,
    translation._settled,
    algebra.spelling,
    algebra._settled_terms,
    responses._arguments,
    design._plan,
    events.names_no_event,
    standard._index_of,
]
ROWS = np.arange(24)


def frame(**columns):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"y": rng.uniform(1, 9, 24), "x": rng.uniform(1, 3, 24), **columns})


def model(formula, data, **names):
    return iml.NormalModel.from_formula(formula, data, eval_env=patsy.EvalEnvironment([names]))


def test_a_second_fit_parses_nothing():
    formula = "Surv(y, event) ~ log(x) * C(g) + I(x > 2) + strata(g)"
    model(formula, frame(event=1, g=ROWS % 2))
    misses = [cache.cache_info().misses for cache in CACHES]
    model(formula, frame(other=0, event=ROWS % 2, g=list("abc") * 8))
    assert [cache.cache_info().misses for cache in CACHES] == misses


def test_fits_do_not_share_the_name_of_their_labels():
    first, second = (model("y ~ x", frame()).fit() for _ in range(2))
    first.params.index.name = "term"
    assert second.params.index.name is None


def test_every_cache_is_bounded():
    assert all(cache.cache_info().maxsize for cache in CACHES)
    data = frame(event=1)
    for number in range(tokens.REMEMBERED + 1):
        model(f"Surv(y + {number}, event) ~ I(x + {number})", data)
    assert max(cache.cache_info().currsize for cache in CACHES) == tokens.REMEMBERED


def test_levels_and_types_change():
    columns = [
        ROWS % 3,
        list("abc") * 8,
        list("zyxw") * 6,
        pd.Categorical(list("abc") * 8, list("cab")),
        ROWS % 3 == 0,
        np.sqrt(ROWS),
        ROWS % 3,
    ]
    for column in columns:
        data = frame(g=column)
        found, expected = model("y ~ x * g", data), patsy.dmatrix("x * g", data)
        assert found.exog_names[:-1] == expected.design_info.column_names
        assert_array_equal(found.exog, expected)


def test_one_frame_is_changed_in_place():
    data = frame(g=list("ab") * 12)
    first, x = model("y ~ x + g", data), data["x"].to_numpy(copy=True)
    data.loc[0, ["x", "g"]] = 50.0, "c"
    second = model("y ~ x + g", data)
    assert second.exog[0].tolist() == [1, 0, 1, 50]
    assert_array_equal(first.exog, np.column_stack([np.ones(24), ROWS % 2, x]))


def test_the_columns_change_what_the_text_means():
    assert model("y ~ .", frame()).exog_names[1:-1] == ["x"]
    assert model("y ~ .", frame(z=ROWS)).exog_names[1:-1] == ["x", "z"]
    for _ in range(2):
        assert_array_equal(model("y ~ I(x.T)", frame()).exog[:, 1], frame()["x"])
        assert_array_equal(model("y ~ I(x.T)", frame(**{"x.T": ROWS})).exog[:, 1], ROWS)
        assert_array_equal(model("y ~ I(x * pi)", frame(pi=2)).exog[:, 1], 2 * frame()["x"])
        assert_array_equal(model("y ~ I(x * pi)", frame()).exog[:, 1], np.pi * frame()["x"])
        with pytest.raises(iml.DataError, match="no column 'x'"):
            model("y ~ I(x * pi)", frame().drop(columns="x"))


def test_a_bar_is_a_condition_or_random_effects():
    for _ in range(2):
        either = model("y ~ (a | b)", frame(a=ROWS % 2 == 0, b=ROWS % 3 == 0))
        assert_array_equal(either.exog[:, 1], (ROWS % 2 == 0) | (ROWS % 3 == 0))
        grouped = model("y ~ (a | b)", frame(a=np.sqrt(ROWS), b=ROWS % 3))
        assert list(grouped._data.grouping.names) == ["b"]


def test_an_ampersand_tests_bits_or_joins_conditions():
    for _ in range(2):
        bits = model("y ~ I(flags & mask > 0)", frame(flags=ROWS), mask=4)
        assert_array_equal(bits.exog[:, 1], ROWS & 4 > 0)
        both = model("y ~ I(flags & mask > 0)", frame(flags=ROWS % 2 == 0, mask=ROWS - 9.5))
        assert_array_equal(both.exog[:, 1], (ROWS % 2 == 0) & (ROWS > 9))


def test_the_callers_names_change():
    data = frame()
    for function, k in (np.sqrt, 2), (np.exp, 3), (lambda x: -x, ROWS):
        found = model("y ~ I(f(x) * k)", data, f=function, k=k)
        assert_allclose(found.exog[:, 1], function(data["x"]) * k)
    assert_array_equal(model("y ~ floor(x)", data).exog[:, 1], np.floor(data["x"]))
    assert_array_equal(model("y ~ floor(x)", data, floor=np.sqrt).exog[:, 1], np.sqrt(data["x"]))
    assert_array_equal(model("rounded(y) ~ 1", data, rounded=np.ceil).endog[:, 0], np.ceil(data.y))
    with pytest.raises(ValueError, match="Did you mean 'Rounded'"):
        model("rounded(y) ~ 1", data)
    for contrast in np.array([[1.0], [-1]]), np.array([[0.0], [5]]):
        found = model("y ~ C(g, M)", frame(g=ROWS % 2), M=contrast)
        assert_array_equal(found.exog[:, 1], contrast[ROWS % 2, 0])


def test_each_fit_learns_for_itself():
    formula = "y ~ center(x) + I(x**2 - mean(x))"
    fits = [model(formula, frame().assign(x=shift + np.sqrt(ROWS))).fit() for shift in (0, 5)]
    for res, shift in zip(fits, (0, 5), strict=True):
        mean = shift + np.sqrt(ROWS).mean()
        assert_allclose(res.predict({"x": [2.0]}), res.params.iloc[:3] @ [1, 2 - mean, 4 - mean])


def test_a_setting_in_the_formula_and_a_warning_come_each_time():
    for _ in range(2):
        assert model("Range(x, x + y, 10, scale=2) ~ 1", frame()).fit().scale == 2
        with pytest.warns(UserWarning, match="marks a censored row"):
            model("Surv(y, alive) ~ 1", frame(alive=ROWS % 2))
    assert np.isinf(model("Surv(y, s) ~ 1", frame(s=ROWS % 2)).endog[0, 1])
    assert np.isinf(model("Surv(y, s) ~ 1", frame(s=ROWS % 2 + 1)).endog[0, 1])


def test_nothing_of_the_callers_is_kept_alive():
    class Label(str):
        pass

    def fit():
        values, labels, contrast = np.sqrt(ROWS), [Label("a"), Label("b")], patsy.Sum()
        data = frame(g=pd.Series(labels * 12, dtype=object))
        data = pd.DataFrame({**data, "v": values}, copy=False)

        def twice(x):
            return 2 * x

        str(model("y ~ v + twice(x) + C(g, k)", data, twice=twice, k=contrast).fit().summary())
        return [weakref.ref(each) for each in (data, values, twice, contrast, *labels)]

    references = fit()
    gc.collect()
    assert [each() for each in references] == [None] * 6


def test_threads_fit_one_formula_to_their_own_data():
    def fit(number):
        for cache in CACHES if number % 7 == 0 else ():
            cache.cache_clear()
        data = frame(g=np.sqrt(ROWS + number) if number % 2 else (ROWS % 3 + number).astype(str))
        if number % 2 == 0:
            data["g"] = "level " + data["g"]
        return model("y ~ g * I(x**k)", data, k=1 + number / 40).fit().params

    expected = list(map(fit, range(40)))
    with ThreadPoolExecutor(4) as pool:
        for found, own in zip(pool.map(fit, range(40)), expected, strict=True):
            pd.testing.assert_series_equal(found, own)
