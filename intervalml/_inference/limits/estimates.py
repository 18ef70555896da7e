"""Estimates with their limits, by any of the methods."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..._errors import warn
from ..analysis import Combined
from . import adjusted, bootstrap, exact
from .calibrated import calibrate, calibrate_at_limits
from .profiler import Profiler
from .request import Request
from .wald import limiting_delta, natural_se

_COLUMNS = pd.Index(["estimate", "se", "lower", "upper"])


class Estimates(NamedTuple):
    table: Array  # estimate, standard error, lower limit and upper limit
    method: str
    notes: dict[str, Any]  # on a simulation

    def frame(self, index: pd.Index | None) -> pd.DataFrame:
        frame = pd.DataFrame(self.table, index, _COLUMNS, copy=False)
        frame["method"] = self.method
        frame.attrs.update(self.notes)
        return frame


def stacked(parts: list[Estimates]) -> Estimates:
    """One below another. They are by one method."""
    return parts[0]._replace(table=np.vstack([each.table for each in parts]))


def estimate(combined: Combined, quantities: Quantities, request: Request) -> Estimates:
    method = request.method or combined.default_method
    combined.check_method(method)
    notes: dict[str, Any] = {}
    every, ends = np.arange(len(quantities)), list(request.roots)
    roots = np.tile(list(request.roots.values()), (len(quantities), 1))
    table = np.empty((len(quantities), 4))
    with np.errstate(all="ignore"):
        limit, value, se = limiting_delta(quantities, combined.runaway, combined.covariance)
        table[:, 0], table[:, 1] = (
            quantities.report(limit, every),
            natural_se(quantities, value, se),
        )
        limits = np.full((len(quantities), 2), [-np.inf, np.inf])
        limits[:, ends] = value[:, None] + roots * se[:, None]
        if quantities.boundary is not None:  # at an end of its range, Wald's law says nothing
            limits[np.isinf(value)] = -np.inf, np.inf
        uncertain = np.flatnonzero(((se != 0) | (quantities.blend is not None)) & ~np.isnan(value))
        if method == "exact":
            limits[:, ends] = exact.limits(combined, quantities, request)
        elif method in ("profile", "adjusted", "calibrated", "bootstrap"):
            # A runaway or infinite estimate is no truth to simulate from.
            regular = uncertain[np.isfinite(se[uncertain])]
            if method == "calibrated" and quantities.boundary is not None:
                roots[uncertain], notes = calibrate_at_limits(
                    combined, quantities, uncertain, request
                )
            elif method == "calibrated":
                combined.need_likelihood_ratio()
                roots[regular], notes = calibrate(combined, quantities, regular, request)
                if len(regular) < len(uncertain):
                    warn("An estimate that is not finite has profile limits, not calibrated.")
            if method == "bootstrap":
                chosen = uncertain[se[uncertain] != np.inf]  # a runaway term's stay infinite
                if quantities.boundary is not None and np.isinf(value).any():
                    chosen = chosen[np.isfinite(value[chosen])]
                    warn(
                        "Resamples say little of an estimate at the end of its range, so its "
                        'limits are the whole range. Use method="profile".'
                    )
                limits[chosen[:, None], ends], notes = bootstrap.limits(
                    combined, quantities, chosen, request
                )
            else:
                which, cuts = uncertain.repeat(len(ends)), roots[uncertain].ravel()
                # An estimate that has run off to one side is its own limit on that side.
                found = limit[which]
                sought = (se[which] != np.inf) | (found != np.copysign(np.inf, cuts))
                if method == "adjusted":
                    levels, notes = adjusted.limits(combined, quantities, regular, request)
                    found = np.full(len(which), np.nan)
                    found[np.isfinite(se[which])] = levels
                    sought = np.isnan(found)
                    adjusted.warn_unadjusted(int(sought.sum()))
                found[sought] = Profiler.of(combined).limits(
                    quantities, which[sought], cuts[sought]
                )
                limits[uncertain[:, None], ends] = found.reshape(-1, len(ends))
        table[:, 2:] = quantities.report(limits.ravel(), every.repeat(2)).reshape(-1, 2)
        if method == "wald-linear":
            centre = np.where(se == np.inf, 0, table[:, 0])[:, None]
            table[:, [2 + end for end in ends]] = centre + roots * table[:, 1:2]
    return Estimates(table, method, notes)
