"""Groups that are fitted in batches have the numbers, reasons and warnings of separate fits."""

import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import intervalml as iml
from intervalml._workflows import group_batches, groups
from intervalml._workflows.group_job import Job
from intervalml.cli.commands import main

from ..support import close

NUMBERS = ["estimate", "se", "lower", "upper"]
LEFT = 'Surv(value, detected, type="left")'
RESPONSES = [
    LEFT,
    "Surv(value, status)",
    "Surv(entry, value, detected)",
    "Interval(lower, upper)",
    "Censored(value, left=limit)",
    "Rounded(value, 0.01)",
    "text",
    "Reported(digits, qualifier=flag)",
    "value",
]
TERMS = [
    "1",
    "1",
    "x",
    "season",
    "x + C(arm)",
    "log(depth) + offset(x / 9)",
    "x * arm",
    "0 + depth",
]
FAMILIES = ["lognormal", "weibull", "normal", "loglogistic", "exponential", "frechet", "gamma"]
WHERE = {"x": [0.0, 1.0], "season": ["dry", "wet"], "arm": [1, 0], "depth": [2.0, 3.0]}
QUESTIONS = [
    {"quantiles": [0.05, 0.95]},
    {"quantiles": 0.9, "side": "upper", "alpha": 0.1, "ci": "profile"},
    {"mean": True, "cdf": 1.5},
    {"sf": 2, "quantiles": 0.5, "given": 0.5, "method": "wald"},
    {"hazard": 1, "method": "wald-linear"},
    {"quantiles": 0.9, "method": "adjusted"},
    {"ci": "adjusted"},
    {"quantiles": 0.5, "robust": True},
]
MARKS = ["flag", "detected", "status"]  # which draw a warning if the response ignores them
OPTIONS = [{}, {}, {"weights": "count"}, {"sampling_weights": "depth"}, {"truncation": (None, 99)}]


def make_wells(seed, count=8, sizes=(8, 30)):
    rng = np.random.default_rng(seed)
    well = np.arange(count).repeat(rng.integers(*sizes, count))
    n = len(well)
    x, limit = rng.normal(size=n), rng.choice([0.3, 0.5], n)
    true = np.exp(rng.normal(size=count)[well] / 2 + x / 3 + 0.7 * rng.normal(size=n))
    value, detected = np.maximum(true, limit), true > limit
    digits = pd.Series(value).map("{:.2f}".format)
    columns = {
        "well": well,
        "text": np.where(detected, "", "<") + digits.to_numpy(object),
        "x": x,
        "value": value,
        "limit": limit,
        "detected": 1 * detected,
        "status": rng.choice(["failed", "censored"], n, p=[0.7, 0.3]),
        "entry": value * rng.uniform(0, 0.4, n),
        "lower": np.where(detected, np.floor(2 * true) / 2, np.nan),
        "upper": np.where(true < 4, np.where(detected, np.floor(2 * true + 1) / 2, limit), np.nan),
        "digits": digits,
        "flag": np.where(detected, "", "U"),
        "season": rng.choice(["dry", "wet", "thaw"], n),
        "arm": rng.integers(2, size=n),
        "depth": rng.uniform(1, 9, n),
        "count": rng.integers(4, size=n),
    }
    return pd.DataFrame(columns).sample(frac=1, random_state=seed)


def spoil(data, seed):
    """Give some wells a fault each."""
    rng, data = np.random.default_rng(seed), data.astype({"arm": "Int64"})
    faults = [
        {"detected": 0, "text": "<0.5", "flag": "U", "status": "censored", "lower": np.nan},
        {"value": 2.0, "text": "2.0", "digits": "2.0", "lower": 1.0, "upper": 2.0},
        {"value": 0.0, "text": "oops", "flag": "R", "upper": 0.0},
        {"x": np.nan, "arm": None, "value": np.nan, "text": None},
        {"x": 1.0, "season": "dry", "arm": 1},
        {"count": 0},
        {"upper": 1e9, "value": 1e9},
    ]
    for well in rng.choice(data["well"].nunique(), 3, replace=False):
        rows = (data["well"] == well) & (rng.random(len(data)) < rng.choice([0.15, 0.8, 1]))
        for name, value in faults[rng.integers(len(faults))].items():
            data.loc[rows, name] = value
    return data


