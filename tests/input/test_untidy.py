"""Every way in gives the tidy frame's answer, whatever the index and the columns' types."""

import copy
import decimal
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pyarrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.imputation import mice

import intervalml as iml

from ..support import close

N = 36


def tidy():
    rng = np.random.default_rng(5)
    x = rng.normal(size=N).round(2)
    y = np.exp(2 + 0.5 * x + 0.4 * rng.normal(size=N)).round(1)
    data = {
        "y": y,
        "x": x,
        "top": y + 2,
        "z": np.where(np.arange(N) % 9 == 4, np.nan, x**2).round(2),
    }
    data |= {"n": rng.integers(1, 4, N), "id": np.arange(N) // 3, "seen": rng.random(N) < 0.75}
    return pd.DataFrame(data).assign(g=list("abc") * (N // 3), row=np.arange(N))


INDEXES = {
    "shuffled": lambda rng: rng.permutation(N),
    "filtered": lambda rng: np.sort(rng.choice(3 * N, N, replace=False)),
    "duplicated": lambda rng: rng.integers(5, size=N),
    "text": lambda rng: [f"r{at}" for at in rng.permutation(N)],
    "two levels": lambda rng: pd.MultiIndex.from_arrays([np.arange(N) % 2, rng.permutation(N)]),
}


def decimals(column):
    return column.map(lambda x: None if np.isnan(x) else decimal.Decimal(str(x)))


def arrow_decimals(column):
    return pd.array(decimals(column).tolist(), pd.ArrowDtype(pyarrow.decimal128(9, 2)))


def arrow_dictionary(column):
    return pd.arrays.ArrowExtensionArray(pyarrow.array(column.tolist()).dictionary_encode())


FLOATS = ["float64", "float32", "Float64", "Float32", "double[pyarrow]", object]
FLOATS += [decimals, arrow_decimals, pd.arrays.SparseArray]
WHOLE = ["int64", "int8", "uint64", "UInt8", "Int64", "int32[pyarrow]", float, object]
WHOLE += [pd.arrays.SparseArray]
KINDS = {
    **dict.fromkeys(["y", "x", "top", "z"], FLOATS),
    **dict.fromkeys(["n", "id"], WHOLE),
    "seen": [bool, "boolean", "bool[pyarrow]", object, pd.arrays.SparseArray],
    "g": [object, "string", "string[pyarrow]", "category", arrow_dictionary],
}


def untidy(index, seed):
    rng, data = np.random.default_rng(seed), tidy()
    for name, kinds in KINDS.items():
        kind = kinds[rng.integers(len(kinds))]
        is_dtype = isinstance(kind, str) or kind in (object, float, bool)
        data[name] = data[name].astype(kind) if is_dtype else kind(data[name])
    return data.iloc[rng.permutation(N)].set_axis(INDEXES[index](rng))


def apart(d, name):
    """A column in another order, which only its labels can undo."""
    return d[name].iloc[::-1] if d.index.is_unique else d[name]


def by_row(d, found):
    """Values for each row, in the tidy order."""
    assert found.index.equals(d.index)
    return np.asarray(found, float)[np.argsort(d.row.to_numpy())]


def numbers(res):
    return [*res.params, *res.bse, res.llf, res.nobs]


def outside_variables(d):
    dose, plain, d2 = apart(d, "x"), d.id.to_numpy(float), d[["n"]]  # noqa: F841
    return numbers(iml.survreg("Surv(d$y, d.seen) ~ I(dose * x) + log(plain + 1) + d2['n']", d))


def new_rows(d):
    res = iml.survreg("y ~ center(x) + g", d, offset=apart(d, "n"))
    limits = res.get_prediction(d, offset=apart(d, "n")).summary_frame()
    return [by_row(d, res.predict(d, offset=apart(d, "n"))), by_row(d, limits.iloc[:, -1])]


def later_arguments(d):
    model = iml.WeibullModel.from_formula("y ~ z", d)
    fits = [model.fit(cov_type="cluster", cov_kwds={"groups": x}) for x in ("id", apart(d, "id"))]
    return [numbers(res) for res in fits]


def groups(d):
    dose = apart(d, "x")  # noqa: F841
    found = iml.fit_groups("Surv(y, seen) ~ dose", d, apart(d, "g"), weights=apart(d, "n"))
    return found.table[["estimate", "se", "nobs"]]


def arrays(d):
    design = d[["x", "n"]].iloc[::-1] if d.index.is_unique else d[["x", "n"]]
    res = iml.LogNormalModel(d[["y", "top"]], design, weights=apart(d, "n")).fit()
    return [*numbers(res), *by_row(d, res.residuals())]


def parsed(d):
    text = pd.Series(np.where(d.row % 2, "ND", "7"), d.index)
    return by_row(d, iml.parse_values(text, limit=apart(d, "y")).upper)


def turnbull(d):
    return iml.turnbull(d.y, apart(d, "top"), apart(d, "n"), truncation=(apart(d, "x"), None)).table


ENTRIES = {
    "both sides": lambda d: numbers(
        iml.survreg(
            "Surv(np.where(y < 9.3, y, 9.3), y < 9.3 & seen) ~ I(n - id) + I(z > 0.3) + g", d
        )
    ),
    "limits": lambda d: numbers(
        iml.survreg("Censored(y, 4.1, 12.3 + 0 * top) ~ ns(x, 2) + C(n)", d)
    ),
    "options": lambda d: numbers(
        iml.survreg(
            "Interval(y, top) ~ seen + standardize(z)",
            d,
            weights=apart(d, "n"),
            offset=apart(d, "x"),
            truncation=(apart(d, "x"), None),
            cluster=apart(d, "id"),
            subset=apart(d, "row") > 2,
        )
    ),
    "dict": lambda d: numbers(
        iml.survreg("y ~ x + n", {"y": d.y, "x": apart(d, "x"), "n": d.n.array})
    ),
    "no labels": lambda d: numbers(iml.survreg("y ~ 1", {"y": d.y.array}, weights=d.n)),
    "plain arrays": lambda d: numbers(iml.WeibullModel(d.y.to_numpy(), weights=d.n).fit()),
    "ranges": lambda d: numbers(iml.NormalModel.from_range(d.y, apart(d, "top"), 9).fit()),
    "compare": lambda d: iml.compare("y ~ z + strata(g)", d, ["weibull", "t"], weights="n").llf,
    "sum": lambda d: (
        iml.Sum(*[iml.survreg("y ~ x", d)] * 2, (d[d.row == 3],) * 2)
        .mean(method="wald")
        .iloc[0, :4]
    ),
    **{
        each.__name__: each
        for each in (outside_variables, new_rows, later_arguments, groups, arrays, parsed, turnbull)
    },
}


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize("index", INDEXES)
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6))
def test_an_untidy_frame_gives_the_tidy_answer(entry, index, seed):
    data = untidy(index, seed)
    before = data.copy()
    close(ENTRIES[entry](data), ENTRIES[entry](tidy()), 1e-6, 1e-9)
    pd.testing.assert_frame_equal(data, before)


def test_polars():
    polars = pytest.importorskip("polars")
    data, formula = tidy(), "Surv(y, seen) ~ z + g"
    frame, want = polars.from_pandas(data), iml.survreg(formula, data, weights="n")
    for given_data in frame, frame.lazy():
        res = iml.survreg(formula, given_data, weights=frame["n"])
        close(numbers(res), numbers(want))
    close(res.predict(frame), want.predict(data))
    close(
        iml.WeibullModel(frame["y"], frame[["x", "n"]]).fit().params,
        iml.survreg("y ~ 0 + x + n", data).params,
    )
    close(iml.turnbull(frame["y"], frame["top"]).table, iml.turnbull(data.y, data.top).table)


def test_a_subset_of_repeated_labels_takes_each_row_once():
    data = untidy("duplicated", 1)
    chosen = data.index[data.index < 3]
    assert iml.survreg("y ~ 1", data, subset=chosen).nobs == len(chosen)


def test_nothing_done_to_the_data_afterwards_changes_a_fit():
    def answers():
        refit = res.model.fit(cov_type="cluster", cov_kwds={"groups": "id"})
        return [*refit.bse, *res.residuals(), *res.predict(tidy()), *found["a"].residuals()]

    data, strength, counts = tidy(), {"a": 1, "b": 2, "c": 5}, np.ones(N)
    res = iml.survreg("y ~ x + g.map(strength)", data, weights=counts)
    found = iml.fit_groups("y ~ x", data, "g")
    want = answers()
    data.loc[:, ["y", "x", "id"]] = 1
    strength["a"], counts[:] = 9, 3
    assert answers() == want


def test_a_deep_copy_shares_nothing_and_keeps_its_functions():
    def halved(x):
        return x / 2

    res = iml.survreg("y ~ halved(x) + center(np.log(n))", tidy())
    want, twin = res.params.copy(), copy.deepcopy(res)
    params = twin.params
    params.iloc[0] = 0
    assert res.params.equals(want)
    assert not np.shares_memory(twin.exog, res.exog)
    close(twin.predict(tidy()), res.predict())
    close(copy.deepcopy(res.model).fit().predict(tidy()), res.predict())


def test_a_variable_outside_the_table_is_a_column_of_new_rows():
    data = tidy()
    dose = data.x.to_numpy()  # noqa: F841
    res = iml.survreg("y ~ dose", data)
    close(res.predict(data), res.predict())
    close(pickle.loads(pickle.dumps(res)).predict({"dose": [0]}, "linear"), res.params.iloc[0])
    with pytest.raises(iml.DataError, match="no column 'dose'"):
        res.predict(data.head(3))


def test_fits_from_a_process_pool_keep_their_functions_and_columns():
    data, twice = tidy(), lambda x: 2 * x  # noqa: F841
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        there = iml.fit_groups("y ~ twice(x)", data, "g", executor=pool)["b"]
    here = iml.survreg("y ~ twice(x)", data[data.g == "b"])
    close(there.predict({"x": [1]}), here.predict({"x": [1]}))
    by_id = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
    close(there.model.fit(**by_id).bse, here.model.fit(**by_id).bse)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_chained_imputation_pools_by_rubins_rules():
    rows = mice.MICEData(tidy()[["y", "x", "z"]])
    runs = mice.MICE("y ~ x + z", iml.LogNormalModel, rows, n_skip=1)
    pooled = runs.fit(n_burnin=1, n_imputations=3)
    params, bse = (np.array([getattr(x, k) for x in runs.results_list]) for k in ("params", "bse"))
    close(pooled.params, params.mean(axis=0))
    close(pooled.bse**2, (bse**2).mean(axis=0) + 4 / 3 * params.var(axis=0, ddof=1))
