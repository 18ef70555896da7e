import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from matplotlib import pyplot

import intervalml as iml

from .support import REFERENCE

pyplot.switch_backend("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# ``pytest -m quick`` runs the tests whose names start with one of these.
QUICK = (
    "tests/classes/",
    "tests/cli/test_cure_and_splines.py",
    "tests/core/test_compact.py",
    "tests/core/test_composed.py::test_the_likelihood",
    "tests/core/test_newton.py",
    "tests/core/test_row_terms.py",
    "tests/core/test_seams.py",
    "tests/curves/test_survfit.py",
    "tests/diagnostics/test_turnbull.py",
    "tests/inference/test_questions.py",
    "tests/inference/test_sums.py",
    "tests/input/files/test_files.py",
    "tests/input/test_formulas.py",
    "tests/input/test_reported.py",
    "tests/parts/test_models.py",
    "tests/saving/test_saved.py",
    "tests/smooth/test_peers.py",
    "tests/workflows/test_random_effects.py",
)


def pytest_itemcollected(item):
    if item.nodeid.startswith(QUICK):
        item.add_marker("quick")


@pytest.fixture
def cosmesis():
    return iml.datasets.load("cosmesis")


@pytest.fixture
def sim():
    """120 rows of every kind, of which two lack x."""
    return pd.read_csv(REFERENCE / "simulated.csv")


@pytest.fixture
def complete(sim):
    return sim.dropna(subset="x")


@pytest.fixture
def non_detects():
    """Site B has nothing but non-detects."""
    y = [1.2, 2.5, 0.9, 3.1, 1.8]
    return pd.DataFrame({"lower": y + [0] * 3, "upper": y + [0.5] * 3, "site": list("AAAAABBB")})


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def drawn(monkeypatch):
    """The axes of a report's plots, which are then not turned into images."""
    found = []

    def keep(figure, file, **_):
        found.append(figure.axes[0])
        file.write(b"image")

    monkeypatch.setattr(pyplot.Figure, "savefig", keep)
    return found


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")
