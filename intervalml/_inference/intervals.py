"""Estimates with their limits, by any of the methods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._core import laws
from .._core.laws import Array
from .._core.rows import Rows, kinds
from .._core.terms import EXACT, RIGHT, UNKNOWN
from .._errors import check_choice, warn
from .calibration import calibrate
from .subject import Subject
from .targets import Targets
from .wald import delta, natural_se

METHODS = ("profile", "wald", "wald-linear", "calibrated", "exact")
_COLUMNS = pd.Index(["estimate", "se", "lower", "upper"])


@dataclass(frozen=True)
class Request:
    alpha: float = 0.05
    side: str = "two-sided"
    method: str | None = None
    reps: int | None = None
    rng: Any = None

    def __post_init__(self) -> None:
        if not 0 < self.alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1, as 0.05 does for 95%: {self.alpha}.")
        check_choice("side", self.side, ["two-sided", "lower", "upper"])
        if self.reps is not None and (self.reps != int(self.reps) or self.reps < 2):
            raise ValueError(f"reps must be a count of at least 2: {self.reps}.")
        if self.method is not None:
            check_choice("method", self.method, METHODS)

    @property
    def roots(self) -> dict[int, float]:
        """The normal quantile of each limit that is wanted: 0 is the lower, and 1 the upper."""
        root = float(special.ndtri(self.alpha / 2 if self.side == "two-sided" else self.alpha))
        wanted = {"two-sided": (0, 1), "lower": (0,), "upper": (1,)}[self.side]
        return {end: -root if end else root for end in wanted}

    def simulation(self, subject: Subject) -> tuple[Array, int]:
        """The share of a simulation that lies below each limit, and the simulation's size."""
        shares = special.ndtr(list(self.roots.values()))
        needed = int(np.ceil(1 / np.minimum(shares, 1 - shares).min() - 1e-6))
        cheap = 0 < subject.sources[0].data.tally.studies <= 10 and len(subject.sources) == 1
        reps = int(self.reps or (8192 if cheap else 2048))
        if reps < needed:
            raise ValueError(
                f"This alpha needs reps of at least {needed}, and better {50 * needed}."
            )
        return shares, reps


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
        value, se = delta(targets, subject.theta, subject.covariance, subject.free)
        table[:, 0], table[:, 1] = targets.report(value, every), natural_se(targets, value, se)
        limits = np.full((len(targets), 2), [-np.inf, np.inf])
        limits[:, ends] = value[:, None] + roots * se[:, None]
        uncertain = np.flatnonzero(((se != 0) | (targets.blend is not None)) & ~np.isnan(value))
        if method == "exact":
            limits[:, ends] = _exact(subject, targets, roots)
        elif method in ("profile", "calibrated"):
            profiler = subject.profiler()
            if method == "calibrated":
                # A runaway or infinite estimate is no truth to simulate from.
                regular = uncertain[np.isfinite(se[uncertain])]
                shares, reps = request.simulation(subject)
                roots[regular], notes = calibrate(
                    subject, targets, regular, shares, reps, request.rng
                )
                if len(regular) < len(uncertain):
                    warn("An estimate that is not finite has profile limits, not calibrated.")
            found = profiler.limits(targets, uncertain.repeat(len(ends)), roots[uncertain].ravel())
            limits[uncertain[:, None], ends] = found.reshape(-1, len(ends))
        table[:, 2:] = targets.report(limits.ravel(), every.repeat(2)).reshape(-1, 2)
        if method == "wald-linear":
            table[:, [2 + end for end in ends]] = table[:, :1] + roots * table[:, 1:2]
    return Estimates(table, method, notes)


def _exact(subject: Subject, targets: Targets, roots: Array) -> Array:
    """Twice the total time over the mean is chi-square, with 2 degrees for each failure."""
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
    change = np.log(failures / special.gammaincinv(failures, special.ndtr(-rising * roots)))
    theta = subject.theta + (change * unit).reshape(-1, 1)
    return targets.value(theta, every.repeat(roots.shape[1])).reshape(roots.shape)


def _only_right_censored(sample: Any) -> bool:
    rows: Rows = sample.rows
    simple = np.isin(kinds(rows.lower, rows.upper, True), [EXACT, RIGHT, UNKNOWN])
    if rows.weights is not None and rows.unit is None:
        simple |= rows.weights == 0
    open_above = rows.window is None or np.isinf(rows.window[:, 1]).all()
    return bool(simple.all() and open_above and rows.unit is None)
