"""Accelerated tests: the Arrhenius term, and plots that reach the conditions of use."""

import numpy as np
import pytest

import intervalml as iml

from ..report.examples import sensors
from ..support import close, triple

FORMULA = "Surv(hours, failed) ~ arrhenius(celsius)"
USE = {"celsius": [55]}


@pytest.fixture
def res():
    return iml.survreg(FORMULA, sensors(), "lognormal")


def test_the_coefficient_is_in_electron_volts(res):
    """The textbooks write 1 / k as 11605."""
    other = iml.survreg(
        "Surv(hours, failed) ~ I(11605 / (celsius + 273.15))", sensors(), "lognormal"
    )
    close(res.params, other.params, 1e-4)
    close(triple(res.quantile(0.1, USE)), triple(other.quantile(0.1, USE)))


def test_temperatures_in_other_units(res):
    data = sensors().eval("kelvin = celsius + 273.15")
    with pytest.warns(UserWarning, match="degrees Celsius.*'kelvin'"):
        iml.survreg("Surv(hours, failed) ~ arrhenius(kelvin)", data)
    mended = iml.survreg("Surv(hours, failed) ~ arrhenius(kelvin - 273.15)", data, "lognormal")
    close(mended.params, res.params)
    with pytest.raises(iml.DataError, match="absolute zero"):
        res.quantile(0.1, {"celsius": [-300]})


@pytest.mark.parametrize("jitter", [0, 1], ids=["three levels", "a temperature each"])
def test_the_probability_plot_has_the_line_of_use(jitter, rng):
    data = sensors().assign(celsius=lambda x: x.celsius + jitter * rng.random(70))
    res = iml.survreg(FORMULA, data, "lognormal")
    ax = res.plot_probability(exog=USE).axes[0]
    t, p = next(x for x in ax.lines if x.get_label() == "celsius = 55").get_data()
    close(p, res.cdf(t, USE, method="wald").estimate)
    assert ax.get_xlim()[0] <= t.min() < res.quantile(0.5, USE).estimate.item() < t.max()
    assert t.max() <= ax.get_xlim()[1]
    band = ax.collections[-1].get_paths()[0].vertices
    assert band[:, 0].min() <= ax.lines[0].get_xdata().min()  # It goes on to the data.


def test_life_against_stress_shows_the_data_and_reaches_beyond_them(res):
    ax = res.plot_effect("celsius", "quantile", 0.1, over=(50, 130)).axes[0]
    lines = {x.get_label(): x for x in [*ax.lines, *ax.collections]}
    celsius, life = lines["0.1 quantile"].get_data()
    assert (celsius[0], celsius[-1]) == (50, 130)
    close(life, res.predict({"celsius": celsius}, "quantile", p=0.1))
    close(np.sort(lines["Observed"].get_offsets()[:, 1]), np.sort(sensors().query("failed").hours))
    close(lines["Known to be above"].get_offsets(), [85, 8000])
    assert "extrapolation" in ax.get_title("left")
    with pytest.raises(ValueError, match="lowest and the highest"):
        res.plot_effect("celsius", over=(130, 50))
