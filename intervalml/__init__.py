"""Regression for data known only as intervals."""

from . import datasets
from ._compare import compare
from ._errors import DataError, NoMaximumError, SeparationWarning
from ._groups import GroupFits, fit_groups
from ._input.files.reading import read_table
from ._input.values.reported import parse_values
from ._model import IntervalRegression
from ._profile import Profile
from ._results import IntervalResults
from ._saved import restore as _restore  # noqa: F401  (saved fits call it by this name)
from ._sum import Sum
from ._turnbull import Turnbull, turnbull
from ._version import __version__ as __version__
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
