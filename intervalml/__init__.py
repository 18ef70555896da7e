"""Regression for data known only as intervals.

It fits accelerated failure time (AFT) models, interval regression and Tobit models to censored
values, with mixture cure models, spline baselines and random effects. It also has survival curves
and a Cox-type model that assume no family.

Begin with `survreg`. The manual's page on contributing has a map of the modules.
"""

import importlib
import warnings
from types import ModuleType
from typing import TYPE_CHECKING

from . import _errors, _registry
from ._version import __version__ as __version__

# What type checkers and editors read. At run time, each name loads when it is first used.
if TYPE_CHECKING:
    from . import cli as cli
    from . import datasets
    from . import models as models
    from ._classes.curves import Curves, survfit
    from ._classes.model import IntervalRegression
    from ._classes.profile import Profile
    from ._classes.results import IntervalResults
    from ._classes.systems import First, Sum
    from ._classes.turnbull import Turnbull, turnbull
    from ._errors import DataError, NoMaximumError, SeparationWarning
    from ._input.files.reading import read_table
    from ._input.nevada import from_nevada
    from ._input.values.reported import parse_values
    from ._workflows.compare import compare
    from ._workflows.groups import GroupFits, fit_groups
    from ._workflows.table import table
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
        SemiparametricModel,
        SplineModel,
        StudentTModel,
        WeibullModel,
        survreg,
    )

__all__ = [
    "Curves",
    "DataError",
    "ExponentialModel",
    "ExtremeValueModel",
    "First",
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
    "SemiparametricModel",
    "SeparationWarning",
    "SplineModel",
    "StudentTModel",
    "Sum",
    "Turnbull",
    "WeibullModel",
    "compare",
    "datasets",
    "fit_groups",
    "from_nevada",
    "parse_values",
    "read_table",
    "survfit",
    "survreg",
    "table",
    "turnbull",
]

_SUBMODULES = "cli", "datasets", "models"
_HOMES = {  # of the names that `models` does not have
    "Curves": "_classes.curves",
    "DataError": "_errors",
    "First": "_classes.systems",
    "GroupFits": "_workflows.groups",
    "NoMaximumError": "_errors",
    "Profile": "_classes.profile",
    "SeparationWarning": "_errors",
    "Sum": "_classes.systems",
    "Turnbull": "_classes.turnbull",
    "compare": "_workflows.compare",
    "fit_groups": "_workflows.groups",
    "from_nevada": "_input.nevada",
    "parse_values": "_input.values.reported",
    "read_table": "_input.files.reading",
    "survfit": "_classes.curves",
    "table": "_workflows.table",
    "turnbull": "_classes.turnbull",
}


def _load(module: str) -> ModuleType:
    """As if the libraries had loaded before the caller set any warning filters.

    statsmodels adds filters as it loads, which must not overrule the caller's. Nor may what one
    library deprecates in another become an error of the caller's first fit.
    """
    earlier = list(warnings.filters)
    try:
        with _errors.ignoring(DeprecationWarning):
            return importlib.import_module(f"{__name__}.{module}")
    finally:
        in_order = sorted(warnings.filters, key=lambda each: each not in earlier)
        warnings.filters[:] = in_order  # type: ignore[index]


def _find(name: str) -> object:
    if name in _SUBMODULES:
        return _load(name)
    if name in __all__:
        return getattr(_load(_HOMES.get(name, "models")), name)
    if name == "_restore":  # saved objects call it by this name
        for each in __all__:  # a class registers how it is opened as it loads
            _find(each)
        return _load("_saving.states").restore
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


_registry.LOADERS.append(lambda: _load("models"))


def __dir__() -> list[str]:
    return sorted({*__all__, *_SUBMODULES, *(name for name in globals() if name.startswith("__"))})


if not TYPE_CHECKING:  # a checker that saw this would accept any misspelt name

    def __getattr__(name: str) -> object:
        globals()[name] = found = _find(name)
        return found
