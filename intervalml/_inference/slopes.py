"""The finite differences that give a variable's marginal effect.

A row's slope is ``(q(up) - q(down)) / (up - down)``, for a quantity q and two values of the
variable beside the row's own. A formula's terms may be steep, as ``log(x)`` is, or jump, as ``x >
0`` does. So each step is shortened until the design's columns are linear over it, and it never
crosses a jump or leaves the range of the data.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._errors import name_rows, warn
from .._input.fitted_rows import FittedRows

_STEP = 1e-4  # of a variable's sd. A slope then has 8 digits, which is enough for its derivatives
_CONVERGED = 1e-3  # when a one-sided slope changes this little, a central one has about 6 digits
_SHRINK = 8  # the ratio of each step to the next
_ROUNDS = 14  # of shrinking, after which a step is below the rounding error of the variable's sd
_FINEST = 1e-12  # of a value: a shorter step is mostly rounding
_STAYS = 0.99  # a change that keeps this share of its size over a shorter step is a jump
_CELLS = 256  # of a variable's range, in each of which a jump is sought
_HALVINGS = 24  # of a cell, after which a smooth term changes by about 1e-9 of its range
_LEAST_JUMP = 1e-8  # of a term's range: a smaller change may be that of a smooth term
_ADVICE = "For the change between two values, use contrast(average=True)."


class Path(NamedTuple):
    """The fitted rows as one variable moves. ``base`` sets some of the others."""

    fitted: FittedRows
    name: Any
    base: dict[Any, Any]

    def at(self, amounts: Array) -> dict[Any, Any]:
        return {**self.base, self.name: self.fitted.from_amounts(self.name, amounts)}

    def columns(self, amounts: Array) -> Array:
        return _columns(self.fitted.changed(self.at(amounts)))


def _columns(covariates: Any) -> Array:
    return np.column_stack([each for each in covariates if each is not None])


def difference(path: Path, here: Array, at_mean: bool) -> tuple[Array, Array, Array]:
    """For each row, values above and below ``here``, and a factor of 1 over their distance.

    The factor is NaN if there is no slope. With ``at_mean``, all rows get the same values.
    """
    fitted = path.fitted
    name = path.name
    amounts = fitted.amounts(name)
    low, high = np.nanmin(amounts), np.nanmax(amounts)
    if low == high:
        raise ValueError(f"{name} has one value, so it has no margin. Remove it from the model.")
    step = np.full(len(here), _STEP * np.nanstd(amounts))
    if all(expression.is_column for expression, _ in fitted.uses(name)):
        return _ends(here, step * [here + step <= high, here - step >= low])
    if low > 0:  # as in log(x), which is steep near 0
        step = np.fmin(step, _STEP * here)
    usable = np.array([here + step <= high, here - step >= low])
    centre = path.columns(here)
    sides = [_shorten(path, here, centre, x) for x in (step * usable[0], -step * usable[1])]
    steps, jumps, steep = (np.array(each) for each in zip(*sides, strict=True))
    usable &= ~jumps
    step = np.where(usable, steps, step).min(axis=0)
    if at_mean:
        step[:] = step.min()
        usable[:] = usable.all(axis=1, keepdims=True)
    # A one-sided difference has the larger error, so it takes a shorter step.
    up, down, factor = _ends(here, np.where(usable.all(axis=0), step, step / _SHRINK) * usable)
    has_steps = jumps.any() or _has_steps(fitted, name, low, high)
    if steep.any():
        where = (
            "at its mean" if at_mean else f"in {name_rows(fitted.table.index[steep.any(axis=0)])}"
        )
        warn(f"A term has no finite slope in {name} {where}, so its margin is NaN. {_ADVICE}")
    elif (has_steps or not at_mean) and np.array_equal(path.columns(up), path.columns(down)):
        warn(f"The model changes only by steps with {name}, so its margin is NaN. {_ADVICE}")
    else:
        if has_steps:
            warn(f"A term changes by steps with {name}, and its margin leaves those out. {_ADVICE}")
        return up, down, factor
    return up, down, np.full(len(here), np.nan)


def _ends(here: Array, steps: Array) -> tuple[Array, Array, Array]:
    up, down = here + steps[0], here - steps[1]
    return up, down, 1 / np.where(up > down, up - down, 1.0)


def _shorten(path: Path, here: Array, centre: Array, step: Array) -> tuple[Array, Array, Array]:
    """Shorten each row's step to one side, until the slopes of its columns converge.

    It returns the steps' lengths, and two masks of the rows that never converge: those at a jump,
    and those where the slope is infinite.
    """
    fitted = path.fitted
    typical_slope = _columns(fitted.rows.covariates).std(axis=0) / np.nanstd(
        fitted.amounts(path.name)
    )
    active = step != 0
    jumps = np.zeros(len(here), bool)
    steep = np.zeros(len(here), bool)
    change = path.columns(here + step) - centre
    for turn in range(_ROUNDS):
        shorter = step / _SHRINK
        shorter_change = path.columns(here + shorter) - centre
        allowed = _CONVERGED * (np.abs(change) + np.abs(step)[:, None] * typical_slope)
        is_nonlinear = np.abs(change - _SHRINK * shorter_change) > allowed
        active &= is_nonlinear.any(axis=1)
        last = active & ((np.abs(shorter) < _FINEST * np.abs(here)) | (turn == _ROUNDS - 1))
        stays = (np.abs(shorter_change) > _STAYS * np.abs(change)).any(axis=1, where=is_nonlinear)
        jumps |= last & stays
        steep |= last & ~stays
        active &= ~last
        if not active.any():
            break
        step = np.where(active, shorter, step)
        change = shorter_change
    return np.abs(step), jumps, steep


def _has_steps(fitted: FittedRows, name: Any, low: float, high: float) -> bool:
    """Whether a term jumps anywhere in the range.

    Each cell is bisected towards its larger change. A jump keeps its size as the cell shrinks.
    """
    if any(variable.levels for _, variable in fitted.uses(name)):
        return True
    edges = np.linspace(low, high, _CELLS + 1)
    start, end = edges[:-1], edges[1:]
    first, last = fitted.terms_at(name, start), fitted.terms_at(name, end)
    term_range = np.ptp(np.nan_to_num(np.vstack([first, last]), posinf=0, neginf=0), axis=0)

    def size(one: Array, other: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.abs(one - other) / term_range, posinf=0).max(axis=1)

    sizes = []
    for _ in range(_HALVINGS):
        middle = (start + end) / 2
        between = fitted.terms_at(name, middle)
        is_early = size(first, between) > size(between, last)
        start, end = np.where(is_early, [start, middle], [middle, end])
        first, last = np.where(is_early[:, None], [first, between], [between, last])
        sizes.append(size(first, last))
        if sizes[-1].max() < _LEAST_JUMP:
            return False
    before, after = sizes[-4], sizes[-1]
    return bool(
        ((after > _LEAST_JUMP) & (after > _STAYS * before) & (before > _STAYS * after)).any()
    )
