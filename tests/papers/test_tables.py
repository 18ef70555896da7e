"""Fits side by side."""

import csv
import io
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import intervalml as iml
from intervalml.cli import main

from ..core import composed
from ..support import BOUNDS, REFERENCE, close, triple

FORMATS = "text", "markdown", "html", "latex", "csv"
SIM = pd.read_csv(REFERENCE / "simulated.csv").dropna(subset="x")


def fit(right, dist="weibull", data=SIM, **options):
    return iml.survreg(BOUNDS + right, data, dist, **options)


FITS = {"Crude": fit("g"), "Adjusted": fit("x + g")}


def cells(made):
    """Each line's label and cells, from the Markdown."""
    lines = (x for x in made.as_markdown().replace("\\", "").splitlines() if x.startswith("|"))
    return [[cell.strip() for cell in x[1:-1].replace("&emsp;", ">").split("|")] for x in lines][2:]


def labels(made):
    found = [line[0] for line in cells(made)]
    return found[: found.index("Observations")]


def facts(made):
    return {label: rest for label, *rest in cells(made)[len(labels(made)) :]}


def notes(made):
    return " ".join(made.as_text().rpartition("---\n")[2].split())


@pytest.mark.parametrize(
    ("show", "dist"),
    [
        *[("time_ratios", x) for x in ("weibull", "gamma")],
        *[("hazard_ratios", x) for x in ("weibull", "spline", "semiparametric")],
        ("odds_ratios", "loglogistic"),
    ],
)
def test_the_ratios_and_their_likelihood_ratio_tests(show, dist):
    res = fit("x + arm", dist, **({"knots": [1, 6, 30]} if dist == "spline" else {}))
    frame = iml.table({"a": res}, show, alpha=0.1).as_frame().loc["a"]
    pd.testing.assert_frame_equal(
        frame.iloc[:, :5], getattr(res, show)(alpha=0.1), check_names=False
    )
    close(frame.pvalue["arm"], res.anova().pvalue["arm"], 1e-5)


@pytest.mark.parametrize("show", ["params", "hazard_ratios"])
@pytest.mark.parametrize(
    "method", ["profile", "wald", "wald-linear", "adjusted", "calibrated", "bootstrap"]
)
def test_a_limit_is_the_null_value_when_alpha_is_the_pvalue(show, method):
    res, simulates = fit("x + arm", data=SIM[:30]), method[0] in "bc"
    options = {"terms": "arm", "method": method, **({"reps": 1000} if simulates else {})}
    (p,) = iml.table(res, show, **options).as_frame().pvalue
    found = iml.table(res, show, alpha=p, **options).as_frame().iloc[0]
    nearest = min(abs(found[end] - (show != "params")) for end in ("lower", "upper"))
    assert 0.01 < p < 0.9
    assert nearest < found.se * (0.02 if simulates else 1e-3)


def test_sandwich_errors_give_wald_limits_and_tests():
    res = fit("x + cluster(id)")
    made = iml.table({"a": res, "b": FITS["Crude"]})
    frame = made.as_frame().loc["a"]
    close(frame[["lower", "upper"]], res.conf_int())
    close(frame.pvalue, 2 * stats.norm.sf(abs(res.params / res.bse)))
    assert "by the wald method for a, and by the profile method for b" in notes(made)
    assert facts(made)["Clusters"] == ["30", ""]
    assert "Warning for a: With only 30 clusters" in notes(made)