def fit_and_count(*arguments, **options):
    """The fits, and the number of groups that were fitted one by one."""
    with mock.patch.object(Job, "_attempt", autospec=True, side_effect=Job._attempt) as attempt:
        return iml.fit_groups(*arguments, **options), attempt.call_count


def compare(formula, data, dist="lognormal", **options):
    """It gives the number of groups that batches left."""
    with mock.patch.object(group_batches, "plan", return_value=[]):
        try:
            want = iml.fit_groups(formula, data, "well", dist, **options)
        except ValueError as error:
            want = error
    if isinstance(want, ValueError):
        with pytest.raises(type(want)) as caught:
            iml.fit_groups(formula, data, "well", dist, **options)
        assert str(caught.value) == str(want)
        return None
    got, singles = fit_and_count(formula, data, "well", dist, **options)
    # Limits are found to about 1e-6 of a standard error, and a gamma's curvature is by differences.
    pd.testing.assert_frame_equal(got.table, want.table, rtol=2e-5, atol=1e-8)
    assert list(got) == list(want)
    assert repr(got) == repr(want)
    return singles


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.sampled_from(RESPONSES),
    st.sampled_from(TERMS),
    st.sampled_from(FAMILIES),
    st.sampled_from(QUESTIONS),
    st.sampled_from(OPTIONS),
)
def test_batches_equal_separate_fits(seed, response, terms, dist, asked, options):
    where = {} if terms == "1" else {"exog": WHERE}
    compare(
        f"{response} ~ {terms}", spoil(make_wells(seed), seed), dist, **where, **asked, **options
    )


@pytest.mark.parametrize(
    ("formula", "dist", "options"),
    [
        *((f"{each} ~ 1", "lognormal", {"quantiles": 0.9}) for each in RESPONSES[:-1]),
        *((f"{LEFT} ~ {each}", "weibull", {"cdf": 2, "exog": WHERE}) for each in TERMS[2:]),
        *((f"{LEFT} ~ 1", each, {"mean": True, "weights": "count"}) for each in FAMILIES),
        *((f"{LEFT} ~ 1", "lognormal", each) for each in QUESTIONS),
        (f"{LEFT} ~ np.sqrt(depth) + as.numeric(arm) + I(x > 0)", "normal", {"scale": 2}),
        *((f"{x} ~ x", "weibull", {"ci": "adjusted"}) for x in (*RESPONSES[2:5], "text")),
        (f"{LEFT} ~ C(x > 0, Sum) + np.where(arm, 2, depth) + I(count %in% c(1, 3))", "normal", {}),
        (f"{LEFT} ~ x", "normal", {"sampling_weights": "depth", "weights": "count"}),
        (f"{LEFT} ~ 1", "lognormal", {"cdf": 1, "method": "adjusted", "scheme": {"left": "limit"}}),
    ],
)
def test_plain_groups_need_no_separate_fit(formula, dist, options):
    unused = [name for name in MARKS if name not in formula]
    assert compare(formula, make_wells(3, 5, (50, 60)).drop(columns=unused), dist, **options) == 0


def test_numbers_are_those_of_survreg_and_of_the_closed_form():
    data = make_wells(1).drop(columns=MARKS)
    found, singles = fit_and_count("x ~ 1", data, "well", "normal", quantiles=0.5)
    assert singles == 0
    for well, rows in data.groupby("well"):
        n, mean, sd = len(rows), rows.x.mean(), rows.x.std(ddof=0)
        # The likelihood ratio of a normal mean is n log(1 + (distance / sd) ** 2).
        distance = sd * np.sqrt(np.expm1(stats.chi2.ppf(0.95, 1) / n))
        own = found.table[found.table.well == well]
        close(own[NUMBERS].iloc[2], [mean, sd / np.sqrt(n), mean - distance, mean + distance])
        close(own.estimate[:2], iml.survreg("x ~ 1", rows, "normal").params, 1e-10)


def test_only_groups_with_faults_are_fitted_one_by_one():
    data = make_wells(2, 12, (20, 30)).drop(columns=MARKS)
    for well, cell in (0, "oops"), (1, "-1.0"), (2, "ND"), (3, "1.2 mg/L"):
        data.loc[data.index[data.well == well][0], "text"] = cell
    data.loc[data.well == 4, "text"] = "<0.5"
    assert compare("text ~ 1", data, quantiles=0.5) == 5


