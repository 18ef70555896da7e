"""What ``help()``, a prompt and a traceback show."""

import dataclasses
import inspect
import io
import pickle
import re
import subprocess
import sys
import traceback
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import intervalml as iml
from intervalml._inference.limits.request import Request
from intervalml._input.model_data import ROW_OPTIONS
from intervalml._input.observations.options import Options
from intervalml._report.questions import Questions
from intervalml.cli import main

from ..support import BOUNDS, close

COSMESIS = iml.datasets.load("cosmesis")
FORMULA = BOUNDS + "treatment"
FIT = iml.survreg(FORMULA, COSMESIS)
ALONE, BOTH = {"treatment": ["radiotherapy"]}, {"treatment": ["radiotherapy + chemotherapy"]}
PARTS = {"y": [9.8, 10.1, 12.0, 12.4, 8.1, 8.6, 10.9, 10.4], "part": list("aabbccdd")}
GROUPED = iml.survreg("y ~ (1 | part)", PARTS, "normal")
CURED = iml.survreg("Surv(t, t < 9) ~ 1", {"t": [1, 2, 2, 3, 5, 30, 30, 30]}, cure=True)
TOTAL = iml.Sum(FIT, FIT, (ALONE, BOTH))

# Each call that takes a set of keywords, with arguments that suit it.
CALLS = [
    (iml.survreg, (FORMULA, COSMESIS), {}),
    (iml.compare, (FORMULA, COSMESIS, ["weibull"]), {}),
    (iml.fit_groups, (BOUNDS + "1", COSMESIS, "treatment"), {}),
    (iml.WeibullModel.from_formula, (FORMULA, COSMESIS), {}),
    (iml.WeibullModel.from_range, (12, 177, 19), {}),
    (iml.WeibullModel.from_order_statistics, ([2, 5], [30, 71], 20), {}),
    (iml.StudentTModel, ([1, 2, 4],), {}),
    (iml.SplineModel, ([1, 2, 4, 7, 9],), {}),
    (FIT.model.predict, (FIT.params, [[1, 0]]), {}),
    *[(getattr(FIT, x), (0.5, ALONE), {}) for x in ("quantile", "cdf", "sf", "hazard", "rmst")],
    *[(getattr(FIT, x), (ALONE,), {}) for x in ("mean", "dist_params", "predict")],
    *[(getattr(FIT, x), (ALONE,), {}) for x in ("get_prediction", "get_distribution")],
    *[(getattr(FIT, x), (), {}) for x in ("conf_int", "time_ratios", "hazard_ratios")],
    (iml.survreg(FORMULA, COSMESIS, "loglogistic").odds_ratios, (), {}),
    (FIT.estimate, (np.sum,), {}),
    (FIT.profile, (), {"quantile": 0.5, "exog": ALONE}),
    (FIT.profile("Intercept").conf_int, (), {}),
    (FIT.get_margeff, (), {}),
    *[(getattr(FIT, x), (COSMESIS,), {}) for x in ("log_score", "concordance")],
    (iml.table, (FIT,), {}),
    (FIT.contrast, ("mean",), {"exog": ALONE, "versus": BOTH}),
    (FIT.tolerance_interval, (0.9, ALONE), {"method": "wald"}),
    (FIT.prediction_interval, (ALONE,), {"method": "wald"}),
    (FIT.plot_effect, ("treatment", "mean"), {}),
    (FIT.plot_hazard, ([10, 20], ALONE), {}),
    (GROUPED.variance_components, (), {}),
    (GROUPED.icc, (), {}),
    (CURED.cure_fraction, ({"t": [1]},), {}),
    *[(getattr(TOTAL, x), (0.5,), {"method": "wald"}) for x in ("quantile", "cdf", "sf")],
    (TOTAL.mean, (), {}),
    (iml.First(FIT, FIT, exog=ALONE).hazard, (10,), {}),
    *[(getattr(FIT, x), (10,), {"method": "wald"}) for x in ("forecast", "plot_forecast")],
    (iml.SemiparametricModel, ([1, 2, 4],), {}),
]
REFUSED = r"(Unknown|unexpected|multiple values for) (keyword|argument)|(with|Without) a formula"


def defaults_of(call):
    parameters = inspect.signature(call).parameters.values()
    return {each.name: each.default for each in parameters if each.default is not each.empty}


def fields_of(record):
    return {x.name: x.default for x in dataclasses.fields(record)}


def public_members(cls):
    """The name and the object of each public method and property that the package defines."""
    for name in dir(cls):
        owner = next(base for base in cls.__mro__ if name in vars(base))
        if not name.startswith("_") and owner.__module__.startswith("intervalml"):
            yield name, getattr(cls, name)


