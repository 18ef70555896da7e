"""Quadrature that measures its own error, and refines each integral as far as it needs.

A smooth integrand that vanishes at both ends takes the trapezoid rule, whose error falls
exponentially. One with a cliff or a corner takes Clenshaw-Curtis panels, which are halved in turn.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .locating import Integrand, ends, peaks

TOLERANCE = 3e-8  # of one integral, relative

# A Hessian is what is left when the rows' information on an effect is taken from itself, so it
# has the integral's error times that information. Where that is large, the tolerance is finer.
_HESSIAN_ERROR = 3e-6
_ROUNDING = 1e-14
_FINEST_PANELS = 1e-9  # their true errors are far smaller, and their measured ones meet rounding
_MARGIN = 5.0  # in the log: each end is this much lower than the tolerance, beside the peak
_DEEPEST = 26.0  # drop for which the first grid is fine enough
_NEAR_PEAK = 0.3  # of its width: the peak only centres the search for the ends
_INTERVALS = 24  # of the first grid, which gives a normal shape to 1e-18
_GRIDS = 2  # each twice as fine as the last, before panels take over
_PERIOD = 2.5  # in grid steps: the shortest wave whose amplitude the grid gives whatever its phase
_EDGE = 1e-7  # an outermost point with more of the integral than this may stand beside a cliff
_NORMAL_RANGE = 7.0  # sds, beyond which the effect's own density is under 1e-10
_SPACING = 0.7  # of the narrowest peak: a grid this fine cannot step over one
_FIRST_PANELS = 4
_PANEL_SLACK = 10  # a panel's error is measured by a rule of half its order, which errs far more
# A cliff keeps a panel or two rough. Rounding keeps them all so, and they would double without end.
_MOST_ROUGH = 256  # of one integral, beyond its first panels
_HALVINGS = 45  # by then a panel is as narrow as rounding allows


class Nodes(NamedTuple):
    """Points (m x P) of some problems (P), with the log of each one's part of the integral."""

    problem: Array
    points: Array
    log_parts: Array


class Integrals(NamedTuple):
    log: Array  # NaN for one that could not be found to the tolerance
    nodes: list[Nodes]


def integrate(integrand: Integrand, tolerance: float = TOLERANCE) -> Integrals:
    """Call it with NumPy's floating-point warnings off."""
    top = peaks(integrand, _NEAR_PEAK)
    own = np.clip(_HESSIAN_ERROR * np.nan_to_num(integrand.finest) ** 2, _ROUNDING, tolerance)
    drops = _MARGIN - np.log(own)
    low, high = ends(integrand, top, drops)
    doublings = (drops > _DEEPEST).astype(int)
    if not integrand.log_concave:  # there may be other peaks
        low, high = np.minimum(low, -_NORMAL_RANGE), np.maximum(high, _NORMAL_RANGE)
        needed = np.nan_to_num((high - low) / (_SPACING * _INTERVALS * integrand.finest))
        doublings = np.maximum(doublings, np.ceil(np.log2(np.clip(needed, 1, 2**12))).astype(int))
    found = Integrals(np.where(top.height == -np.inf, -np.inf, np.nan), [])
    left, corners = np.isfinite(top.height), integrand.corners()
    for level in range(doublings.max(initial=0) + _GRIDS if corners is None else 0):
        at = np.flatnonzero(left & (doublings <= level) & (level < doublings + _GRIDS))
        if len(at):
            some = integrand if len(at) == len(integrand) else integrand.take(at)
            nodes, total, error = _trapezoid(some, low[at], high[at], _INTERVALS << level)
            good = error < own[at]
            found.log[at[good]], left[at[good]] = total[good], False
            found.nodes.append(Nodes(at[good], *(each[:, good] for each in nodes)))
    if left.any():
        panels = _first_panels(left, low, high, _FIRST_PANELS << doublings, corners)
        _by_panels(integrand, panels, np.maximum(own, min(tolerance, _FINEST_PANELS)), found)
    return found._replace(nodes=[each for each in found.nodes if len(each.problem)])


