"""Whether a scheme gives rows like the real ones, in their mix of kinds and their range.

For each kind of row, let O be the real count and E its mean under the scheme. They differ if::

    2 |sqrt(E) - sqrt(O)| > 3    and    max(E, O) > 1.5 min(E, O)

The first is a test of a Poisson count, whose square root has a standard error of 1/2. Both are
needed: chance moves a small count by a large factor, and a sound scheme's approximations move a
large one by many standard errors.

The simulated values come from Turnbull's estimate, and not from the fit. So a family that fits
badly cannot be taken for a wrong scheme, and every fit of the same rows gets the same verdict.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._core.laws.transform import Transform
from ..._core.nonparametric import turnbull
from ..._core.rows import EXACT, INTERVAL, LEFT, RIGHT, UNKNOWN, Rows, kinds
from ..._input.observations.checked import Observations
from .guesses import covariate_groups, span_of, straddled, trimmed
from .schemes import Scheme

_BEYOND = UNKNOWN  # this kind is not counted, so its slot is reused for rows out of range
_NAMES = {
    EXACT: "exact",
    INTERVAL: "interval-censored",
    LEFT: "left-censored",
    RIGHT: "right-censored",
    _BEYOND: "far outside the data's range",
}
_DRAWS = 1024  # for each kind of real row: a count then errs by some 5%, however rare its kind
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples, modulo 1, pair units with values evenly
_PRECISION = 1e-4  # of Turnbull's estimate, which is far below the error of the draws
_ERRORS = 3.0  # the standard errors by which two counts must differ
_FACTOR = 1.5  # the ratio by which they must differ too
_OUTSIDE = 0.5  # of the data's range: a new sample often goes a little past the old, but not so far


def difference(scheme: Scheme, observations: Observations, transform: Transform) -> str | None:
    """In words, how the scheme's rows differ from the real ones. It is None if they do not."""
    rows = observations.rows
    counts = observations.times_counted
    kind = kinds(rows.lower, rows.upper, transform.positive)
    if _is_self_consistent(scheme, np.bincount(kind, counts, len(_NAMES))):
        return None
    counts = counts * (kind != UNKNOWN)
    span = np.array(span_of(rows, counts, transform))
    real = _tally(rows, counts, span, transform)
    # Try all the rows together. If that fails, try each group of covariates by itself, because the
    # limits may differ between groups whose values differ too.
    expected = _expected(scheme, rows, counts, span, transform)
    groups = covariate_groups(rows, counts) if _excess(expected, real).any() else []
    if groups:
        parts = [_expected(scheme, rows, counts * each, span, transform) for each in groups]
        expected = np.sum(parts, axis=0)
    excess = _excess(expected, real)
    if not excess.any():
        return None
    worst = int(excess.argmax())
    return (
        f"a simulated sample has about {expected[worst]:,.0f} values that are {_NAMES[worst]}, "
        f"and the real one has {real[worst]:,.0f}"
    )


def _is_self_consistent(scheme: Scheme, real: Array) -> bool:
    """Whether self-consistency makes Turnbull's estimate reproduce the real counts.

    It does for current-status data, and where only one side is censored and its limits come from
    the reverse Kaplan-Meier estimate. No simulation is then needed.
    """
    if not real[EXACT] + real[INTERVAL]:
        return True
    visits_censor = scheme.visits is not None and scheme.visits.has_open_ends
    return not (visits_censor or (real[LEFT] and real[RIGHT]))


def _excess(expected: Array, real: Array) -> Array:
    """For each count that differs, its distance in standard errors. For the others it is 0."""
    errors = 2 * np.abs(np.sqrt(expected) - np.sqrt(real))
    is_far = np.maximum(expected, real) > _FACTOR * np.minimum(expected, real)
    return np.where(is_far & (errors > _ERRORS), errors, 0)


def _widened(span: Array, times: float, transform: Transform) -> Array:
    """A span with so many times its own length added at each end, on the linear scale."""
    ends = transform.to_linear(span)
    return transform.from_linear(ends + np.array([-times, times]) * (np.ptp(ends) or 1.0))