HELD = [
    iml.IntervalRegression,
    iml.IntervalResults,
    iml.Profile,
    iml.Sum,
    iml.First,
    iml.Turnbull,
    iml.Curves,
    *map(type, [FIT.summary(), FIT.get_margeff(), FIT.get_prediction(), iml.table(FIT)]),
]
FUNCTIONS = {x: getattr(iml, x) for x in iml.__all__ if inspect.isfunction(getattr(iml, x))}
FUNCTIONS |= {"datasets.load": iml.datasets.load, "datasets.describe": iml.datasets.describe}
FUNCTIONS |= {"cli.main": main}
METHODS = {
    f"{cls.__name__}.{name}": member
    for cls in HELD
    for name, member in public_members(cls)
    if inspect.isroutine(member) and callable(member)
}
# These only refuse, or do nothing, for statsmodels' sake.
UNUSED = {"initialize", "expandparams", "reduceparams", "get_nlfun", "Margins.get_margeff"}
DOCUMENTED = {
    name: call
    for name, call in (FUNCTIONS | METHODS).items()
    if not {name, name.partition(".")[2]} & UNUSED
}


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_call_hides_no_keyword_and_says_what_it_returns(name):
    call = DOCUMENTED[name]
    rest = [x.name for x in inspect.signature(call).parameters.values() if x.kind is x.VAR_KEYWORD]
    assert rest in ([], ["style"])  # which go to matplotlib
    assert ("Returns\n---" in inspect.getdoc(call)) == (call.__annotations__["return"] != "None")


@pytest.mark.parametrize("call", [iml.survreg, FIT.quantile, FIT.predict])
def test_the_calls_that_others_refer_to_describe_every_keyword(call):
    headings = re.findall(r"(?m)^([\w, ]+?)(?: : .*)?$", inspect.getdoc(call))
    assert set(inspect.signature(call).parameters) <= set(", ".join(headings).split(", "))


@pytest.mark.parametrize(("call", "given", "named"), CALLS, ids=[x[0].__qualname__ for x in CALLS])
def test_a_signature_shows_exactly_the_keywords_that_are_taken(call, given, named):
    def is_taken(name):
        try:
            call(*given, **{**named, name: object()})
        except Exception as error:
            return not re.search(REFUSED, str(error))
        return True

    shown = set(inspect.signature(call).parameters)
    known = {*ROW_OPTIONS, *fields_of(Request), *fields_of(Options), *fields_of(Questions)}
    known -= {"options", "uncontrasted", "exog"}
    if call is iml.compare:  # which gives a family's error as its reason
        assert shown - {"dists", "cv", "rng"} <= set(inspect.signature(iml.survreg).parameters)
    else:
        assert {name for name in known - shown if is_taken(name)} == set()
        assert {name for name in known & shown if not is_taken(name)} == set()
    positional = list(inspect.signature(call).parameters)[: len(given)]
    usual = {name: x for name, x in defaults_of(call).items() if name not in positional}
    assert repr(call(*given, **(usual | named))) == repr(call(*given, **named))


def test_the_defaults_that_are_shown_are_those_that_are_used():
    questions = {name: x for name, x in fields_of(Questions).items() if name != "options"}
    del questions["uncontrasted"]
    for call, want in [
        (FIT.quantile, fields_of(Request)),
        (FIT.report, fields_of(Request) | questions),
        (iml.survreg, fields_of(Options)),
        (iml.fit_groups, fields_of(Request) | fields_of(Options) | questions),
        (iml.StudentTModel, defaults_of(iml.IntervalRegression)),
    ]:
        assert want.items() <= defaults_of(call).items()
    assert defaults_of(iml.SplineModel.fit) == defaults_of(iml.WeibullModel.fit)


def test_a_misspelt_keyword_is_put_right_but_a_class_of_your_own_may_take_more():
    for call, advice in [
        (lambda: iml.survreg(FORMULA, COSMESIS, wieghts="lower"), "Did you mean 'weights'"),
        (lambda: iml.survreg(FORMULA, COSMESIS, distribution="t"), "Did you mean 'dist'"),
        (lambda: iml.survreg(FORMULA, COSMESIS, df=3), 'goes with dist="t" or "spline"'),
        (lambda: iml.fit_groups("y ~ 1", PARTS, "part", quantile=0.5), "mean 'quantiles'"),
        (lambda: FIT.report(io.BytesIO(), quantile=0.5), "mean 'quantiles'"),
        (lambda: FIT.quantile(0.5, ALONE, gven=3), "mean 'given'"),
    ]:
        with pytest.raises(TypeError, match=advice):
            call()

    class Tagged(iml.WeibullModel):
        def __init__(self, endog, exog=None, **options):
            self.tag = options.pop("tag")
            super().__init__(endog, exog, **options)

    assert Tagged.from_formula(FORMULA, COSMESIS, tag="a").tag == "a"