def test_groups_with_the_same_levels_share_a_batch():
    data = make_wells(4, 9, (40, 50))
    data = data[~((data.well < 4) & (data.season == "thaw"))]
    assert compare(f"{LEFT} ~ season", data) == 0


def test_tests_that_stop_at_a_failure_share_a_batch_with_others():
    data = make_wells(5, 6)
    end = data.groupby("well").value.transform("quantile", 0.7, interpolation="lower")
    end = end.where(data.well < 4, 1.5)
    data = data.assign(time=np.minimum(data.value, end), failed=data.value <= end)
    assert compare("Surv(time, failed) ~ 1", data, "weibull", cdf=1, method="adjusted") == 0


def by_well(data, usual, **cells):
    """A column that is usual, but in the wells w0, w1 and so on repeats some cells of its own."""
    column = pd.Series(usual, data.index, dtype=object)
    for name, own in cells.items():
        rows = data.well == int(name[1:])
        column[rows] = np.resize(np.array(own, object), rows.sum())
    return column


@pytest.mark.parametrize(
    ("formula", "change", "sign"),
    [
        ("value ~ 1", lambda d: {"units": by_well(d, "mg/L", w0=["mg/L", "ug/L"])}, "one unit"),
        (
            "Censored(value, left=limit) ~ 1",
            lambda d: {"limit": by_well(d, 0.4, w2=[0, 1]).astype(float)},
            "all 0 and 1",
        ),
        (
            "Reported(digits, qualifier=flag) ~ 1",
            lambda d: {"flag": by_well(d, "J", w0=["N"])},
            "yes and no",
        ),
        (
            "Reported(text, to='mg/L') ~ 1",
            lambda d: {"text": d.text + by_well(d, " ug/L", w3=[""])},
            "no unit to convert",
        ),
        ("value ~ season", lambda d: {"season": by_well(d, d.season, w0=["1", "2"])}, "numbers"),
    ],
)
def test_what_only_one_group_shows_is_not_hidden_by_the_rest(formula, change, sign):
    data = make_wells(6, 6, (25, 30))[["well", "value", "limit", "text", "x", "season", "digits"]]
    data = data.assign(**change(data))
    assert compare(formula, data) == 1
    table = iml.fit_groups(formula, data, "well", "lognormal").table
    assert table.well[(table.reason + table.warnings).str.contains(sign)].nunique() == 1


@pytest.mark.parametrize(
    "terms", ["center(x)", "I(x - mean(x))", "x.rank()", "as.numeric(factor(count))", "cut(x, 2)"]
)
def test_a_term_that_learns_from_its_group_is_not_batched(terms):
    assert compare(f"value ~ {terms}", make_wells(7, 4, (20, 30))) == 4


def test_a_difference_of_dates_is_batched():
    data = make_wells(18, 4, (20, 30))[["well", "depth"]].assign(start=pd.Timestamp("2021-01-01"))
    data["end"] = data.start + pd.to_timedelta(data.depth, "D")
    assert compare("Surv(difftime(end, start)) ~ 1", data) == 0


