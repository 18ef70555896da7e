"""The optimiser: Newton's method in a trust region, on a batch of problems at once.

Shapes are given for b problems, each with k parameters. Lengths are in the objective's own steps,
where 1 is about a scale.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from ..arrays import SMALL, Array

MAXITER = 200  # an ordinary fit takes under 10, and a term that runs away some 40
TOLERANCE = 1e-15  # on the gain that a Newton step promises, relative to the value
_NOISE = 1e-11  # of a value, likewise
_WITHIN_NOISE = 1e-4  # a gain that is this share of a value's own error is no gain
_CURVED = 1e-7  # the least ratio of two pivots that is safe to divide by
_MINUTE = 1e-5  # a step that is safe to take unchecked: the value changes by about its square

_RADIUS = 10.0  # of the first trust region, in scales, or in blurs where there are corners
_GROWTH = 3  # after a step that gains, the region is at least so many times its length
_RETREAT = 4  # after one that loses, the region is so many times shorter than it

_SADDLE = 1e-7  # a curvature of the wrong sign, beside the largest, that is more than rounding
_PUSH = 0.1  # the length of a step off a saddle, which has no slope to follow
_LEVEL = 1e-15  # a curvature, beside the largest, that is only rounding
_LEAST_CURVATURE = 1e-100  # so that a wholly level surface is not divided by 0

# The widths to which corners are rounded off in turn. Each optimum is a close start for the next.
SMOOTHING_WIDTHS = (0.3, 0.05, 1e-2, 2e-3, 3e-4, 3e-5, 1e-6, 1e-8)
_TOLERANCE_PER_BLUR = 1e-8  # an optimum that is only a start need not be found to the last digit

# One elimination for the whole batch is quicker than a LAPACK call for each problem, given
_PROBLEMS_PER_PARAMETER = 4  # at least so many problems
_FEW_PARAMETERS = 12  # of at most this size


class Objective(Protocol):
    """What can be climbed: a likelihood, or one with some quantities held."""

    def local(self, theta: Array, members: Array) -> tuple[Array, Array, Array]:
        """Value, gradient and Hessian by a step from each theta. Members number the problems."""

    def move(self, theta: Array, step: Array, members: Array) -> Array: ...

    @property
    def has_corners(self) -> bool:
        """Whether the surface has corners."""

    def smoothed(self, width: float) -> Objective: ...

    @property
    def noise(self) -> float:
        """How far a value may be off, apart from rounding."""


class _Step(NamedTuple):
    step: Array  # b x k: uphill, and within the trust region
    length: Array  # b
    minute: Array  # b x k: the part of Newton's step that needs no check
    gain: Array  # b: twice what Newton's full step promises


class Optimum(NamedTuple):
    """Where each problem's climb ended."""

    theta: Array  # b x k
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
            near[rest] = _step(self.gradient[rest], self.hessian[rest], np.inf).gain < margin
        return near