def test_the_layout():
    made = iml.table(FITS, "time_ratios")
    assert labels(made) == ["g", ">a", ">b", ">c", "x"]
    ratio = triple(FITS["Adjusted"].time_ratios()).loc["x"]
    assert cells(made)[1] == [">a", "reference", "reference"]
    assert cells(made)[4] == ["x", "", "{:.2f} ({:.2f}, {:.2f})".format(*ratio)]
    assert facts(made) == {
        "Observations": ["118"] * 2,
        "Events": [str(SIM.upper.notna().sum())] * 2,
        "Family": ["Weibull"] * 2,
        "AIC": [f"{res.aic:.1f}" for res in FITS.values()],
    }
    exact = iml.table(FITS, "time_ratios", digits=4, pvalues=True)
    assert cells(exact)[4][3:] == ["{:.4f} ({:.4f}, {:.4f})".format(*ratio), "&lt;0.001"]
    assert labels(iml.table(FITS)) == ["Intercept", "g", ">a", ">b", ">c", "x", "Log(scale)"]
    assert made._repr_html_() == made.as_html()
    assert str(made) == made.as_text() == pickle.loads(pickle.dumps(made)).as_text()


@given(st.integers(-12, 12), st.sampled_from(["params", "time_ratios"]))
def test_a_cell_shows_its_limits_apart_in_any_unit(power, show):
    res = fit(f"I(x * 1e{max(power, -2) if show != 'params' else power})")
    made = iml.table(res, show, method="wald")
    printed = re.findall(r"[^ (),]+", cells(made)[show == "params"][1])
    estimate, lower, upper = triple(made.as_frame()).iloc[int(show == "params")]
    room = min(upper - lower, np.inf if show == "params" else 6 * lower) / 10
    close(list(map(float, printed)), [estimate, lower, upper], 0.005, room)


def test_a_factor_is_one_block_however_it_is_spelt():
    fits = [fit("g", subset="g != 'c'"), fit("x + relevel(factor(g), 'c')"), fit("0 + g")]
    made = iml.table([*fits, fit("C(g, Sum)")], method="wald")
    assert labels(made) == [
        *["Intercept", "g", ">a", ">b", ">c", "x", "g (intercepts)", ">a", ">b", ">c"],
        *["C(g, Sum)[S.a]", "C(g, Sum)[S.b]", "Log(scale)"],
    ]
    references = [[cell == "reference" for cell in line[1:3]] for line in cells(made)[2:5]]
    assert references == [[True, False], [False, False], [False, True]]


def test_terms_are_chosen_and_relabelled():
    fits = {"a": fit("C(g) + ns(x, 2) + arm"), "b": fit("g")}
    terms = {"arm": "Arm", "g": "Group", "g[T.b]": "Bees", "ns(x, 2)": "Dose"}
    made = iml.table(fits, terms=terms, method="wald")
    want = ["Arm", "Group", ">a", ">Bees", ">c", "Dose", ">ns(x, 2)[0]", ">ns(x, 2)[1]"]
    assert labels(made) == want
    assert list(made.as_frame().loc["b"].index) == ["g[T.b]", "g[T.c]"]
    assert labels(iml.table(fits, terms=["C(g)[T.c]"])) == ["g", ">a", ">c"]
    with pytest.raises(ValueError, match="Unknown term 'arms'. Did you mean 'arm'"):
        iml.table(fits, terms=["arms"])


def test_a_column_of_several_fits():
    sim = pd.read_csv(REFERENCE / "simulated.csv")
    crude = [fit("x", data=sim), fit("g", data=sim)]
    made = iml.table({"Crude": crude, "Adjusted": FITS["Adjusted"]}, "hazard_ratios")
    want = pd.concat(res.hazard_ratios() for res in crude)
    close(triple(made.as_frame().loc["Crude"]), triple(want))
    assert facts(made)["Observations"] == ["118 to 120", "118"]
    assert facts(made)["AIC"][0] == ""
    with pytest.raises(ValueError, match="have Intercept, Log.scale.. Choose the other terms"):
        iml.table({"Crude": crude})


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (fit("g", data=SIM[1:]), "not of the same observations"),
        (fit("g", weights="count"), "not of the same observations"),
        (fit("g", truncation=(0.01, None)), "not of the same observations"),
        (fit("g", sampling_weights="count"), "sampling weights"),
        (fit("g", "semiparametric"), "semiparametric"),
        (fit("g", "normal", SIM[::-1]), None),
        (fit("g", data=pd.concat([SIM, SIM]).fillna({"lower": 0}), weights=0.5), None),
    ],
)
def test_aic_is_shown_where_it_is_comparable(other, reason):
    made = iml.table([FITS["Crude"], other], method="wald")
    assert ("AIC" in facts(made)) == (reason is None)
    assert ("cannot be compared, because" in notes(made)) == (reason is not None)
    assert (reason or "") in notes(made)