def test_whole_numbers_are_exact_only_in_groups_that_have_no_words():
    data = pd.DataFrame({"well": np.arange(24) // 4, "y": [1, 2, 2, 3] * 3 + [1, 2, 4, "n/a"] * 3})
    assert compare("y ~ 1", data) == 0


def test_a_column_that_is_searched_is_each_groups_own():
    data = make_wells(12, 4).assign(wanted=lambda x: x.well % 4)
    assert compare("value ~ I(count %in% wanted)", data) == 4


def test_an_array_in_a_scheme_is_not_laid_on_rows_in_another_order():
    data = make_wells(13, 4)
    compare(f"{LEFT} ~ 1", data, cdf=1, method="adjusted", scheme={"left": data.limit.to_numpy()})


def test_no_rows_of_covariates():
    assert compare("value ~ x", make_wells(14, 4), quantiles=0.5, exog={"x": []}) == 4


def test_marks_in_one_group_are_not_hidden_by_labels_in_the_rest():
    data = make_wells(6, 6, (25, 30))[["well", "text"]]
    data = data.assign(x=by_well(data, "north", w1=["<", ""]))
    compare("text ~ 1", data)
    table = iml.fit_groups("text ~ 1", data, "well", "lognormal").table
    assert set(table.well[table.warnings.str.contains("fitted as measured")]) == {1}


def test_the_whole_table_shows_which_code_is_the_mark():
    data = make_wells(17, 24, (30, 40))
    data = pd.DataFrame({"well": data.well, "y": data.value, "y_code": 2 - data.detected})
    data = data[(data.y_code == 1) | (data.well == 2)]
    assert compare("y ~ 1", data) < 12
    table = iml.fit_groups("y ~ 1", data, "well", "lognormal").table
    assert set(table.well[table.warnings.str.contains("y_code == 2, '<'")]) == {2}


def test_a_warning_of_one_group_spares_most_others():
    data = make_wells(15, 40)[["well", "text", "flag"]].assign(comment=None, flag="")
    data.loc[data.text.str[0] == "<", "flag"] = "U"
    data.loc[data.index[(data.well == 7) & (data.flag == "")][0], "flag"] = "U"
    data.loc[data.index[::9], "comment"] = [f"note {at}" for at in data.index[::9]]
    assert compare("text ~ 1", data[["well", "comment", "text", "flag"]]) < 16


@pytest.mark.parametrize("dtype", ["string", "category", object])
def test_a_neighbouring_column_may_be_of_any_kind_of_text(dtype):
    data = make_wells(16, 6)[["well", "text"]]
    note = pd.Series(np.resize([None, "dry", "", None], len(data)), data.index).where(data.well > 2)
    assert compare("text ~ 1", data.assign(note=note).astype({"note": dtype, "text": dtype})) == 0


def test_a_fit_is_made_on_demand_from_the_data_as_they_were():
    data = make_wells(8)
    counts, want = data["count"].to_numpy() + 1.0, data.copy()
    with mock.patch.object(Job, "fit", autospec=True, side_effect=Job.fit) as fit:
        found = iml.fit_groups(f"{LEFT} ~ x", data, "well", weights=counts)
        assert (3 in found, 99 in found, len(found), fit.call_count) == (True, False, 8, 0)
        counts[:], data["value"] = 1, 1.0
        data["x"].array[:] = 0.0
        assert found[3] is found[3]
        assert fit.call_count == 1
    rows = want[want.well == 3]
    alone = iml.survreg(f"{LEFT} ~ x", rows, weights=rows["count"] + 1)
    assert str(found[3].summary()) == str(alone.summary())
    close([x.llf for x in pickle.loads(pickle.dumps(found)).values()][3], alone.llf)


def test_many_single_fits_are_not_kept_unless_the_formula_could_change(monkeypatch):
    monkeypatch.setattr(groups, "_MOST_KEPT", 2)
    data, shift = make_wells(9, 4), [0.0]

    def shifted(x):
        return x + shift[0]

    pure = iml.fit_groups("text ~ center(x)", data.assign(unit=data.season), "well")
    impure = iml.fit_groups("text ~ shifted(x)", data, "well")
    shift[0] = 5.0
    assert (len(pure._fits._made), len(impure._fits._made)) == (0, 4)
    for found in pure, impure:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            close(found[2].params, found.table.estimate[found.table.well == 2])


def test_workers_take_whole_batches(monkeypatch):
    monkeypatch.setattr(group_batches, "_ROWS", 200)
    data = spoil(make_wells(10, 30), 10)
    alone = iml.fit_groups(f"{LEFT} ~ 1", data, "well", quantiles=0.9)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        with mock.patch.object(pool, "submit", side_effect=pool.submit) as submit:
            found = iml.fit_groups(f"{LEFT} ~ 1", data, "well", executor=pool, quantiles=0.9)
        assert 3 <= submit.call_count <= 7
    pd.testing.assert_frame_equal(found.table, alone.table, check_exact=True)


@pytest.mark.parametrize("terms", ["1", "season", "factor(arm)"])
def test_the_command_fits_in_batches(tmp_path, capsys, terms):
    path = tmp_path / "wells.csv"
    make_wells(11, 5, (30, 40))[["well", "text", "season", "arm"]].to_csv(path, index=False)
    call = ["fit", str(path), f"text ~ {terms}", "--by", "well", "--quantile", "0.9"]
    with mock.patch.object(Job, "_attempt", side_effect=AssertionError):
        assert main(call) == 0
    in_batches = capsys.readouterr().out
    with mock.patch.object(group_batches, "plan", return_value=[]):
        assert main(call) == 0
    assert in_batches == capsys.readouterr().out