def _trapezoid(
    integrand: Integrand, low: Array, high: Array, intervals: int
) -> tuple[tuple[Array, Array], Array, Array]:
    """The points and their log parts, the logs of the integrals, and their relative errors.

    The error is the amplitude of the wave that is one step long. Amplitudes fall at least
    exponentially with frequency, so that of a longer wave, raised to a power, bounds it.
    """
    steps, width = np.arange(1.0, intervals), (high - low) / intervals
    points = low + steps[:, None] * width
    log_parts = integrand.log(points) + np.log(width)
    top = log_parts.max(axis=0)
    parts = np.exp(log_parts - top)
    total, phase = parts.sum(axis=0), 2 * np.pi * steps / _PERIOD
    amplitude = np.hypot(np.cos(phase) @ parts, np.sin(phase) @ parts) / total
    has_cliff = np.maximum(parts[0], parts[-1]) > _EDGE * total
    return (points, log_parts), top + np.log(total), np.where(has_cliff, 1, amplitude**_PERIOD)


def _clenshaw_curtis(intervals: int) -> Array:
    """The weights on (0, 1), for an even number of intervals."""
    angles, orders = np.pi * np.arange(intervals + 1) / intervals, np.arange(2, intervals + 1, 2)
    series = np.where(orders == intervals, 1, 2) / (orders**2 - 1)
    weights = (1 - np.cos(np.outer(angles, orders)) @ series) / intervals
    weights[[0, -1]] /= 2
    return weights


# The end points are moved in by a hair, to stay on their own side of a corner.
_PLACES = 0.5 - (0.5 - 1e-10) * np.cos(np.pi * np.arange(17) / 16)[:, None]
_FINE, _COARSE = _clenshaw_curtis(16), _clenshaw_curtis(8)

Panels = tuple[Array, Array, Array]  # each one's problem, lower end and upper end


def _first_panels(
    wanted: Array, low: Array, high: Array, counts: Array, corners: tuple[Array, Array] | None
) -> Panels:
    """So many equal panels for each wanted problem, cut again at its corners."""
    at = np.flatnonzero(wanted)
    problem, place = spread(counts[at] + 1)
    problem = at[problem]
    cuts = low[problem] + (high - low)[problem] * place / counts[problem]
    if corners is not None:
        owner, corner = corners
        inside = wanted[owner] & (corner > low[owner]) & (corner < high[owner])
        problem, cuts = np.r_[problem, owner[inside]], np.r_[cuts, corner[inside]]
        order = np.lexsort((cuts, problem))
        problem, cuts = problem[order], cuts[order]
    is_panel = (problem[1:] == problem[:-1]) & (cuts[1:] > cuts[:-1])
    return problem[1:][is_panel], cuts[:-1][is_panel], cuts[1:][is_panel]


def spread(counts: Array) -> tuple[Array, Array]:
    """For runs of these lengths, one after another: each element's run, and its place in that."""
    run = np.arange(len(counts)).repeat(counts)
    return run, np.arange(len(run)) - (counts.cumsum() - counts)[run]


def _by_panels(integrand: Integrand, panels: Panels, tolerance: Array, found: Integrals) -> None:
    """Add their integrals and nodes to those found."""
    problem, low, high = panels
    own, settled = np.unique(problem), np.full(len(integrand), -np.inf)
    most = np.bincount(problem, minlength=len(integrand)) + _MOST_ROUGH
    is_lost = np.zeros(len(integrand), bool)
    for _ in range(_HALVINGS):
        points = low + _PLACES * (high - low)
        values = integrand.take(problem).log(points) + np.log(high - low)
        top = np.maximum(values.max(axis=0), np.finfo(float).min)
        heights = np.exp(values - top)
        fine, coarse = _FINE @ heights, _COARSE @ heights[::2]
        log_fine, total = top + np.log(fine), settled.copy()
        np.logaddexp.at(total, problem, log_fine)
        error = np.abs(fine - coarse) * np.exp(top - total[problem])
        rough = error > _PANEL_SLACK * tolerance[problem]
        good = ~rough
        np.logaddexp.at(settled, problem[good], log_fine[good])
        log_parts = values[:, good] + np.log(_FINE)[:, None]
        found.nodes.append(Nodes(problem[good], points[:, good], log_parts))
        is_lost |= np.bincount(problem[rough], minlength=len(integrand)) > most
        rough &= ~is_lost[problem]
        middle = (low + high)[rough] / 2
        problem, low, high = (
            np.tile(problem[rough], 2),
            np.r_[low[rough], middle],
            np.r_[middle, high[rough]],
        )
        if not len(problem):
            break
    settled[problem] = settled[is_lost] = np.nan
    found.log[own] = settled[own]