def test_a_lower_bound_of_zero_is_a_bound_beside_a_normal_fit():
    from_zero = SIM.fillna({"lower": 0})
    weibull, normal = fit("g", data=from_zero), fit("g", "normal", from_zero)
    assert "AIC" in facts(iml.table([weibull, normal], method="wald"))
    assert "AIC" not in facts(iml.table([FITS["Crude"], normal], method="wald"))


def test_scales_that_differ_are_noted():
    def said(*fits, **options):
        return notes(iml.table(fits, method="wald", **options))

    weibull, data = FITS["Crude"], composed.sample(np.random.default_rng(3))
    assert "different" not in said(weibull, fit("g", "lognormal"))
    assert "Model 2 are differences in the values" in said(weibull, fit("g", "normal"))
    assert "log hazard ratios, with the sign reversed" in said(weibull, fit("g", "spline"))
    assert "different scales" in said(fit("g", "spline"), fit("g", "spline", link="odds"))
    logged = [iml.survreg(f"{y} ~ g", SIM, "normal") for y in ("time", "log(time)")]
    assert "different responses" in said(*logged)
    assert "different" not in said(weibull, iml.survreg("Interval(lower,upper)~g", SIM))
    unnamed = (iml.NormalModel(SIM.time.values, np.c_[SIM.arm**0, SIM[x]]) for x in ("x", "arm"))
    assert "matched by position" in said(*(model.fit() for model in unnamed))
    plain, grouped, cured = (composed.model_of(data, x).fit() for x in ([], ["effects"], ["cure"]))
    assert "different" not in said(plain, grouped, show="time_ratios")
    assert "are odds ratios, within a group" in said(plain, grouped, show="odds_ratios")
    assert "ratios of the susceptible" in said(plain, cured, show="odds_ratios", susceptible=True)
    with pytest.raises(ValueError, match="Model 2: With a cured share"):
        said(plain, cured, show="odds_ratios")


def test_every_parameter_of_a_composed_model_has_its_limits():
    res = composed.model_of(composed.sample(np.random.default_rng(3)), ["cure", "effects"]).fit()
    frame = iml.table(res).as_frame().loc["Model 1"]
    close(frame[["lower", "upper"]], res.conf_int(method="profile"))
    assert list(frame.index[frame.pvalue.isna()]) == ["sd(Intercept | g)"]


def test_a_runaway_term_is_its_limit_with_a_note(non_detects):
    with pytest.warns(iml.SeparationWarning):
        res = fit("site", "lognormal", non_detects)
    made = iml.table(res, "time_ratios")
    assert cells(made)[2][1].startswith("0.00 (0.00, 0.")
    close(made.as_frame().pvalue, res.llr_pvalue, 1e-4)
    assert "Warning for Model 1: No finite estimate exists for site[T.B]" in notes(made)
    assert facts(made)["Censored"] == ["3"]
    assert cells(iml.table(res))[3][1].startswith("-Inf (-Inf, -")


def test_a_warning_names_its_fit():
    with pytest.warns(UserWarning, match="b: The scale changes along with arm"):
        made = iml.table({"b": fit("arm + strata(arm)")}, "time_ratios")
    assert "each quantile has its own ratio" in notes(made)


