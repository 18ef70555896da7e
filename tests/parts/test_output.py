"""The summary, the plots, the page and the command, for fits with several parts."""

import json

import numpy as np
import pytest

from intervalml.cli import main

from ..report.test_page import report  # noqa: F401
from ..support import close
from .combined import AT, KNOTS, WALD, call, fit, rows, share, survival

ALL = "spline strata shares groups"


@pytest.mark.parametrize("parts", ["spline groups", "spline strata", "cure groups", ALL])
def test_a_summary_has_each_parts_lines_and_no_gap(parts):
    res = fit(parts, parts in ("cure groups", ALL))
    assert "\n\n\n" not in str(res.summary())
    for style in "survreg", "statsmodels":
        summary = res.summary(style=style)
        close(summary.as_frame().iloc[:, 0], res.params)
        for form in "text", "html", "markdown", "latex":
            text = " ".join(getattr(summary, f"as_{form}")().split())
            assert ("knots at 0.5, 3, 11" in text) == ("spline" in parts)
            assert ("Random effects, for 8 groups" in text) == ("groups" in parts)
            assert ("relative to the spline" in text) == ("strata" in parts)
            assert ("not of the cured share" in text) == (parts in ("cure groups", ALL))


def test_the_curves_are_the_populations():
    res = fit(ALL)

    def last_line(figure):
        """That of x = 1 in the stratum b."""
        t, y = (np.asarray(x) for x in figure.axes[0].lines[-1].get_data())
        return t[t > 0.1], y[t > 0.1]

    t, y = last_line(res.plot_cdf())
    close(y, 1 - survival(res.params, t), 1e-5)
    t, y = last_line(res.plot_hazard())
    before, after = (survival(res.params, t + x) for x in (-1e-5, 1e-5))
    close(y, np.log(before / after) / 2e-5, 1e-4)


@pytest.mark.usefixtures("drawn")
def test_the_page_of_all_the_parts(report):  # noqa: F811
    res = fit(ALL)
    text = report(res, cdf=4, exog=AT, **WALD).text
    assert f"{1 - survival(res.params, 4):.4f}" in text
    assert f"{share(res.params):.4f}" in text
    assert f"(difference on the link's scale {res.params['x']:.3g})" in text
    assert "the variance of the values on the link's scale of the susceptible" in text
    assert "whether a unit is cured is taken not to depend on its group" in text
    # With a scale by stratum no one ratio is stated, though each stratum's is tested.
    test = "Is each hazard ratio constant? There is no evidence against a constant hazard ratio"
    assert test in text
    assert "hazard ratio" not in text.replace(test, "")


@pytest.mark.usefixtures("drawn")
def test_a_median_of_the_susceptible_is_not_called_the_populations(report):  # noqa: F811
    text = report(fit("cure groups"), **WALD).text
    assert "The median life by x, with 95% limits (wald), for the susceptible" in text


def test_the_command_with_all_the_parts(tmp_path, capsys):
    rows().to_csv(tmp_path / "rows.csv", index=False)
    flags = (
        "--dist spline --knots 0.5,3,11 --cure-formula ~x --format json --method wald --sf 4 "
        "--cure-fraction --at x=1 --at s=b --susceptible --level typical"
    )
    assert main(["fit", str(tmp_path / "rows.csv"), call(ALL)[0], *flags.split()]) == 0
    found, params = json.loads(capsys.readouterr().out), fit(ALL).params
    close(list(found["params"].values()), params)
    expected = share(params), survival(params, 4, 0, susceptible=True)
    close([x["estimate"] for x in found["estimates"]], expected)
    assert found["spline"] == {"link": "hazard", "knots": KNOTS}
    assert found["random_effects"]["groups"] == {"site": 8}
    close(found["cure"]["statistic"], 2 * (found["llf"] - fit("spline strata groups").llf), 1e-5)
