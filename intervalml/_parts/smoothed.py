"""Splines of a semiparametric model's rows, for what needs a smooth baseline.

Their first columns are the model's own, and they have no formula.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core.models.semiparametric.likelihood import strata_of
from .._core.rows import Rows
from .._core.shards import InMemory
from .._errors import DataError, NoMaximumError, collect
from .._inference.curves.of_fit import steps_of
from .._input.model_data import ModelData, Names
from .._input.observations.tally import count
from .._registry import families
from .protocol import Fitted

_CLOCKS = {"hazard": "Baseline cumulative hazard", "odds": "Baseline odds"}
_FARTHEST = 300.0  # The exponential of a height within this neither overflows nor vanishes.


def _is_positive(rows: Rows) -> bool:
    return bool((rows.upper[rows.weights_or_ones > 0] > 0).all())


def as_spline(link: str, df: int, data: ModelData) -> Any:
    """Any strata become terms."""
    observations = data.observations
    rows = observations.rows
    if not _is_positive(rows):
        raise ValueError("A spline is for positive values, but some are 0 or less.")
    strata = [] if rows.exog_scale is None else [rows.exog_scale[:, 1:]]
    exog = np.column_stack([rows.exog, np.ones(len(rows)), *strata])
    observations = replace(observations, rows=replace(rows, exog=exog, exog_scale=None))
    names = [*data.names.exog, "Intercept", *(f"stratum {x}" for x in data.names.exog_scale[1:])]
    twin = replace(
        data,
        shards=InMemory([observations]),
        names=Names(data.names.response, names, [], True),
        formula=None,
        tally=count(observations, True),
        constant=len(data.names.exog),
        only_row=None,
    )
    return families()["spline"](twin, link=link, df=df)


def _on_one_clock(link: str, fitted: Fitted) -> ModelData:
    """The data with each bound t replaced by ``exp(v(t) - mean eta)``, for v of its stratum.

    That keeps the order within a stratum, and so any ratio at any time. The strata then share one
    baseline, which is a straight line.
    """
    data, fit = fitted.data, fitted.fit
    rows = data.observations.rows
    is_used, stratum = rows.weights_or_ones > 0, strata_of(rows)
    eta = steps_of(fitted.analysis).locations(rows.covariates)
    centre = np.average(eta, weights=rows.weights_or_ones)
    lower, upper = np.zeros(len(rows)), np.full(len(rows), np.inf)
    for number, baseline in enumerate(fit.baselines):
        own = is_used & (stratum == number)
        clock = np.exp(np.clip(baseline.heights[:-1] - centre, -_FARTHEST, _FARTHEST))
        clock = np.r_[0, clock, np.inf]
        last = baseline.steps_by(rows.upper[own])
        is_exact = rows.lower[own] == rows.upper[own]  # It becomes the interval of its jump.
        lower[own] = clock[baseline.steps_by(rows.lower[own]) - is_exact]
        upper[own] = clock[last]
    rows = replace(rows, lower=lower, upper=upper, exog_scale=None)
    names = replace(data.names, response=_CLOCKS[link], exog_scale=[])
    return replace(data, shards=InMemory([replace(data.observations, rows=rows)]), names=names)


def for_testing(link: str, fitted: Fitted) -> Fitted:
    """The spline whose scale can take a term. If its baseline fitted badly, any term would belong.

    It is of the values themselves if 3 or 6 degrees of freedom describe them, which is so if twice
    as many do not lower the BIC. Otherwise it is of the rows on one clock.
    """
    data = fitted.data
    rows = data.observations.rows

    def attempt(df: int, data: ModelData) -> Fitted | None:
        try:
            return fitted.refit(partial(as_spline, link, df), data, fitted.results.cov_type)
        except (NoMaximumError, DataError):
            return None

    def first(data: ModelData) -> Fitted:
        if found := attempt(3, data) or attempt(2, data) or attempt(1, data):
            return found
        raise NoMaximumError(
            "This needs a spline of the same rows, which they are too few to determine. Use fewer "
            "terms."
        )

    if rows.exog_scale is None and _is_positive(rows):
        # Sampling weights have no natural size, so an observation's is taken to average 1.
        unit = rows.weights_or_ones.sum() / data.tally.nobs
        best = first(data)
        for df in 6, 12:
            with collect():  # A spline that is only tried has nothing to say.
                larger = attempt(df, data)
            needed = unit * df / 4 * np.log(data.tally.nobs)
            if not (larger and larger.results.llf > best.results.llf + needed):
                return best
            best = larger
    return first(_on_one_clock(link, fitted))
