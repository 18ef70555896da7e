"""Guesses at the scheme by which some rows were observed.

There are two readings. Each unit was inspected once (current-status data), or it was watched
between a left and a right limit and seen exactly or in a cell. A censored row shows its limit. The
limits of other rows are drawn from the reverse Kaplan-Meier estimate, which treats a limit as the
event.

Throughout, a row's ``point`` is one number for it: its value, its limit, or its interval's middle.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.laws.transform import Transform
from ..._core.rows import EXACT, INTERVAL, LEFT, RIGHT, UNKNOWN, Rows, kinds
from ..._input.observations.checked import Observations
from ..._input.observations.patterns import covariate_patterns
from .schemes import CERTAIN, Limits, Scheme
from .visits import Visits

_MOST_GROUPS = 50  # the most patterns of covariates that can each have their own limits
# With more left-censored rows than this for each interval, they show a limit of the exact rows, and
# not first visits.
_MOST_EARLY = 3
_SAME_LIMIT = 1e-6  # relative, because cells' middles are matched to limits in single precision
_FEW_CLOSED = 0.15  # the largest share of exact and interval rows in current-status data
# Among pairs of a left- and a right-censored row, the odds that the left limit is the later. They
# are 1 or more on average for inspections, and nearly 0 for the first periods of a table of
# returns.
_LATER = 0.5


def guesses(observations: Observations, transform: Transform) -> Iterator[Scheme]:
    """The schemes that may have given the rows, the likeliest first."""
    rows = observations.rows
    counts = observations.times_counted
    lower, upper = rows.lower, rows.upper
    kind = kinds(rows.lower, rows.upper, transform.positive)
    below, above = kind == LEFT, (kind == RIGHT) | (kind == UNKNOWN)
    point = np.where(below, upper, np.where(above, np.maximum(lower, transform.floor), lower))
    point = np.where(kind == INTERVAL, (lower + upper) / 2, point)
    n_closed = counts[~(below | above)].sum()
    used = counts > 0
    inspected = partial(_inspected_once, observations, transform, point, kind)
    watched = partial(_watched, observations, transform, point, kind)
    last_left = point[below & used].max(initial=-np.inf)
    first_right = point[above & used].min(initial=np.inf)
    limits_overlap = last_left >= first_right
    if not n_closed:
        readings = [inspected]
    elif not limits_overlap or n_closed > _FEW_CLOSED * counts.sum():
        readings = [watched]
    elif _are_inspections(point, below, above, counts):
        readings = [inspected, watched]
    else:
        readings = [watched, inspected]
    return (reading() for reading in readings)


def _are_inspections(point: Array, below: Array, above: Array, counts: Array) -> bool:
    """Whether the left and the right limits look like one set of inspection times.

    The later an inspection, the more often it finds a failure, so left limits tend to lie above
    right ones. The left limits of a table of returns are first periods, and lie below them.
    """
    if counts[~(below | above)].sum() > min(counts[below].sum(), counts[above].sum()):
        return False
    later = counts[above] @ _beyond(point, below, counts, point[above])
    earlier = counts[below] @ _beyond(point, above, counts, point[below])
    return bool(later > _LATER * earlier)


def _inspected_once(
    observations: Observations, transform: Transform, point: Array, kind: Array
) -> Scheme:
    """Current-status data. The few exact or interval rows stay so, within the data's span."""
    rows = observations.rows
    counts = observations.times_counted
    span = span_of(rows, counts, transform)
    one_sided = (kind != EXACT) & (kind != INTERVAL)
    left = Limits(-np.where(one_sided, point, span[0]))
    right = Limits(np.where(one_sided, point, span[1]))
    cells = _irregular(rows.lower, rows.upper, point, kind, counts)
    return replace(Scheme(left=left, right=right, **cells), name="one inspection each")