def test_labels_stay_text():
    hostile = "=<b>a|b & 5%_</b>\n\\x"
    data = SIM.replace({"g": {"b": hostile}})
    made = iml.table({hostile: fit("g + x", data=data)}, terms={"x": hostile, "g": hostile})
    assert "<b>" not in made.as_html() + made.as_markdown()
    assert made.as_latex().count(r"a\textbar{}b \& 5\%\_") == 4
    assert len({len(re.findall(r"(?<!\\)\|", x)) for x in made.as_markdown().split("\n")[:9]}) == 1
    rows = list(csv.reader(io.StringIO(made.as_csv())))
    assert {len(row) for row in rows} == {6}
    assert not any(cell.startswith("=") for row in rows for cell in row)


def test_latex_has_booktabs_and_csv_all_the_digits():
    made = iml.table(FITS)
    signs = iml.table(FITS, terms={"x": "IL-1\u03b2 \u2265 5"}).as_latex()
    assert r"IL-1$\beta$ $\geq$ 5 &" in signs
    rules = re.findall(r"\\(\w+)rule", made.as_latex())
    assert rules == ["top", "mid", "mid", "bottom"]
    assert re.search(r"Log\(scale\) & \$-\$0\.\d+ \(\$-\$0", made.as_latex())
    rows = {tuple(row[:2]): row[2:] for row in csv.reader(io.StringIO(made.as_csv()))}
    frame = made.as_frame().xs("g[T.c]", level="term")
    close(list(map(float, rows["g", "c"])), frame[["estimate", "lower", "upper", "pvalue"]], 0)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (({},), {}, "no fits"),
        (({"a": SIM},), {}, "'a' must be a fit"),
        ((FITS, "hazard_ratio"), {}, "Did you mean 'hazard_ratios'"),
        ((FITS, "odds_ratios"), {}, "Crude: Odds are proportional only"),
        ((fit("1"), "time_ratios"), {}, "No fit has a covariate"),
        ((FITS,), {"side": "upper"}, "Unknown keyword argument 'side'"),
        ((FITS,), {"digits": -1}, "digits must be a count"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        iml.table(*arguments, **options)


@pytest.mark.parametrize("form", FORMATS)
def test_the_command_prints_the_same_table(tmp_path, capsys, form):
    SIM.to_csv(path := tmp_path / "rows.csv", index=False)
    formulas = BOUNDS + "g", BOUNDS + "x + g + I(arm == 2)"
    flags = ["--name", "Crude", "--name", "Full", "--show", "hazard_ratios", "--digits", "3"]
    terms = ["--term", "I(arm == 2)=Second = last", "--term", "g"]
    assert main(["table", str(path), *formulas, *flags, *terms, "--format", form]) == 0
    fits = dict(zip(["Crude", "Full"], (iml.survreg(x, SIM) for x in formulas), strict=True))
    made = iml.table(fits, "hazard_ratios", {"I(arm == 2)": "Second = last", "g": "g"}, digits=3)
    assert capsys.readouterr().out.strip() == getattr(made, f"as_{form}")().strip()


def test_the_command_takes_a_family_for_each_column(capsys):
    line = ["table", "cosmesis", BOUNDS + "treatment", "--dist", "weibull", "--dist", "spline"]
    assert main([*line, "--df", "1", "--show", "hazard_ratios", "--format", "json"]) == 0
    first, second = json.loads(capsys.readouterr().out)
    close(*([x[name] for name in ("estimate", "lower", "pvalue")] for x in (first, second)), 1e-4)
    crude = [BOUNDS + "treatment"] * 2
    assert main([*line[:2], *crude, "--name", "one", "--name", "one"]) == 1
    assert "Several fits of the column 'one'" in capsys.readouterr().err
    assert main([*line, "--name", "one"]) == 1
    assert "--name for each of the 2 fits" in capsys.readouterr().err
    assert main([*line[:3], BOUNDS + "treat"]) == 1
    assert "Model 2: " in capsys.readouterr().err