def _tally(rows: Rows, counts: Array, span: Array, transform: Transform) -> Array:
    """The count of each kind, and of the rows that lie far outside the span."""
    lower, upper = rows.seen_bounds()
    kind = kinds(lower, upper, transform.positive)
    # With delayed entry, a first interval is the same whether its lower bound is open or the entry.
    if rows.window is not None:
        kind[kind == LEFT] = INTERVAL
    found = np.bincount(kind, counts, len(_NAMES))
    low, high = _widened(span, _OUTSIDE, transform)
    found[_BEYOND] = counts[(lower > high) | (upper < low)].sum()
    return found


def _expected(
    scheme: Scheme, rows: Rows, counts: Array, span: Array, transform: Transform
) -> Array:
    """The mean `_tally` of simulated samples of the units that are counted."""
    found = np.zeros(len(_NAMES))
    used = counts > 0
    if not used.any():
        return found
    estimate = _Nonparametric(trimmed(rows, straddled(rows, transform)), counts, span, transform)
    # Probabilities that are evenly spaced in their logit reach the rarest failures.
    logits = np.linspace(-1, 1, _DRAWS) * np.log(100 * counts.sum())
    weights = special.softmax(special.log_expit(logits) + special.log_expit(-logits))
    kind = kinds(rows.lower, rows.upper, transform.positive)
    rng = np.random.default_rng(0)
    for each in np.unique(kind[used]):
        members = used & (kind == each)
        at = _even_sample(rows, counts, members)
        units = rows.take(at)
        y = estimate.within(*units.window_ends, special.expit(logits))
        drawn = np.vstack(scheme.observe(y[None], scheme.setting(at, 1, rng), rng))
        # Truncation may leave the estimate with no mass for a unit, which then stays as it is.
        lower, upper = np.where(np.isnan(y), [units.lower, units.upper], drawn)
        units = replace(units, lower=lower, upper=upper)
        found += _tally(units, weights * counts[members].sum(), span, transform)
    return found


def _even_sample(rows: Rows, counts: Array, members: Array) -> Array:
    """The positions of `_DRAWS` units, chosen evenly whatever the order and counts of the rows."""
    at = np.flatnonzero(members)
    at = at[np.lexsort([rows.upper[at], rows.lower[at]])]
    totals = counts[at].cumsum()
    return at[totals.searchsorted(totals[-1] * ((np.arange(_DRAWS) + 0.5) * _GOLDEN % 1))]


class _Nonparametric:
    """Turnbull's estimate, with each cell's mass spread evenly within the data's span.

    The mass beyond a limit, of which the data say no more, is put far outside that span.
    """

    def __init__(self, rows: Rows, counts: Array, span: Array, transform: Transform) -> None:
        found = turnbull.estimate(rows.lower, rows.upper, counts, rows.window, _PRECISION)
        self.ends = found.upper
        self.cdf = np.r_[0, found.cdf]
        self.cells = np.clip([found.lower, found.upper], *span)
        least, most = _widened(span, 2 * _OUTSIDE, transform)
        # A cell that ends outside the span does so at a truncation limit.
        if found.lower[0] <= transform.floor and found.upper[0] >= span[0]:
            self.cells[:, 0] = least
        if found.upper[-1] == np.inf and found.lower[-1] <= span[1]:
            self.cells[:, -1] = most

    def within(self, start: Array, end: Array, u: Array) -> Array:
        """The quantiles, given each truncation window. They are NaN where that has no mass."""
        below, up_to_end = (self.cdf[self.ends.searchsorted(x, "right")] for x in (start, end))
        p = below + u * (up_to_end - below)
        cell = self.cdf[1:-1].searchsorted(p)
        share = (p - self.cdf[cell]) / np.diff(self.cdf)[cell]
        lower, upper = self.cells[:, cell]
        y = np.clip(lower + share * (upper - lower), start, end)
        return np.where(up_to_end > below, y, np.nan)