def _within_follow_up(
    scheme: Scheme, kind: Array, counts: Array, span: tuple[float, float]
) -> Scheme:
    """If most units are censored on one side, end every limit on that side at the data's end.

    When the last bound is a failure, its unit shows no limit. Left without one, it would fail in
    every sample, and far beyond the data.
    """
    if counts[kind == RIGHT].sum() > counts.sum() / 2:
        return replace(scheme, right=scheme.right.at_most(span[1]))
    if counts[kind == LEFT].sum() > counts.sum() / 2:
        return replace(scheme, left=scheme.left.at_most(-span[0]))
    return scheme


def span_of(rows: Rows, counts: Array, transform: Transform) -> tuple[float, float]:
    """The least and the greatest finite bound of the rows that are counted."""
    bounds = np.r_[rows.lower[counts > 0], rows.upper[counts > 0]]
    bounds = bounds[(bounds > transform.floor) & (bounds < np.inf)]
    return bounds.min(initial=np.inf), bounds.max(initial=-np.inf)


def covariate_groups(rows: Rows, counts: Array) -> list[Array]:
    """A mask for each pattern of covariates, if they are few enough to have limits of their own."""
    codes, first = covariate_patterns(rows)
    few = 1 < len(first) <= min(_MOST_GROUPS, counts.sum() / 4)
    return [codes == code for code in range(len(first))] if few else []


def _watched(observations: Observations, transform: Transform, point: Array, kind: Array) -> Scheme:
    """Each unit is seen exactly, or in cells, between limits that do not depend on its value."""
    rows = observations.rows
    counts = observations.times_counted
    lower, upper = rows.lower, rows.upper
    used = counts > 0
    below, above = kind == LEFT, (kind == RIGHT) | (kind == UNKNOWN)
    cells = _regular(lower, upper, kind, counts, transform.positive)
    cells = cells or _irregular(lower, upper, point, kind, counts)
    middles = np.concatenate(straddled(rows, transform))
    cells["overlap"] = bool(len(middles))
    for limit in middles:  # rounding error must not put such a cell beyond its limit
        point = np.where(np.isclose(point, limit, _SAME_LIMIT, 0), limit, point)
    names = [cells.pop("name")]
    if observations.limits is not None:
        left, right = Limits(-observations.limits[:, 0]), Limits(observations.limits[:, 1])
        return Scheme(f"{names[0]}, censored at the stated limits", left, right, **cells)
    groups = covariate_groups(rows, counts)
    start, end = rows.window_ends
    stops = () if rows.window is not None else _stops(point, kind, counts, groups)
    # A unit that is censored on one side may never have come near its limit on the other, as a
    # young lot has not reached the end of its first period. So it is left out of that limit's risk
    # set.
    left = _limits(-point, below, -end, counts * ~above, groups)
    right = _limits(point, above & (not stops), start, counts * ~below, groups)
    followed = (point - start)[used].max()
    is_hidden = followed < np.inf and np.isnan(right.known).any()
    is_from_entry = is_hidden and np.allclose((point - start)[above & used], followed, 1e-9, 0)
    if is_from_entry:  # every unit was followed for the same time after its entry
        right = Limits(np.where(above, point, start + followed))
    for side, censored, limits in ("left", below, left), ("right", above & (not stops), right):
        end_cell = "cuts" in cells and (limits.known == limits.known[0]).all()
        if counts[censored].any() and not end_cell:
            drawn = np.isnan(limits.known[counts > 0]).any()
            names.append(f"{side}-censored at {'resampled' if drawn else 'fixed'} limits")
    names += ["stopped at a failure"] if stops else []
    name = "complete" if names == ["exact"] else ", ".join(names)
    scheme = Scheme(name, left, right, stops=stops, **cells)
    scheme = _limits_as_visits(scheme, rows, point, kind, counts)
    if stops or is_from_entry:
        return scheme
    return _within_follow_up(scheme, kind, counts, span_of(rows, counts, transform))


