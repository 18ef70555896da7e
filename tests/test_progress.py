"""Long work shows a bar on a terminal, and nowhere else."""

import io
import sys

import pytest

import intervalml as iml
from intervalml import _progress

from .support import BOUNDS


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def shown(monkeypatch):
    """What some work writes to a stream, when any work counts as long."""

    def run(work, stream, delay=0):
        monkeypatch.setattr(_progress, "_DELAY", delay)
        monkeypatch.setattr(sys, "stderr", stream)
        work()
        return stream.getvalue()

    return run


@pytest.mark.parametrize("dist", ["weibull", "semiparametric"])
def test_a_long_fit_shows_a_bar_on_a_terminal_alone(cosmesis, shown, dist):
    def fit():
        return iml.survreg(BOUNDS + "treatment", cosmesis, dist)

    text = shown(fit, Terminal())
    assert "Fitting" in text
    assert text.endswith("\r")  # The bar is wiped.
    assert shown(fit, io.StringIO()) == ""
    assert shown(fit, Terminal(), delay=1e6) == ""


def test_limits_and_the_null_model_show_a_bar(cosmesis, shown):
    res = iml.survreg(BOUNDS + "treatment", cosmesis)
    assert "Working" in shown(lambda: res.profile(1).lr_test(0), Terminal())
    assert "Fitting" in shown(lambda: res.llnull, Terminal())


def test_an_error_wipes_the_bar_and_ends_the_task(shown):
    def fail():
        with pytest.raises(iml.NoMaximumError):
            iml.NormalModel([[1, 3], [2, 4]]).fit()

    assert shown(fail, Terminal()).endswith("\r")
    assert shown(_progress.tick, Terminal()) == ""
