"""How values were observed: the limits that censor them, and the cells that they fall into."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.laws.transform import Transform
from ..._core.rows import EXACT, INTERVAL, LEFT, RIGHT, UNKNOWN, Rows, kinds
from ..._errors import DataError, check_keywords
from ..._input.observations.checked import Observations
from ..._input.observations.patterns import covariate_patterns
from .visits import Visits

_CERTAIN = 50.0  # a step in a cumulative hazard that no draw passes
_MOST_GROUPS = 50
_MOST_EARLY = 3  # left-censored rows for each interval; any more are limits of the exact rows


class Limits(NamedTuple):
    """Each unit's upper limit. Where it does not show, it is drawn from those that do."""

    known: Array  # NaN where it is drawn
    reached: Array | None = None  # the cumulative hazard that the unit's limit is known to pass
    hazard: Array | None = None
    values: Array | None = None

    def draw(self, at: Array, size: int, rng: np.random.Generator) -> Array:
        """For some units, in each of ``size`` replicates if any is random."""
        hidden = np.isnan(self.known[at]).sum()
        return self.after(at, rng.exponential(size=(size, hidden))) if hidden else self.known[at]

    def after(self, at: Array, extra: Array) -> Array:
        """Replicates x units: each hidden limit is where so much more hazard has built up.

        ``extra`` is replicates x hidden limits, or broadcasts to that.
        """
        found = np.tile(self.known[at], (len(extra), 1))
        hidden = np.isnan(found[0])
        if not hidden.any():
            return found
        assert self.reached is not None
        assert self.hazard is not None
        assert self.values is not None
        extra = np.minimum(extra, _CERTAIN / 2)
        found[:, hidden] = self.values[self.hazard.searchsorted(self.reached[at[hidden]] + extra)]
        return found


class Setting(NamedTuple):
    """The limits of some units, their cells' width, and their own intervals if those matter."""

    left: Array
    right: Array
    step: Array
    start: Array
    end: Array


@dataclass(frozen=True)
class Scheme:
    name: str
    left: Limits  # of the negated values
    right: Limits
    step: Limits  # the width of a unit's cells, which is 0 for an exact value
    origin: Any = None  # of the cells; None rounds to multiples of each unit's step
    logarithmic: bool = False  # the cells are equal in the logarithm
    cuts: Array | None = None  # a common grid, in place of the steps
    visits: Visits | None = None  # likewise, for the units whose step is not 0
    own: Array | None = None  # 2 x n: where each unit's visits start from
    overlap: bool = False  # a cell may reach past a limit, as "0.5" does past "<0.5"
    stops: tuple[tuple[Array, int], ...] = ()  # units whose test ends at so many failures

    def setting(self, at: Array, size: int, rng: np.random.Generator) -> Setting:
        left, right, step = (x.draw(at, size, rng) for x in (self.left, self.right, self.step))
        start, end = np.zeros((2, len(at))) if self.own is None else self.own[:, at]
        return Setting(-left, right, step, start, end)

    def even_settings(self, at: Array, size: int) -> tuple[Array, Array, Setting]:
        """Settings with no draws: for each, its unit and its share of that unit.

        A unit with a hidden limit has ``size`` of them, at evenly spaced quantiles.
        """
        limits = self.left, self.right, self.step
        hidden: Any = np.isnan([each.known[at] for each in limits]).any(axis=0)
        size = size if hidden.any() else 1
        extra = -np.log((np.arange(size)[:, None] + 0.5) / size)
        turn, unit = np.nonzero(hidden | (np.arange(size)[:, None] == 0))
        # Each kind of limit takes the quantiles in another order, so that they do not move as one.
        left, right, step = (
            each.after(at, extra)[(turn + lag) % size, unit] for lag, each in enumerate(limits)
        )
        start, end = np.zeros((2, len(unit))) if self.own is None else self.own[:, at[unit]]
        return (
            at[unit],
            np.where(hidden[unit], 1 / size, 1),
            Setting(-left, right, step, start, end),
        )

    def observe(
        self, y: Array, setting: Setting, rng: np.random.Generator | None = None
    ) -> tuple[Array, Array]:
        """The bounds that values would have. Only irregular visits draw on ``rng``."""
        left, right, step, start, end = setting
        lower = upper = y
        if self.cuts is not None:
            edges, cell = np.r_[-np.inf, self.cuts, np.inf], self.cuts.searchsorted(y)
            lower, upper = edges[cell], edges[cell + 1]
        elif self.visits is not None:
            lower, upper = np.where(step > 0, self.visits.around(y, start, end, rng), y)
        elif step.any():
            value = np.log(y) if self.logarithmic else y
            origin = step / 2 if self.origin is None else self.origin
            cell = np.ceil((value - origin) / step)
            ends = origin + step * np.array([cell - 1, cell])
            lower, upper = np.where(step > 0, np.exp(ends) if self.logarithmic else ends, y)
        if not self.overlap:
            lower, upper = np.maximum(lower, left), np.minimum(upper, right)
        below, above = y <= left, y > right
        return (
            np.where(below, -np.inf, np.where(above, right, lower)),
            np.where(above, np.inf, np.where(below, left, upper)),
        )

    def grid(self, low: float, high: float, most: float) -> Array | None:
        """Common cuts from ``low`` to ``high``, if the cells are common and not too many."""
        if self.cuts is not None or self.origin is None:
            return self.cuts
        step = self.step.known[0]
        ends = (
            (np.log([low, high]) if self.logarithmic else np.r_[low, high]) - self.origin
        ) / step
        if not ends[1] - ends[0] < most:
            return None
        cuts = self.origin + step * np.arange(np.floor(ends[0] + 1e-6), ends[1] + 1 - 1e-6)
        return np.exp(cuts) if self.logarithmic else cuts