def maximise(
    objective: Objective,
    start: Array,
    maxiter: int = MAXITER,
    tolerance: float = TOLERANCE,
    radius: float = _RADIUS,
    members: Array | None = None,
    widths: tuple[float, ...] = SMOOTHING_WIDTHS,
) -> Optimum:
    """Climb from each row of ``start`` (b x k), in the problems that ``members`` numbers.

    Call with NumPy's floating-point warnings off.
    """
    members = np.arange(len(start)) if members is None else members
    if not objective.has_corners:
        return _climb(objective, start, members, maxiter, tolerance, radius)
    # Round the corners off less and less. The optimum ends up moving linearly with the blur.
    theta, iterations = start, 0
    path: list[Array] = []
    for stage, blur in enumerate(widths):
        if stage > 1:
            share = (blur - widths[stage - 1]) / (widths[stage - 1] - widths[stage - 2])
            theta = path[-1] + share * (path[-1] - path[-2])
            theta = objective.move(theta, 0 * theta, members)  # onto any constraint
        loose = (
            tolerance
            if blur == SMOOTHING_WIDTHS[-1]
            else max(tolerance, _TOLERANCE_PER_BLUR * blur)
        )
        best = _climb(objective.smoothed(blur), theta, members, maxiter, loose, _RADIUS * blur)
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
    """`maximise` for a smooth objective, which knows the problems by their ``numbers``.

    ``state`` holds the problems that are still climbing, and ``members`` their rows in ``start``.
    """
    members = np.arange(len(start))
    theta = start.copy()
    value, gradient, hessian = objective.local(theta, numbers)
    best = Optimum(theta, value, gradient, hessian, np.zeros(len(start), bool), 0)
    if not theta.size:
        return best._replace(converged=np.isfinite(value))
    usable = _finite(value, hessian)
    if len(start) == 1 and usable[0]:
        return _climb_alone(objective, best, numbers, maxiter, tolerance, radius)
    reach, promised = np.full(len(start), radius), np.full(len(start), np.inf)
    state = [members, theta, value, gradient, hessian, reach, promised]
    if not _all(usable):
        state = [each[usable] for each in state]
    iteration, noise = 0, objective.noise
    while len(state[0]):
        members, theta, value, gradient, hessian, reach, promised = state
        step, length, last, gain = _step(gradient, hessian, reach)
        done = _is_done(value, gain, promised, tolerance, noise)
        stop = done if iteration < maxiter else np.ones_like(done)
        n_stopped = np.count_nonzero(stop)
        if n_stopped == len(start):  # all together: nothing to gather
            return Optimum(
                objective.move(theta, last, numbers), value, gradient, hessian, done, iteration
            )
        if n_stopped:
            # The last step is too small to be worth a new value and Hessian.
            at = members[stop]
            best.theta[at] = objective.move(theta[stop], last[stop], numbers[at])
            best.value[at], best.gradient[at] = value[stop], gradient[stop]
            best.hessian[at], best.converged[at] = hessian[stop], done[stop]
            if n_stopped == len(stop):
                break
            members, theta, value, gradient, hessian, reach, step, length, gain = (
                each[~stop] for each in (*state[:-1], step, length, gain)
            )
        at = numbers[members]
        trial = objective.move(theta, step, at)
        new_value, new_gradient, new_hessian = objective.local(trial, at)
        reach = np.maximum(reach, _GROWTH * length)
        better = _finite(new_value, new_hessian) & _is_no_lower(new_value, value, noise)
        if not _all(better):
            worse = ~better
            trial[worse], new_value[worse] = theta[worse], value[worse]
            new_gradient[worse], new_hessian[worse] = gradient[worse], hessian[worse]
            reach[worse] = length[worse] / _RETREAT
        state = [members, trial, new_value, new_gradient, new_hessian, reach, gain]
        iteration += 1
    return best._replace(iterations=iteration)


def _climb_alone(
    objective: Objective,
    start: Optimum,
    number: Array,
    maxiter: int,
    tolerance: float,
    reach: float,
) -> Optimum:
    """`_climb` for one problem, by the same rules. Floats are far quicker than arrays of one."""
    theta, value, gradient, hessian = start[:4]
    iteration, noise, promised = 0, objective.noise, math.inf
    while True:
        step = _plain_step(gradient, -hessian)
        gain, length = float(step[0].dot(gradient[0])), max(map(abs, step[0].tolist()))
        last = step if length < _MINUTE else None
        if not (length < reach and math.isfinite(gain)):
            step, lengths, last, gains = _step(gradient, hessian, reach)
            gain, length = gains.item(), lengths.item()
        done = _is_done(value.item(), gain, promised, tolerance, noise)
        if done or iteration >= maxiter:
            theta = objective.move(theta, 0 * step if last is None else last, number)
            return Optimum(theta, value, gradient, hessian, np.array([done]), iteration)
        trial = objective.move(theta, step, number)
        found = objective.local(trial, number)
        height = found[0].item()
        if math.isfinite(height + found[2].sum()) and _is_no_lower(height, value.item(), noise):
            theta, (value, gradient, hessian) = trial, found
            reach = max(reach, _GROWTH * length)
        else:
            reach = length / _RETREAT
        iteration, promised = iteration + 1, gain


def _is_done(value: Any, gain: Any, promised: Any, tolerance: float, noise: float) -> Any:
    """Of floats or arrays. A gain that has stopped falling need only be within the noise."""
    size, has_stalled = 1 + abs(value), gain >= promised
    done = (gain <= tolerance * size) | (has_stalled & (gain <= _NOISE * size))
    if noise:  # the gradient is then off too, so the gain need never fall to rounding
        done |= (gain <= _WITHIN_NOISE * noise) | (has_stalled & (gain <= noise))
    return done


def _is_no_lower(new_value: Any, value: Any, noise: float) -> Any:
    return new_value >= value - _NOISE * (1 + abs(value)) - noise


