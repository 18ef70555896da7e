"""The optimiser: Newton's method in a trust region, on a batch of problems at once."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from ..arrays import SMALL, Array

MAXITER = 200
TOLERANCE = 1e-15  # on the gain that a Newton step promises, relative to the value
_NOISE = 1e-11  # of a value, likewise
_CURVED = 1e-7  # the least ratio of two pivots that is safe to divide by
BLURS = (0.3, 0.05, 1e-2, 2e-3, 3e-4, 3e-5, 1e-6, 1e-8)


class Objective(Protocol):
    def local(self, theta: Array, members: Array) -> tuple[Array, Array, Array]:
        """Value, gradient and Hessian by a step from each theta. Members number the problems."""

    def move(self, theta: Array, step: Array, members: Array) -> Array: ...

    @property
    def has_corners(self) -> bool:
        """Whether the surface has corners."""

    def smoothed(self, width: float) -> Objective: ...


class Optimum(NamedTuple):
    theta: Array
    value: Array
    gradient: Array  # by a step, like the Hessian
    hessian: Array
    converged: Array
    iterations: int

    def within(self, margin: float) -> Array:
        """Whether each value is this near its top, which on an endless ridge is never reached."""
        near = self.converged.copy()
        rest = ~near & _finite(self.value, self.hessian)
        if rest.any():
            near[rest] = _step(self.gradient[rest], self.hessian[rest], np.inf)[3] < margin
        return near


def maximize(
    objective: Objective,
    start: Array,
    maxiter: int = MAXITER,
    tolerance: float = TOLERANCE,
    radius: float = 10.0,
    members: Array | None = None,
) -> Optimum:
    """Climb from each row of ``start``, in the problems that ``members`` numbers.

    Call with NumPy's floating-point warnings off.
    """
    members = np.arange(len(start)) if members is None else members
    if not objective.has_corners:
        return _climb(objective, start, members, maxiter, tolerance, radius)
    # Round the corners off less and less. The optimum ends up moving linearly with the blur.
    theta, iterations = start, 0
    path: list[Array] = []
    for stage, blur in enumerate(BLURS):
        if stage > 1:
            share = (blur - BLURS[stage - 1]) / (BLURS[stage - 1] - BLURS[stage - 2])
            theta = path[-1] + share * (path[-1] - path[-2])
            theta = objective.move(theta, 0 * theta, members)  # onto any constraint
        loose = tolerance if stage == len(BLURS) - 1 else max(tolerance, 1e-8 * blur)
        best = _climb(objective.smoothed(blur), theta, members, maxiter, loose, radius=10 * blur)
        theta, iterations = best.theta, iterations + best.iterations
        path.append(theta)
    return best._replace(iterations=iterations)


def _climb(
    objective: Objective,
    start: Array,
    numbers: Array,
    maxiter: int,
    tolerance: float,
    radius: float,
) -> Optimum:
    members = np.arange(len(start))
    theta = start.copy()
    value, gradient, hessian = objective.local(theta, numbers)
    best = Optimum(theta, value, gradient, hessian, np.zeros(len(start), bool), 0)
    if not theta.size:
        return best._replace(converged=np.isfinite(value))
    reach, promised = np.full(len(start), radius), np.full(len(start), np.inf)
    state = [members, theta, value, gradient, hessian, reach, promised]
    usable = _finite(value, hessian)
    if not _all(usable):
        state = [each[usable] for each in state]
    iteration = 0
    while len(state[0]):
        members, theta, value, gradient, hessian, reach, promised = state
        step, length, last, gain = _step(gradient, hessian, reach)
        size = 1 + np.abs(value)
        done = gain <= np.where(gain < promised, tolerance, max(tolerance, _NOISE)) * size
        stop = done if iteration < maxiter else np.ones_like(done)
        if np.count_nonzero(stop):
            # The last step is too small to be worth a new value and Hessian.
            at = members[stop]
            best.theta[at] = objective.move(theta[stop], last[stop], numbers[at])
            best.value[at], best.gradient[at] = value[stop], gradient[stop]
            best.hessian[at], best.converged[at] = hessian[stop], done[stop]
            if _all(stop):
                break
            members, theta, value, gradient, hessian, reach, step, length, gain, size = (
                each[~stop] for each in (*state[:-1], step, length, gain, size)
            )
        at = numbers[members]
        trial = objective.move(theta, step, at)
        new_value, new_gradient, new_hessian = objective.local(trial, at)
        reach = np.maximum(reach, 3 * length)
        better = _finite(new_value, new_hessian) & (new_value >= value - _NOISE * size)
        if not _all(better):
            worse = ~better
            trial[worse], new_value[worse] = theta[worse], value[worse]
            new_gradient[worse], new_hessian[worse] = gradient[worse], hessian[worse]
            reach[worse] = length[worse] / 4
        state = [members, trial, new_value, new_gradient, new_hessian, reach, gain]
        iteration += 1
    return best._replace(iterations=iteration)


def _step(gradient: Array, hessian: Array, reach: Any) -> tuple[Array, Array, Array, Array]:
    """An uphill step, its length, its part that is minute, and twice the gain that is promised."""
    step = _plain_step(gradient, -hessian)
    length, gain = np.abs(step).max(axis=1), (step * gradient).sum(axis=1)
    last, plain = step * (length < 1e-5)[:, None], length < reach
    if _all(plain):
        return step, length, last, gain
    # Otherwise go along each of the Hessian's axes, as far as is safe.
    rest = ~plain
    curvature, axes = np.linalg.eigh(-hessian[rest])
    slope, size = (gradient[rest, None, :] @ axes)[:, 0], np.abs(curvature)
    largest = size.max(axis=1, keepdims=True)
    push = np.where(curvature < -1e-7 * (1 + largest), 0.1 * size, 0)  # a saddle has no slope
    slope += np.copysign(push, slope)
    newton = slope / np.maximum(size, 1e-15 * largest + 1e-100)
    bound = np.broadcast_to(reach, len(rest))[rest, None]
    safe = np.clip(newton, -bound, bound)
    step[rest], last[rest] = (
        (axes @ each[:, :, None])[:, :, 0] for each in (safe, newton * (np.abs(newton) < 1e-5))
    )
    length[rest], gain[rest] = np.abs(safe).max(axis=1), (newton * slope).sum(axis=1)
    return step, length, last, gain


def _plain_step(gradient: Array, information: Array) -> Array:
    """Newton's step by Cholesky's method. It is NaN unless the surface is clearly curved."""
    size = gradient.shape[1]
    if len(gradient) < 4 * size or size > 12:
        step = np.full(gradient.shape, np.nan)
        for at in range(len(step)):
            factor, solved, failed = _cholesky_solve(information[at], gradient[at])
            pivots = factor.diagonal().tolist()
            if not failed and min(pivots) ** 2 > _CURVED * max(pivots) ** 2:
                step[at] = solved
        return step
    # For many small problems, eliminate in all of them at once.
    work = np.concatenate([information, gradient[:, :, None]], axis=2).transpose(1, 2, 0).copy()
    for row in range(size - 1):
        below = slice(row + 1, None)
        work[below, below] -= work[below, row, None] / work[row, row] * work[row, below]
    pivots, step = np.diagonal(work), work[:, -1]
    for row in reversed(range(size)):
        step[row] /= work[row, row]
        step[:row] -= work[:row, row] * step[row]
    curved = pivots.min(axis=1) > _CURVED * np.abs(pivots).max(axis=1)
    return np.where(curved, step, np.nan).T


def _cholesky_solve(matrix: Array, right: Array) -> tuple[Array, Array, bool]:
    if matrix.size < SMALL:
        return lapack.dposv(matrix, right)
    try:
        return np.linalg.cholesky(matrix), np.linalg.solve(matrix, right), False
    except np.linalg.LinAlgError:
        return matrix, right, True


def _all(mask: Array) -> bool:
    return np.count_nonzero(mask) == mask.size  # far quicker than all() on a few elements


def _finite(value: Array, hessian: Array) -> Array:
    return np.isfinite(value + hessian.sum(axis=(1, 2)))