def choose(observations: Observations, transform: Transform, stated: Any = None) -> Scheme:
    if isinstance(stated, Scheme):  # chosen already
        return stated
    scheme = (
        _infer(observations, transform)
        if stated is None
        else _read(observations, transform, stated)
    )
    truncated = observations.rows.window is not None
    return replace(scheme, name=scheme.name + ", truncated") if truncated else scheme


def _read(observations: Observations, transform: Transform, stated: Any) -> Scheme:
    if not isinstance(stated, Mapping):
        raise TypeError('scheme is a dict, such as {"cuts": [10, 20, 40]} or {"left": 0.2}.')
    check_keywords(stated, ["cuts", "step", "left", "right", "failures"])
    table, counts = observations.door, observations.times_counted
    left, right, step = (
        table.numbers(table.option(stated.get(name, np.nan), name), name)
        for name in ("left", "right", "step")
    )
    left, right, step = np.fmax(left, -np.inf), np.fmin(right, np.inf), np.nan_to_num(step)
    table.refuse(left > right, "The scheme's left limit is above its right", "Correct them.")
    table.refuse(step < 0, "The scheme's step is negative", "Use 0 for no rounding.")
    origin = step[0] / 2 if step[0] and (step == step[0]).all() else None
    scheme = Scheme("as stated", Limits(-left), Limits(right), Limits(step), origin)
    if "cuts" in stated:
        cuts = np.unique(np.asarray(stated["cuts"], dtype=float))
        if "step" in stated or np.isnan(cuts).any():
            raise ValueError("A scheme's cuts are numbers, and they take the place of its step.")
        scheme = replace(scheme, cuts=cuts[(cuts > transform.floor) & (cuts < np.inf)])
    if "failures" in stated:
        failures = stated["failures"]
        if not (1 <= failures <= counts.sum() and failures == int(failures)):
            raise DataError(f"failures must be a count from 1 to {counts.sum():g}: {failures}.")
        scheme = replace(scheme, stops=((counts > 0, int(failures)),))
    return scheme


def _infer(observations: Observations, transform: Transform) -> Scheme:
    rows, counts = observations.rows, observations.times_counted
    lower, upper, kind = rows.lower, rows.upper, kinds(rows.lower, rows.upper, transform.positive)
    below, above = kind == LEFT, (kind == RIGHT) | (kind == UNKNOWN)
    point = np.where(below, upper, np.where(above, np.maximum(lower, transform.floor), lower))
    point = np.where(kind == INTERVAL, (lower + upper) / 2, point)
    one_sided, used = below | above, counts > 0
    # Left and right limits that mingle, with hardly a value between them, are the same times.
    mingled = point[below & used].max(initial=-np.inf) >= point[above & used].min(initial=np.inf)
    if counts[~one_sided].sum() <= 0.15 * mingled * counts.sum():
        left, right = (Limits(np.where(one_sided, x, np.inf)) for x in (-point, point))
        scheme = Scheme(left=left, right=right, **_irregular(lower, upper, point, kind, counts))
        return replace(scheme, name="one inspection each")
    cells = _regular(lower, upper, kind, counts, transform.positive)
    cells = cells or _irregular(lower, upper, point, kind, counts)
    cells["overlap"] = any(len(each) for each in straddled(rows, transform))
    names = [cells.pop("name")]
    if observations.limits is not None:
        left, right = Limits(-observations.limits[:, 0]), Limits(observations.limits[:, 1])
        return Scheme(f"{names[0]}, censored at the stated limits", left, right, **cells)
    codes, first = covariate_patterns(rows)
    few = 1 < len(first) <= min(_MOST_GROUPS, counts.sum() / 4)
    groups = [codes == code for code in range(len(first))] if few else []
    start, end = rows.window_ends
    stops = () if rows.window is not None else _stops(point, kind, counts, groups)
    left = _limits(-point, below, -end, counts, groups)
    right = _limits(point, above & (not stops), start, counts, groups)
    followed = (point - start)[used].max()
    is_hidden = followed < np.inf and np.isnan(right.known).any()
    if is_hidden and np.allclose((point - start)[above & used], followed, 1e-9, 0):
        # Each was followed for as long from its entry.
        right = Limits(np.where(above, point, start + followed))
    for side, censored, limits in ("left", below, left), ("right", above & (not stops), right):
        end_cell = "cuts" in cells and (limits.known == limits.known[0]).all()
        if counts[censored].any() and not end_cell:
            drawn = np.isnan(limits.known[counts > 0]).any()
            names.append(f"{side}-censored at {'resampled' if drawn else 'fixed'} limits")
    names += ["stopped at a failure"] if stops else []
    name = "complete" if names == ["exact"] else ", ".join(names)
    scheme = Scheme(name, left, right, stops=stops, **cells)
    return _limits_as_visits(scheme, rows, point, kind, counts)