@pytest.mark.parametrize("dist", iml.models.MODELS)
def test_the_survival_function_in_a_docstring_is_the_one_that_is_fitted(dist):
    res = iml.survreg(BOUNDS + "1", COSMESIS, dist, df=1 if dist == "spline" else None)
    t = 50.0
    text, names = inspect.getdoc(type(res.model)), dict(res.params)
    if dist == "semiparametric":  # With no covariates, v is Turnbull's log cumulative hazard.
        t, sf = 30.0, iml.turnbull(COSMESIS.lower, COSMESIS.upper).sf
        names = {"Intercept": 0.0, "v": lambda x: np.log(-np.log(sf(x)))}
    names |= {"location": names["Intercept"], "scale": res.scale, "t": t, "df": 4}
    names |= {"exp": np.exp, "log": np.log, "Phi": stats.norm.cdf, "gammaincc": special.gammaincc}
    names |= {"scipy": sys.modules["scipy"], "shape": np.exp(names.get("Log(shape)", 0))}
    if dist == "spline":
        first, last = np.log(res.model.knots)
        names["s"] = lambda x: names["Spline[1]"] * (x - first) / (last - first)
    for name, formula in re.findall(r"``(z|eta|shape|mean|rate) = (.*?)``", text):
        names[name] = eval(formula.replace("x'beta", "location"), names)
    formula = re.search(r"``S\(t\) = (.*?)``", text)[1]
    close(eval(formula, names), res.sf(t, method="wald").estimate, 1e-9)


def test_what_users_hold_prints_as_something_to_read():
    held = {
        "<Weibull fit: Interval(lower, upper) ~ treatment, n = 95, llf = -149.757>": FIT,
        "<WeibullModel: Interval(lower, upper) ~ treatment, n = 95>": FIT.model,
        "with a cured share, n = 8": CURED,
        "<NormalModel: y, n = 3,000>": iml.NormalModel([1, 2, 4], weights=[1000] * 3),
        "ci_lower": FIT.get_prediction(ALONE),
        "weibull_min([1.678], scale=[48.7757])": FIT.get_distribution(ALONE),
        "pvalue-hs": FIT.t_test_pairwise("treatment"),
        "Log(scale)": FIT.model.data,
        "law": FIT.model.law,
    }
    for text, each in held.items():
        assert text in repr(each)
        assert "0x" not in repr(each)


def test_a_fit_prints_without_its_rows_and_says_if_it_did_not_converge():
    file = io.BytesIO()
    iml.survreg(FORMULA, COSMESIS).save(file, remove_data=True)
    assert repr(pickle.loads(file.getvalue())) == repr(FIT)
    with pytest.warns(Warning, match="converge"):
        assert repr(iml.survreg(FORMULA, COSMESIS, maxiter=1)).endswith(", not converged>")
    assert "\n" not in repr(iml.NormalModel(pd.Series([1, 2, 4], name="a\nb")))


def test_a_frozen_distribution_is_pickled_as_scipys_own():
    frozen = FIT.get_distribution(ALONE)
    saved = pickle.dumps(frozen)
    assert isinstance(frozen, type(stats.norm()))
    assert b"intervalml" not in saved
    close(pickle.loads(saved).sf(24), frozen.sf(24), 0)


def files_in_traceback(call, kind):
    with pytest.raises(kind) as caught:
        call()
    return [Path(each.filename).name for each in traceback.extract_tb(caught.tb)], caught.value


@pytest.mark.skipif(sys.flags.dev_mode, reason="which keeps the whole traceback")
@pytest.mark.parametrize(
    "call",
    [
        lambda: iml.survreg(BOUNDS + "treatmnt", COSMESIS),
        lambda: iml.survreg(FORMULA, COSMESIS, weights="n"),
        lambda: iml.survreg(FORMULA + " +", COSMESIS),
        lambda: iml.compare(BOUNDS + "treatmnt", COSMESIS),
        lambda: iml.fit_groups(FORMULA, COSMESIS, "arm"),
        lambda: iml.NormalModel([[1, 5], [2, 6]]).fit(),
        lambda: iml.read_table(io.StringIO("a,b\n1,2"), text="c"),
        lambda: FIT.model.fit(cov_type="cluster", cov_kwds={"groups": "id"}),
        lambda: FIT.quantile(0.5, {"arm": ["radiotherapy"]}),
        lambda: FIT.plot_residuals(against="arm"),
        lambda: FIT.t_test_pairwise("arm"),
    ],
)
def test_a_refusal_has_a_short_traceback(call):
    files, error = files_in_traceback(call, ValueError)
    assert files == ["test_help.py", "test_help.py", "_public.py"]
    assert "During handling" not in "".join(traceback.format_exception(error))


def test_a_traceback_keeps_what_its_reader_needs():
    def broken(x):
        return 1 / 0

    def asks_wrongly(res):
        return res.quantile(0.5, alfa=0.1)

    with pytest.raises(iml.DataError) as caught:
        iml.survreg("y ~ broken(part)", PARTS)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    with pytest.raises(TypeError) as caught:
        iml.fit_groups("y ~ 1", PARTS, "part", quantiles=0.5, exog=asks_wrongly)
    assert "asks_wrongly" in [each.name for each in traceback.extract_tb(caught.tb)]
    # This error is Python's own, so it may show a fault of the package.
    files = files_in_traceback(lambda: FIT.quantile(0.5, ALONE, alpha="a"), TypeError)[0]
    assert files[-1] == "request.py"


def test_development_mode_keeps_the_whole_traceback():
    code = "import intervalml as iml; iml.parse_values(['what'])"
    done = subprocess.run([sys.executable, "-X", "dev", "-c", code], capture_output=True, text=True)
    assert "reported.py" in done.stderr
