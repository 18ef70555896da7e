"""Regression for data known only as intervals.

Begin with `survreg`. The manual's page on contributing has a map of the modules.
"""

from . import datasets
from ._classes.model import IntervalRegression
from ._classes.profile import Profile
from ._classes.results import IntervalResults
from ._classes.sum import Sum
from ._classes.turnbull import Turnbull, turnbull
from ._errors import DataError, NoMaximumError, SeparationWarning
from ._input.files.reading import read_table
from ._input.values.reported import parse_values
from ._saving.states import restore as _restore  # noqa: F401  (saved fits call it by this name)
from ._version import __version__ as __version__
from ._workflows.compare import compare
from ._workflows.groups import GroupFits, fit_groups
from .models import (
    ExponentialModel,
    ExtremeValueModel,
    FrechetModel,
    GammaModel,
    GeneralizedGammaModel,
    GumbelModel,
    LaplaceModel,
    LogisticModel,
    LogLaplaceModel,
    LogLogisticModel,
    LogNormalModel,
    NormalModel,
    RayleighModel,
    SplineModel,
    StudentTModel,
    WeibullModel,
    survreg,
)

__all__ = [
    "DataError",
    "ExponentialModel",
    "ExtremeValueModel",
    "FrechetModel",
    "GammaModel",
    "GeneralizedGammaModel",
    "GroupFits",
    "GumbelModel",
    "IntervalRegression",
    "IntervalResults",
    "LaplaceModel",
    "LogLaplaceModel",
    "LogLogisticModel",
    "LogNormalModel",
    "LogisticModel",
    "NoMaximumError",
    "NormalModel",
    "Profile",
    "RayleighModel",
    "SeparationWarning",
    "SplineModel",
    "StudentTModel",
    "Sum",
    "Turnbull",
    "WeibullModel",
    "compare",
    "datasets",
    "fit_groups",
    "parse_values",
    "read_table",
    "survreg",
    "turnbull",
]
