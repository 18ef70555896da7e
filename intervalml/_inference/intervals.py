"""Estimates with their limits, by any of the methods."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._core import laws
from .._core.laws import Array
from .._core.rows import Rows, kinds
from .._core.terms import EXACT, RIGHT, UNKNOWN
from .._errors import warn
from . import bootstrap
from .calibration import calibrate
from .request import Request
from .subject import Subject
from .targets import Targets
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


def estimate(subject: Subject, targets: Targets, request: Request) -> Estimates:
    method = request.method or subject.default_method
    notes: dict[str, Any] = {}
    every, ends = np.arange(len(targets)), list(request.roots)
    roots = np.tile(list(request.roots.values()), (len(targets), 1))
    table = np.empty((len(targets), 4))
    with np.errstate(all="ignore"):
        limit, value, se = limiting_delta(targets, subject.runaway, subject.covariance)
        table[:, 0], table[:, 1] = targets.report(limit, every), natural_se(targets, value, se)
        limits = np.full((len(targets), 2), [-np.inf, np.inf])
        limits[:, ends] = value[:, None] + roots * se[:, None]
        uncertain = np.flatnonzero(((se != 0) | (targets.blend is not None)) & ~np.isnan(value))
        if method == "exact":
            limits[:, ends] = _exact(subject, targets, request)
        elif method in ("profile", "calibrated", "bootstrap"):
            # A runaway or infinite estimate is no truth to simulate from.
            regular = uncertain[np.isfinite(se[uncertain])]
            if method == "calibrated":
                subject.need_likelihood_ratio()
                roots[regular], notes = calibrate(subject, targets, regular, request)
                if len(regular) < len(uncertain):
                    warn("An estimate that is not finite has profile limits, not calibrated.")
            if method == "bootstrap":
                chosen = uncertain[se[uncertain] != np.inf]  # a runaway term's stay infinite
                limits[chosen[:, None], ends], notes = bootstrap.limits(
                    subject, targets, chosen, request
                )
            else:
                which, cuts = uncertain.repeat(len(ends)), roots[uncertain].ravel()
                # An estimate that has run off to one side is its own limit on that side.
                found = limit[which]
                sought = (se[which] != np.inf) | (found != np.copysign(np.inf, cuts))
                found[sought] = subject.profiler().limits(targets, which[sought], cuts[sought])
                limits[uncertain[:, None], ends] = found.reshape(-1, len(ends))
        table[:, 2:] = targets.report(limits.ravel(), every.repeat(2)).reshape(-1, 2)
        if method == "wald-linear":
            centre = np.where(se == np.inf, 0, table[:, 0])[:, None]
            table[:, [2 + end for end in ends]] = centre + roots * table[:, 1:2]
    return Estimates(table, method, notes)


def _exact(subject: Subject, targets: Targets, request: Request) -> Array:
    """Twice the total time over the mean is chi-square, with 2 degrees for each failure.

    A test that stopped at a set time might have seen one more failure just after it, so its lower
    limit of life has 2 degrees more.
    """
    fit, data, _ = subject.sources[0]
    family = fit.family
    exponential = (
        isinstance(family.law, laws.SmallestExtreme) and family.positive and family.scale == 1
    )
    plain = len(subject.theta) == 1 and fit.basis.has_constant and not subject.robust
    if not (exponential and plain and all(data.need_samples().map(_only_right_censored))):
        raise ValueError(
            'method="exact" is for an exponential fit with no covariates or sandwich errors, to '
            'exact and right-censored rows. Use method="profile".'
        )
    failures = data.tally.kinds[EXACT]
    every = np.arange(len(targets))
    unit = fit.basis.constant[0]  # the theta that adds 1 to the log of the mean
    rising = np.sign(targets.derivatives(subject.theta[None], every, False)[1] * unit)
    roots, lower = np.array(list(request.roots.values())), np.array(list(request.roots)) == 0
    counted = failures + ((rising > 0) == lower) * (request.stopped == "time")
    change = np.log(failures / special.gammaincinv(counted, special.ndtr(-rising * roots)))
    theta = subject.theta + (change * unit).reshape(-1, 1)
    return targets.value(theta, every.repeat(len(roots))).reshape(change.shape)


def _only_right_censored(sample: Any) -> bool:
    rows: Rows = sample.rows
    simple = np.isin(kinds(rows.lower, rows.upper, True), [EXACT, RIGHT, UNKNOWN])
    if rows.weights is not None and rows.unit is None:
        simple |= rows.weights == 0
    open_above = rows.window is None or np.isinf(rows.window[:, 1]).all()
    return bool(simple.all() and open_above and rows.unit is None)