def _limits_as_visits(
    scheme: Scheme, rows: Rows, point: Array, kind: Array, counts: Array
) -> Scheme:
    """With irregular visits, take a censored row's limit as its first or last visit.

    `Visits` then supplies such limits. One that was drawn separately would be an extra visit, and
    would cut an interval short.
    """
    if scheme.visits is None or not scheme.visits.are_wide or scheme.overlap:
        return scheme
    left, right = scheme.left, scheme.right
    below = kind == LEFT
    interval = kind == INTERVAL
    # A limit stays if it is known, and no interval reaches past it.
    first = not (left.known >= -rows.lower)[interval & (counts > 0)].all()
    last = not (right.known >= rows.upper)[interval & (counts > 0)].all()
    if counts[kind == EXACT].any() and counts[below].sum() > _MOST_EARLY * counts[interval].sum():
        first = False
    if first:
        left = Limits(np.where(below, left.known, np.inf))
    if last:
        right = right._replace(known=np.where(interval | (below & first), np.inf, right.known))
    cells = _irregular(rows.lower, rows.upper, point, kind, counts, (first, last))
    return replace(scheme, left=left, right=right, step=cells["step"], visits=cells["visits"])


def straddled(rows: Rows, transform: Transform) -> tuple[Array, Array]:
    """The left and the right limits that are the middle of some row's cell, and the end of none."""
    kind = kinds(rows.lower, rows.upper, transform.positive)
    lower, upper = rows.lower[kind == INTERVAL], rows.upper[kind == INTERVAL]
    if not len(lower):
        return lower, upper
    ends = np.r_[lower, upper].astype("f4")
    middles = ((lower + upper) / 2).astype("f4")
    left, right = (
        x[np.isin(x.astype("f4"), middles) & ~np.isin(x.astype("f4"), ends)]
        for x in (np.unique(rows.upper[kind == LEFT]), np.unique(rows.lower[kind == RIGHT]))
    )
    return left, right


def trimmed(rows: Rows, limits: tuple[Array, Array]) -> Rows:
    """Cut the cells whose middle is one of the left or the right ``limits`` at that limit.

    Otherwise, where "0.5" overlaps "<0.5", Turnbull's estimate would put all non-detects into the
    overlap.
    """
    lower, upper = rows.lower, rows.upper
    middle = (lower + upper) / 2
    for limit in limits[0]:
        lower = np.where(np.isclose(middle, limit, _SAME_LIMIT, 0), limit, lower)
    for limit in limits[1]:
        upper = np.where(np.isclose(middle, limit, _SAME_LIMIT, 0), limit, upper)
    return replace(rows, lower=lower, upper=upper)


def _regular(
    lower: Array, upper: Array, kind: Array, counts: Array, positive: bool
) -> dict[str, Any]:
    """The fields of a `Scheme` whose cells are common to all units. It is empty if none are.

    The cells have one width, in the value or in its log, or else form a grid with no overlaps that
    covers at least half of its span.
    """
    size = len(kind)
    interval = kind == INTERVAL
    if not counts[interval].any() or counts[kind == EXACT].any():
        return {}
    low, high = np.unique(np.column_stack([lower[interval], upper[interval]]), axis=0).T
    scales = [(low, high), (np.log(low), np.log(high))] if low[0] > 0 else [(low, high)]
    for logarithmic, (a, b) in enumerate(scales[: 1 + positive]):
        step = np.mean(b - a)
        places = (np.r_[a, b - step] - a[0]) / step
        if np.abs(places - np.tile(np.round(places[: len(a)]), 2)).max() < 1e-4:
            name = "rounded in the logarithm" if logarithmic else "rounded"
            steps = {"step": Limits(np.full(size, step)), "logarithmic": bool(logarithmic)}
            return {"name": name, "origin": float(a[0]), **steps}
    gaps = low[1:] - high[:-1]
    rounding = 1e-6 * (high - low).min()
    a, b = scales[-1]
    if (gaps > -rounding).all() and (b - a).sum() >= 0.5 * (b[-1] - a[0]):
        cuts = np.unique(np.r_[low[0], high, low[1:][gaps > rounding]])
        return {"name": "a common grid", "step": Limits(np.zeros(size)), "cuts": cuts}
    return {}


