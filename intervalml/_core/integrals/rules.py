"""Quadrature that measures its own error, and refines each integral as far as it needs.

For many positive functions f of a standard normal effect u, whose density is phi, it finds::

    log(integral of f(u) phi(u) du)

A smooth integrand that vanishes at both ends takes the trapezoid rule, whose error falls
exponentially. One with a corner or a cliff, which is a nearly vertical fall, takes `panels`.
Gauss-Hermite needs fewer points, but cannot measure its error. It serves where that does not
matter, or where one of the other rules has confirmed it.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import special

from ..._progress import tick
from ..arrays import Array
from .locating import Integrals, Integrand, Nodes, ends, peaks
from .panels import by_panels, first_panels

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
_SHARPEST = 4.0  # no integrand's log is more curved than so many times its narrowest peak's
_MOST_CELLS = 64  # of a scan. With more still in doubt, the integral is given all their range
_WHOLE_RANGE = 9.5  # sds, which hold all but 1e-13 of an integrand whose mode is within 2 of 0
_FINE_SPACING = 0.3  # of the narrowest peak, which resolves an extreme-value law's steep side
_FEW_POINTS = 40_000  # with more in all, the finer grid costs more than the searches would
_FIRST_PANELS = 4


def integrate(integrand: Integrand, tolerance: float = TOLERANCE) -> Integrals:
    """The logs of the integrals, and their nodes. Keep NumPy's floating-point warnings off."""
    tick()
    mode = peaks(integrand, _NEAR_PEAK)
    allowed = allowed_error(integrand.finest, tolerance)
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
            found.nodes.append(Nodes(at, *nodes).take(good))
    if pending.any():
        panels = first_panels(pending, low, high, _FIRST_PANELS << doublings, corners)
        allowed = np.maximum(allowed, min(tolerance, _FINEST_PANELS))
        by_panels(integrand, panels, allowed, found, corners is not None)
    return found._replace(nodes=[each for each in found.nodes if len(each.problem)])


def allowed_error(finest: Array, tolerance: float) -> Array:
    """For integrands whose narrowest peaks have these widths."""
    return np.clip(_HESSIAN_ERROR * np.nan_to_num(finest) ** 2, _ROUNDING, tolerance)


def gauss_hermite(integrand: Integrand, order: int) -> Integrals:
    """The adaptive rule (Liu and Pierce, 1994), which fits a normal density at each mode."""
    points, log_weights = hermite_nodes(integrand, order)
    log_parts = integrand.log(points) + log_weights
    return Integrals(log_sum(log_parts), [Nodes(np.arange(len(integrand)), points, log_parts)])


def hermite_nodes(integrand: Integrand, order: int) -> tuple[Array, Array]:
    """That rule's points (order x P), and the logs of their weights."""
    mode = peaks(integrand, _NEAR_PEAK)
    places, log_weights = _hermite(order)
    sd = (-mode.curvature) ** -0.5
    return mode.point + places * sd, log_weights + np.log(sd)


def log_sum(log_parts: Array) -> Array:
    """The log of each column's sum. scipy's takes several times as long."""
    largest = log_parts.max(axis=0)
    return largest + np.log(np.exp(log_parts - largest).sum(axis=0))


@cache
def _hermite(order: int) -> tuple[Array, Array]:
    places, weights = special.roots_hermitenorm(order)
    return places[:, None], (np.log(weights) + places**2 / 2)[:, None]


def _with_other_modes(
    integrand: Integrand, low: Array, high: Array, floor: Array
) -> tuple[Array, Array]:
    """Wider ends, which hold each point of the normal's range where the log is above a floor.

    The stretch beyond each end is a cell. Within a cell of width w, the log can pass its ends by
    ``curvature * w**2 / 8`` at most. A cell that could so reach the floor is halved, until no peak
    could hide in it. So the work grows only as the log of the number of rows.
    """
    finest = np.nan_to_num(integrand.finest, nan=1.0)
    found = np.array([low, high])
    problem = np.tile(np.arange(len(low)), 2)
    near, far = found.flatten(), np.repeat([-_NORMAL_RANGE, _NORMAL_RANGE], len(low))
    is_open = (far - near) * far > 0
    problem, near, far = (each[is_open] for each in (problem, near, far))

    def widen(at: Array, points: Array) -> None:
        np.minimum.at(found[0], at, points - _SCAN_SPACING * finest[at])
        np.maximum.at(found[1], at, points + _SCAN_SPACING * finest[at])

    def above_floor(at: Array, points: Array) -> Array:
        if not len(at):
            return points
        height = integrand.take(at).log(points[None])[0] - floor[at]
        widen(at[height > 0], points[height > 0])
        return height

    cells = np.array([near, far, 0 * near, above_floor(problem, far)])  # Two ends, and their logs.
    while len(problem):
        widths = np.abs(cells[0] - cells[1]) / finest[problem]
        in_doubt = (np.fmax(*cells[2:]) + _SHARPEST * widths**2 / 8 > 0) & (widths > _SCAN_SPACING)
        in_doubt &= (cells[:2].min(axis=0) < found[0, problem]) | (
            cells[:2].max(axis=0) > found[1, problem]
        )
        gives_up = in_doubt & (np.bincount(problem, in_doubt) > _MOST_CELLS)[problem]
        widen(np.tile(problem[gives_up], 2), cells[:2, gives_up].ravel())
        problem, (near, far, at_near, at_far) = (
            x[..., in_doubt & ~gives_up] for x in (problem, cells)
        )
        middle = (near + far) / 2
        height = above_floor(problem, middle)
        cells = np.hstack([[near, middle, at_near, height], [middle, far, height, at_far]])
        problem = np.tile(problem, 2)
    return found[0], found[1]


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
