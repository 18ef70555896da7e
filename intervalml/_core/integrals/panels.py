"""Quadrature on panels, for integrands that have corners or cliffs.

Panels end at the corners, and are halved until each is accurate. A panel takes the Clenshaw-Curtis
rule, whose error is measured by the rule of half its order. A large group has many corners close
together, and the short panels between those take a Gauss rule of three points instead.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._progress import tick
from ..arrays import Array, runs, spread
from .locating import Integrals, Integrand, Nodes

_SLACK = 10  # a panel's error is measured by a rule of lower order, which errs far more
_SHORT = 0.3  # of the narrowest peak: three points are mostly enough for a shorter panel
# An integral is given up if it has so many more inaccurate panels than it began with. A cliff
# leaves only one or two, but rounding error leaves them all, and they would double without end.
_MOST_ROUGH = 256
_HALVINGS = 45  # by then a panel is as narrow as rounding allows
_WORK = 24_000  # the panels that are evaluated at once have about so many pieces in all

Panels = tuple[Array, Array, Array]  # each one's problem, lower end and upper end


class _Rule(NamedTuple):
    """Places on (0, 1), with the weights of the rule and of the one that measures its error."""

    places: Array
    fine: Array
    coarse: Array


def _clenshaw_curtis(intervals: int) -> Array:
    """The weights on (0, 1), for an even number of intervals."""
    orders = np.arange(2, intervals + 1, 2)
    angles = np.outer(np.pi * np.arange(intervals + 1) / intervals, orders)
    series = np.where(orders == intervals, 1, 2) / (orders**2 - 1)
    weights = (1 - np.cos(angles) @ series) / intervals
    weights[[0, -1]] /= 2
    return weights


# The end points are moved in by a hair, to stay on their own side of a corner.
_USUAL = _Rule(
    0.5 - (0.5 - 1e-10) * np.cos(np.pi * np.arange(17) / 16),
    _clenshaw_curtis(16),
    np.insert(_clenshaw_curtis(8), range(1, 9), 0),
)
_THREE, _TWO = special.roots_sh_legendre(3), special.roots_sh_legendre(2)
_BRIEF = _Rule(np.r_[_THREE[0], _TWO[0]], np.r_[_THREE[1], 0, 0], np.r_[0, 0, 0, _TWO[1]])


def first_panels(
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


def by_panels(
    integrand: Integrand, panels: Panels, tolerance: Array, found: Integrals, has_corners: bool
) -> None:
    """Integrate by halving panels, and write the results into ``found``."""
    problem, low, high = panels
    accepted = np.full(len(integrand), -np.inf)  # the log of the sum of the accepted panels
    most = np.bincount(problem, minlength=len(integrand)) + _MOST_ROUGH
    is_lost = np.zeros(len(integrand), bool)
    is_short = has_corners & (high - low < _SHORT * integrand.finest[problem])
    for _ in range(_HALVINGS):
        log_fine, log_error = np.empty((2, len(problem)))
        tried = []
        for rule, chosen in (_BRIEF, np.flatnonzero(is_short)), (_USUAL, np.flatnonzero(~is_short)):
            for at in (chosen[run] for run in runs(integrand.sizes[problem[chosen]], _WORK)):
                own = problem[at], low[at], high[at]
                nodes, log_fine[at], log_error[at] = _on_panels(integrand, own, rule)
                tried.append((at, nodes))
        total = accepted.copy()
        np.logaddexp.at(total, problem, log_fine)
        rough = np.exp(log_error - total[problem]) > _SLACK * tolerance[problem]
        np.logaddexp.at(accepted, problem[~rough], log_fine[~rough])
        found.nodes.extend(nodes.take(~rough[at]) for at, nodes in tried)
        is_lost |= np.bincount(problem[rough], minlength=len(integrand)) > most
        rough &= ~is_lost[problem]
        # A short panel that fails is tried whole by the usual rule.
        whole, halved = rough & is_short, rough & ~is_short
        middle = (low + high)[halved] / 2
        problem, low, high = (
            np.r_[problem[whole], problem[halved], problem[halved]],
            np.r_[low[whole], low[halved], middle],
            np.r_[high[whole], middle, high[halved]],
        )
        is_short = np.zeros(len(problem), bool)
        if not len(problem):
            break
    accepted[problem] = accepted[is_lost] = np.nan
    found.log[panels[0]] = accepted[panels[0]]


def _on_panels(integrand: Integrand, panels: Panels, rule: _Rule) -> tuple[Nodes, Array, Array]:
    """The nodes, and the logs of each panel's integral and of its error."""
    tick()
    problem, low, high = panels
    points = low + rule.places[:, None] * (high - low)
    values = integrand.take(problem).log(points) + np.log(high - low)
    largest = np.maximum(values.max(axis=0), np.finfo(float).min)
    heights = np.exp(values - largest)
    fine, coarse = rule.fine @ heights, rule.coarse @ heights
    used = rule.fine > 0
    nodes = Nodes(problem, points[used], values[used] + np.log(rule.fine[used, None]))
    return nodes, largest + np.log(fine), largest + np.log(np.abs(fine - coarse))