def _irregular(
    lower: Array,
    upper: Array,
    point: Array,
    kind: Array,
    counts: Array,
    open_ends: tuple[bool, bool] = (False, False),
) -> dict[str, Any]:
    """The fields of a `Scheme` with irregular visits.

    An exact row stays exact, and an interval is visited. A censored unit is seen exactly with the
    probability that the others are.
    """
    interval = (kind == INTERVAL) & (counts > 0)
    exact = kind == EXACT
    if not interval.any():
        return {"name": "exact", "step": Limits(np.zeros(len(kind)))}
    visited = interval | ((kind == LEFT) & open_ends[0])
    share = counts[exact].sum() / counts[exact | visited].sum()
    known = np.where(visited, 1, np.where(exact, 0, np.nan if share else 1))
    step = Limits(known, np.zeros(len(kind)), np.r_[-np.log1p(-share), np.inf], np.arange(2.0))
    start = np.where((kind == LEFT) | (kind == UNKNOWN), -np.inf, lower)
    visits = Visits(start, upper, counts, open_ends)
    own = np.where(interval, [lower, upper], point)
    return {"name": "irregular intervals", "step": step, "visits": visits, "own": own}


def _stops(
    point: Array, kind: Array, counts: Array, groups: list[Array]
) -> tuple[tuple[Array, int], ...]:
    """The life tests with Type II censoring: each one's members and its number of failures.

    In such a test, every survivor is censored at the last failure.
    """
    for tests in [counts > 0], groups:
        stops = []
        for members in tests:
            failed, survived = (members & (counts > 0) & (kind == each) for each in (EXACT, RIGHT))
            if survived.any():
                if (point[survived] != point[failed].max(initial=-np.inf)).any():
                    break
                stops.append((members, int(counts[members & ~survived].sum())))
        else:
            if stops:
                return tuple(stops)
    return ()


def _limits(
    point: Array, censored: Array, entry: Array, counts: Array, groups: list[Array]
) -> Limits:
    """One limit for all where the data allow it. Otherwise each group has its own."""
    if not censored.any():
        return Limits(np.full(len(point), np.inf))
    pooled = _reverse_kaplan_meier(point, censored, entry, counts, [counts >= 0])
    fixed = not np.isnan(pooled.known[counts > 0]).any()
    if fixed or not groups:
        return pooled
    return _reverse_kaplan_meier(point, censored, entry, counts, groups)


def _reverse_kaplan_meier(
    point: Array, shown: Array, entry: Array, counts: Array, groups: list[Array]
) -> Limits:
    """The reverse Kaplan-Meier estimate of the limits, in each group.

    A unit that does not show its limit is censored for it: the limit is at or past the unit's
    point. The groups' cumulative hazards are laid end to end, so that one sorted search serves them
    all.
    """
    known = np.where(shown, point, np.nan)
    reached = np.zeros(len(point))
    hazards = []
    values = []
    total = 0.0
    for members in groups:
        seen = members & shown & (counts > 0)
        other = members & ~shown
        times, position = np.unique(point[seen], return_inverse=True)
        ending = np.bincount(position, counts[seen], len(times))
        staying = _beyond(point, members, counts, times) - _beyond(entry, members, counts, times)
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = np.log1p(ending / np.where(staying > 1e-9 * ending, staying, 0))
        steps = np.minimum(np.append(steps, np.inf), CERTAIN)
        times = np.append(times, np.inf)
        hazard = total + steps.cumsum()
        first = times.searchsorted(np.fmin(point[other], np.inf))
        reached[other] = np.append(total, hazard)[first]
        known[other] = np.where(steps[first] == CERTAIN, times[first], np.nan)
        hazards.append(hazard)
        values.append(times)
        total = hazard[-1]
    return Limits(known, reached, np.concatenate(hazards), np.concatenate(values))


def _beyond(values: Array, members: Array, counts: Array, times: Array) -> Array:
    """The count of the members whose value is above each time."""
    order = values[members].argsort()
    count_above = np.append(counts[members][order][::-1].cumsum()[::-1], 0)
    return count_above[values[members][order].searchsorted(times, "right")]