def _step(gradient: Array, hessian: Array, reach: Any) -> _Step:
    """From gradients (b x k), Hessians (b x k x k) and the regions' radii (b, or one for all)."""
    step = _plain_step(gradient, -hessian)
    length, gain = np.abs(step).max(axis=1), (step * gradient).sum(axis=1)
    last, plain = step * (length < _MINUTE)[:, None], length < reach
    if _all(plain):
        return _Step(step, length, last, gain)
    # Otherwise go along each of the Hessian's axes, as far as is safe.
    rest = ~plain
    curvature, axes = np.linalg.eigh(-hessian[rest])
    slope, size = (gradient[rest, None, :] @ axes)[:, 0], np.abs(curvature)
    largest = size.max(axis=1, keepdims=True)
    push = np.where(curvature < -_SADDLE * (1 + largest), _PUSH * size, 0)
    slope += np.copysign(push, slope)
    newton = slope / np.maximum(size, _LEVEL * largest + _LEAST_CURVATURE)
    bound = np.broadcast_to(reach, len(rest))[rest, None]
    safe = np.clip(newton, -bound, bound)
    step[rest], last[rest] = (
        (axes @ each[:, :, None])[:, :, 0] for each in (safe, newton * (np.abs(newton) < _MINUTE))
    )
    length[rest], gain[rest] = np.abs(safe).max(axis=1), (newton * slope).sum(axis=1)
    return _Step(step, length, last, gain)


def _plain_step(gradient: Array, information: Array) -> Array:
    """Newton's step (b x k) by Cholesky's method, or NaN unless the surface is clearly curved."""
    size = gradient.shape[1]
    if len(gradient) < _PROBLEMS_PER_PARAMETER * size or size > _FEW_PARAMETERS:
        step = np.empty(gradient.shape)
        for at in range(len(step)):
            factor, solved, failed = _cholesky_solve(information[at], gradient[at])
            pivots = factor.diagonal().tolist()
            is_curved = not failed and min(pivots) ** 2 > _CURVED * max(pivots) ** 2
            step[at] = solved if is_curved else np.nan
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


def whiten(information: Array) -> tuple[Array, Array]:
    """Axes (b x k x k) in which each information is the identity, and whether it is positive.

    In one that is not, a curvature of the wrong sign counts by its size.
    """
    size, rest = information.shape[1], np.ones(len(information), bool)
    axes = np.empty(information.shape)
    if len(information) >= _PROBLEMS_PER_PARAMETER * size**2 and size <= _FEW_PARAMETERS:
        # For many small problems, eliminate in all of them at once.
        work = information.transpose(1, 2, 0).copy()
        inverse = np.zeros(work.shape)
        inverse[range(size), range(size)] = 1
        for row in range(size - 1):
            below = slice(row + 1, None)
            share = work[below, row, None] / work[row, row]
            work[below, below] -= share * work[row, below]
            inverse[below] -= share * inverse[row]
        pivots = work[range(size), range(size)]
        axes = (inverse / np.sqrt(pivots)[:, None]).T
        rest = ~(pivots.min(axis=0) > _CURVED * np.abs(pivots).max(axis=0))
    is_positive = ~rest
    if rest.any():
        curvature, own = np.linalg.eigh(information[rest])
        axes[rest] = own / np.sqrt(np.abs(curvature))[:, None, :]
        is_positive[rest] = curvature[:, 0] > 0
    return axes, is_positive


def eigen(matrix: Array) -> tuple[Array, Array]:
    """``eigh`` of one finite matrix, without NumPy's overhead if it is small."""
    if 0 < matrix.size < SMALL:
        values, axes, failed = lapack.dsyevd(matrix, lower=True)
        if not failed:
            return values, axes
    return np.linalg.eigh(matrix)


def _cholesky_solve(matrix: Array, right: Array) -> tuple[Array, Array, bool]:
    """The factor, the solution, and whether the matrix failed to be positive definite."""
    if matrix.size < SMALL:
        return lapack.dposv(matrix, right)
    try:
        return np.linalg.cholesky(matrix), np.linalg.solve(matrix, right), False
    except np.linalg.LinAlgError:
        return matrix, right, True


def _all(mask: Array) -> bool:
    return np.count_nonzero(mask) == mask.size  # far quicker than all() on a few elements


def _finite(value: Array, hessian: Array) -> Array:
    """Whether each problem's value and whole Hessian are finite."""
    return np.isfinite(value + hessian.sum(axis=(1, 2)))
