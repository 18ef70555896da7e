"""Quadrature that measures its own error, and refines each integral as far as it needs.

For many positive functions f of a standard normal effect u, whose density is phi, it finds::

    log(integral of f(u) phi(u) du)

A smooth integrand that vanishes at both ends takes the trapezoid rule, whose error falls
exponentially. One with a corner or a cliff, which is a nearly vertical fall, takes Clenshaw-Curtis
panels. Those are halved until each is accurate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .locating import Integrand, ends, peaks

TOLERANCE = 3e-8  # of one integral, relative

# The Hessian of a marginal likelihood is a difference of two terms, each about as large as the
# rows' information on the effect. Its error is the integral's times that information, so the
# tolerance is made finer where the information is large.
_HESSIAN_ERROR = 3e-6
_ROUNDING = 1e-14
# The finest tolerance for panels. Below it their measured errors are rounding, and their true
# errors are far smaller.
_FINEST_PANELS = 1e-9
_MARGIN = 5.0  # at each end, the log has fallen from the mode by this more than -log(tolerance)
_DEEPEST = 26.0  # the greatest fall in the log for which the first grid is fine enough
_NEAR_PEAK = 0.3  # the mode's tolerance, in peak widths: it only centres the search for the ends
_INTERVALS = 24  # of the first grid, which integrates a normal density to 1e-18
_GRIDS = 2  # so many are tried, each twice as fine as the last, before panels take over
_PERIOD = 2.5  # in grid steps: the shortest wave whose amplitude the grid gives whatever its phase
_EDGE = 1e-7  # an outermost point with more of the integral than this may stand beside a cliff
_NORMAL_RANGE = 7.0  # sds, beyond which the effect's own density is under 1e-10
_SPACING = 0.7  # of the narrowest peak: a grid this fine cannot step over one
_SCAN_SPACING = 3.0  # of the narrowest peak: some point is then within about 1 of its log height
_LONGEST_SCAN = 64  # in points, which all the problems pay for
_WHOLE_RANGE = 9.5  # sds, which hold all but 1e-13 of an integrand whose mode is within 2 of 0
_FINE_SPACING = 0.3  # of the narrowest peak, which resolves an extreme-value law's steep side
_FEW_POINTS = 40_000  # with more in all, the finer grid costs more than the searches would
_FIRST_PANELS = 4
_PANEL_SLACK = 10  # a panel's error is measured by a rule of half its order, which errs far more
# An integral is given up if it has so many more inaccurate panels than it began with. A cliff
# leaves only one or two, but rounding error leaves them all, and they would double without end.
_MOST_ROUGH = 256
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
    """The logs of the integrals, and their nodes. Keep NumPy's floating-point warnings off."""
    mode = peaks(integrand, _NEAR_PEAK)
    allowed = np.clip(_HESSIAN_ERROR * np.nan_to_num(integrand.finest) ** 2, _ROUNDING, tolerance)
    drops = _MARGIN - np.log(allowed)
    low, high = ends(integrand, mode, drops)
    doublings = (drops > _DEEPEST).astype(int)
    if not integrand.log_concave:
        low, high = _with_other_modes(integrand, low, high, mode.height - drops)
        needed = np.nan_to_num((high - low) / (_SPACING * _INTERVALS * integrand.finest))
        doublings = np.maximum(doublings, np.ceil(np.log2(np.clip(needed, 1, 2**12))).astype(int))
    found = Integrals(np.where(mode.height == -np.inf, -np.inf, np.nan), [])
    pending = np.isfinite(mode.height)
    corners = integrand.corners()
    for doubling in range(doublings.max(initial=0) + _GRIDS if corners is None else 0):
        at = np.flatnonzero(pending & (doublings <= doubling) & (doubling < doublings + _GRIDS))
        if len(at):
            some = integrand if len(at) == len(integrand) else integrand.take(at)
            nodes, total, error = _trapezoid(some, low[at], high[at], _INTERVALS << doubling)
            good = error < allowed[at]
            found.log[at[good]] = total[good]
            pending[at] = ~good
            found.nodes.append(Nodes(at[good], *(each[:, good] for each in nodes)))
    if pending.any():
        panels = _first_panels(pending, low, high, _FIRST_PANELS << doublings, corners)
        _by_panels(integrand, panels, np.maximum(allowed, min(tolerance, _FINEST_PANELS)), found)
    return found._replace(nodes=[each for each in found.nodes if len(each.problem)])