def _limits_as_visits(
    scheme: Scheme, rows: Rows, point: Array, kind: Array, counts: Array
) -> Scheme:
    """Among visits, a censored row shows a first or a last visit, which the steps then supply.

    A limit drawn apart from the visits would be one visit more, and would cut an interval short.
    """
    if scheme.visits is None or not scheme.visits.are_wide or scheme.overlap:
        return scheme
    left, right, below, interval = scheme.left, scheme.right, kind == LEFT, kind == INTERVAL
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
    ends, middles = np.r_[lower, upper].astype("f4"), ((lower + upper) / 2).astype("f4")
    left, right = (
        x[np.isin(x.astype("f4"), middles) & ~np.isin(x.astype("f4"), ends)]
        for x in (np.unique(rows.upper[kind == LEFT]), np.unique(rows.lower[kind == RIGHT]))
    )
    return left, right


def _regular(
    lower: Array, upper: Array, kind: Array, counts: Array, positive: bool
) -> dict[str, Any]:
    """The common cells that values between their limits fall into, if there are any."""
    size, interval = len(kind), kind == INTERVAL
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
    gaps, fuzz, (a, b) = low[1:] - high[:-1], 1e-6 * (high - low).min(), scales[-1]
    if (gaps > -fuzz).all() and (b - a).sum() >= 0.5 * (b[-1] - a[0]):
        cuts = np.unique(np.r_[low[0], high, low[1:][gaps > fuzz]])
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
    """An exact row stays exact. A censored one is exact as often as the others are."""
    interval, exact = (kind == INTERVAL) & (counts > 0), kind == EXACT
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
    """Tests in which every survivor is censored at the last failure."""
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
    pooled = _draw_like(point, censored, entry, counts, [counts >= 0])
    fixed = not np.isnan(pooled.known[counts > 0]).any()
    return pooled if fixed or not groups else _draw_like(point, censored, entry, counts, groups)


def _draw_like(
    point: Array, shown: Array, entry: Array, counts: Array, groups: list[Array]
) -> Limits:
    """Kaplan-Meier for limits: a unit that does not show its own has one at or past its point."""
    known, reached = np.where(shown, point, np.nan), np.zeros(len(point))
    hazards, values, total = [], [], 0.0
    for members in groups:
        seen, other = members & shown & (counts > 0), members & ~shown
        times, position = np.unique(point[seen], return_inverse=True)
        ending = np.bincount(position, counts[seen], len(times))
        staying = _beyond(point, members, counts, times) - _beyond(entry, members, counts, times)
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = np.log1p(ending / np.where(staying > 1e-9 * ending, staying, 0))
        steps, times = np.minimum(np.append(steps, np.inf), _CERTAIN), np.append(times, np.inf)
        hazard, first = total + steps.cumsum(), times.searchsorted(np.fmin(point[other], np.inf))
        reached[other] = np.append(total, hazard)[first]
        known[other] = np.where(steps[first] == _CERTAIN, times[first], np.nan)
        hazards.append(hazard)
        values.append(times)
        total = hazard[-1]
    return Limits(known, reached, np.concatenate(hazards), np.concatenate(values))


def _beyond(values: Array, members: Array, counts: Array, times: Array) -> Array:
    """The count of the members whose value is above each time."""
    passed = np.bincount(times.searchsorted(values[members]), counts[members], len(times) + 1)
    return passed[::-1].cumsum()[-2::-1] if len(times) else passed[:0]
