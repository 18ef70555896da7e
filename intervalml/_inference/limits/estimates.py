"""Estimates with their limits, by any of the methods.

Limits are found on each quantity's working scale, and then mapped to the reported one. Only
"wald-linear" is ``estimate +- z se`` on the reported scale itself.
"""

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

_NO_SLOPE = 1e-6  # An error below this share of the change in a short step is only rounding.
_COLUMNS = pd.Index(["estimate", "se", "lower", "upper"])


class Estimates(NamedTuple):
    table: Array  # estimate, standard error, lower limit and upper limit
    method: str  # the one that was requested
    notes: dict[str, Any]  # about any simulation, such as its size
    by_profile: Array | None = None  # rows x 2: the limits that fell back on the profile method

    @property
    def methods(self) -> list[str]:
        """Each row's method. If its two limits differ in that, the lower one's is first."""
        if self.by_profile is None:
            return [self.method] * len(self.table)
        names = np.where(self.by_profile, "profile", self.method).tolist()
        return ["/".join(dict.fromkeys(pair)) for pair in names]

    @property
    def label(self) -> str:
        """The methods of all the rows, in words."""
        names = dict.fromkeys(name for each in self.methods for name in each.split("/"))
        return " and ".join(names) or self.method

    def frame(self, index: pd.Index | None) -> pd.DataFrame:
        frame = pd.DataFrame(self.table, index, _COLUMNS, copy=False)
        frame["method"] = self.method if self.by_profile is None else self.methods
        frame.attrs.update(self.notes)
        return frame

    def stand_ins(self) -> Array:
        """Whether each limit (rows x 2) fell back on the profile method."""
        return np.zeros((len(self.table), 2), bool) if self.by_profile is None else self.by_profile


def stacked(parts: list[Estimates]) -> Estimates:
    """Join tables for which the same method was requested, one below another."""
    found = parts[0]._replace(table=np.vstack([each.table for each in parts]))
    if all(each.by_profile is None for each in parts):
        return found
    return found._replace(by_profile=np.vstack([each.stand_ins() for each in parts]))


def estimate(combined: Combined, quantities: Quantities, request: Request) -> Estimates:
    method = request.method or combined.default_method
    combined.check_method(method)
    notes: dict[str, Any] = {}
    every = np.arange(len(quantities))
    ends = list(request.roots)
    roots = np.tile(list(request.roots.values()), (len(quantities), 1))
    table = np.empty((len(quantities), 4))
    by_profile = np.zeros((len(quantities), 2), bool)
    with np.errstate(all="ignore"):
        psi_hat, centre, se = limiting_delta(quantities, combined.runaway, combined.covariance)
        if (beside := combined.unfolded) is not None:
            # A function of a threshold alone has no slope at an end of its range, but is not known.
            se[se < _NO_SLOPE * np.abs(quantities.value(beside[None], every) - psi_hat)] = np.nan
        table[:, 0] = quantities.report(psi_hat, every)
        table[:, 1] = natural_se(quantities, centre, se)
        # These are Wald's limits, which the other methods overwrite.
        limits = np.full((len(quantities), 2), [-np.inf, np.inf])
        limits[:, ends] = centre[:, None] + roots * se[:, None]
        if quantities.boundary is not None:  # At an end of the range there is no Wald interval.
            limits[np.isinf(centre)] = -np.inf, np.inf
        uncertain = np.flatnonzero(((se != 0) | (quantities.blend is not None)) & ~np.isnan(centre))
        if method == "exact":
            limits[:, ends] = exact.limits(combined, quantities, request)
        elif method in ("profile", "adjusted", "calibrated", "bootstrap"):
            # Samples cannot be simulated from an estimate that is infinite or tends to be.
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
                    by_profile[np.setdiff1d(uncertain, regular)] = True
            if method == "bootstrap":
                # An estimate that tends to infinity keeps its infinite Wald limits.
                chosen = uncertain[se[uncertain] != np.inf]
                if quantities.boundary is not None and np.isinf(centre).any():
                    chosen = chosen[np.isfinite(centre[chosen])]
                    warn(
                        "Resamples say little of an estimate at the end of its range, so its "
                        'limits are the whole range. Use method="profile".'
                    )
                limits[chosen[:, None], ends], notes = bootstrap.limits(
                    combined, quantities, chosen, request
                )
            else:
                which = uncertain.repeat(len(ends))
                critical = roots[uncertain].ravel()
                # An estimate that tends to infinity is its own limit on that side.
                found = psi_hat[which]
                sought = np.isfinite(se[which]) | (found != np.copysign(np.inf, critical))
                if method == "adjusted":
                    psi, notes = adjusted.limits(combined, quantities, regular, request)
                    found = np.full(len(which), np.nan)
                    found[np.isfinite(se[which])] = psi
                    sought = np.isnan(found)
                    adjusted.warn_unadjusted(int(sought.sum()))
                    by_profile[uncertain[:, None], ends] = sought.reshape(-1, len(ends))
                found[sought] = Profiler.of(combined).limits(
                    quantities, which[sought], critical[sought]
                )
                limits[uncertain[:, None], ends] = found.reshape(-1, len(ends))
        table[:, 2:] = quantities.report(limits.ravel(), every.repeat(2)).reshape(-1, 2)
        if method == "wald-linear":
            middle = np.where(se == np.inf, 0, table[:, 0])[:, None]
            table[:, [2 + end for end in ends]] = middle + roots * table[:, 1:2]
    if not by_profile.any():
        return Estimates(table, method, notes)
    # A limit at an end of the range belongs to no method, so it is labelled as the other limit is.
    is_end = np.isinf(limits)
    by_profile = np.where(is_end & ~is_end[:, ::-1], by_profile[:, ::-1], by_profile)
    if len(ends) == 1:
        by_profile = by_profile[:, ends * 2]
    return Estimates(table, method, notes, by_profile)