def _with_other_modes(
    integrand: Integrand, low: Array, high: Array, floor: Array
) -> tuple[Array, Array]:
    """Wider ends, which hold each point of the normal's range where the log is above a floor.

    An integrand whose peaks may be too narrow for the scan gets the whole range.
    """
    needed = 2 * _NORMAL_RANGE / (_SCAN_SPACING * np.nan_to_num(integrand.finest, nan=1.0))
    count = int(min(needed.max(), _LONGEST_SCAN)) + 2
    scan, step = np.linspace(-_NORMAL_RANGE, _NORMAL_RANGE, count, retstep=True)
    points = scan[:, None].repeat(len(integrand), axis=1)
    matters = (integrand.log(points) > floor) & ((points < low) | (points > high))
    matters |= needed > count
    return (
        np.minimum(low, np.where(matters, points - step, np.inf).min(axis=0)),
        np.maximum(high, np.where(matters, points + step, -np.inf).max(axis=0)),
    )


def integrate_quickly(integrand: Integrand, tolerance: float) -> Array:
    """The logs alone. A few smooth integrals first try one grid over the normal's whole range.

    That spares the search for their modes and ends, whose cost hardly falls with their number.
    """
    found = np.full(len(integrand), np.nan)
    intervals = 2 * _WHOLE_RANGE / (_FINE_SPACING * integrand.finest.min())
    if integrand.corners() is None and intervals * len(integrand) < _FEW_POINTS:
        end = np.full(len(integrand), _WHOLE_RANGE)
        (_, log_parts), total, error = _trapezoid(integrand, -end, end, int(intervals))
        left_out = np.exp(log_parts[[0, -1]].max(axis=0) - total + _MARGIN)
        found = np.where(error + left_out < tolerance, total, np.nan)
    if len(rest := np.flatnonzero(np.isnan(found))):
        found[rest] = integrate(integrand.take(rest), tolerance).log
    return found


def _trapezoid(
    integrand: Integrand, low: Array, high: Array, intervals: int
) -> tuple[tuple[Array, Array], Array, Array]:
    """The points and their log parts, the logs of the integrals, and their relative errors.

    The error is the integrand's Fourier amplitude at a period of one step. Amplitudes fall at least
    exponentially with frequency, so that at a longer period, raised to a power, bounds it.
    """
    steps = np.arange(1.0, intervals)
    width = (high - low) / intervals
    points = low + steps[:, None] * width
    log_parts = integrand.log(points) + np.log(width)
    largest = log_parts.max(axis=0)
    parts = np.exp(log_parts - largest)
    total = parts.sum(axis=0)
    phase = 2 * np.pi * steps / _PERIOD
    amplitude = np.hypot(np.cos(phase) @ parts, np.sin(phase) @ parts) / total
    has_cliff = np.maximum(parts[0], parts[-1]) > _EDGE * total
    return (points, log_parts), largest + np.log(total), np.where(has_cliff, 1, amplitude**_PERIOD)


def _clenshaw_curtis(intervals: int) -> Array:
    """The weights on (0, 1), for an even number of intervals."""
    orders = np.arange(2, intervals + 1, 2)
    angles = np.outer(np.pi * np.arange(intervals + 1) / intervals, orders)
    series = np.where(orders == intervals, 1, 2) / (orders**2 - 1)
    weights = (1 - np.cos(angles) @ series) / intervals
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
    run, place = spread(counts[wanted] + 1)
    problem = np.flatnonzero(wanted)[run]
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
    """Integrate by halving panels, and write the results into ``found``."""
    problem, low, high = panels
    accepted = np.full(len(integrand), -np.inf)  # the log of the sum of the accepted panels
    most = np.bincount(problem, minlength=len(integrand)) + _MOST_ROUGH
    is_lost = np.zeros(len(integrand), bool)
    for _ in range(_HALVINGS):
        points = low + _PLACES * (high - low)
        values = integrand.take(problem).log(points) + np.log(high - low)
        largest = np.maximum(values.max(axis=0), np.finfo(float).min)
        heights = np.exp(values - largest)
        fine, coarse = _FINE @ heights, _COARSE @ heights[::2]
        log_fine = largest + np.log(fine)
        total = accepted.copy()
        np.logaddexp.at(total, problem, log_fine)
        error = np.abs(fine - coarse) * np.exp(largest - total[problem])
        rough = error > _PANEL_SLACK * tolerance[problem]
        good = ~rough
        np.logaddexp.at(accepted, problem[good], log_fine[good])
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
    accepted[problem] = accepted[is_lost] = np.nan
    found.log[panels[0]] = accepted[panels[0]]
