"""The optimiser: Newton's method in a trust region, on a batch of problems at once."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from .laws import Array

MAXITER = 200
TOLERANCE = 1e-15  # on the gain that a Newton step promises, relative to the value
_NOISE = 1e-11  # of a value, likewise
BLURS = (0.3, 0.05, 1e-2, 2e-3, 3e-4, 3e-5, 1e-6, 1e-8)


class Objective(Protocol):
    def local(self, theta: Array, members: Array) -> tuple[Array, Array, Array]:
        """Value, gradient and Hessian by a step from each theta. Members number the problems."""

    def move(self, theta: Array, step: Array, members: Array) -> Array: ...

    @property
    def kinked(self) -> bool:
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
            near[rest] = _newton_step(self.gradient[rest], self.hessian[rest])[2] < margin
        return near


def maximize(
    objective: Objective,
    start: Array,
    maxiter: int = MAXITER,
    tolerance: float = TOLERANCE,
    radius: float = 10.0,
) -> Optimum:
    """Climb from each row of ``start``. Call with NumPy's floating-point warnings off."""
    if not objective.kinked:
        return _climb(objective, start, maxiter, tolerance, radius)
    # Round the corners off less and less. The optimum ends up moving linearly with the blur.
    theta, iterations = start, 0
    path: list[Array] = []
    for stage, blur in enumerate(BLURS):
        if stage > 1:
            share = (blur - BLURS[stage - 1]) / (BLURS[stage - 1] - BLURS[stage - 2])
            theta = path[-1] + share * (path[-1] - path[-2])
            theta = objective.move(theta, 0 * theta, np.arange(len(theta)))  # onto any constraint
        loose = tolerance if stage == len(BLURS) - 1 else max(tolerance, 1e-8 * blur)
        best = _climb(objective.smoothed(blur), theta, maxiter, loose, radius=10 * blur)
        theta, iterations = best.theta, iterations + best.iterations
        path.append(theta)
    return best._replace(iterations=iterations)


def _climb(
    objective: Objective, start: Array, maxiter: int, tolerance: float, radius: float
) -> Optimum:
    members = np.arange(len(start))
    theta = start.copy()
    value, gradient, hessian = objective.local(theta, members)
    best = Optimum(theta, value, gradient, hessian, np.zeros(len(start), bool), 0)
    if not theta.size:
        return best._replace(converged=np.isfinite(value))
    reach, promised = np.full((len(start), 1), radius), np.full(len(start), np.inf)
    state = [members, theta, value, gradient, hessian, reach, promised]
    usable = _finite(value, hessian)
    if not usable.all():
        state = [each[usable] for each in state]
    iteration = 0
    while len(state[0]):
        members, theta, value, gradient, hessian, reach, promised = state
        axes, newton, gain = _newton_step(gradient, hessian)
        size = 1 + np.abs(value)
        done = gain <= np.where(gain < promised, tolerance, max(tolerance, _NOISE)) * size
        stop = done if iteration < maxiter else np.ones_like(done)
        if stop.any():
            # The last step is too small to be worth a new value and Hessian.
            last = newton[stop] * (np.abs(newton[stop]) < 1e-5)
            at = members[stop]
            best.theta[at] = objective.move(theta[stop], _rotate(axes[stop], last), at)
            best.value[at], best.gradient[at] = value[stop], gradient[stop]
            best.hessian[at], best.converged[at] = hessian[stop], done[stop]
            if stop.all():
                break
            members, theta, value, gradient, hessian, reach, axes, newton, gain, size = (
                each[~stop] for each in (*state[:-1], axes, newton, gain, size)
            )
        step = np.minimum(np.maximum(newton, -reach), reach)
        trial = objective.move(theta, _rotate(axes, step), members)
        new_value, new_gradient, new_hessian = objective.local(trial, members)
        length = np.abs(step).max(axis=1, keepdims=True)
        reach = np.maximum(reach, 3 * length)
        worse = ~(_finite(new_value, new_hessian) & (new_value >= value - _NOISE * size))
        if worse.any():
            trial[worse], new_value[worse] = theta[worse], value[worse]
            new_gradient[worse], new_hessian[worse] = gradient[worse], hessian[worse]
            reach[worse] = length[worse] / 4
        state = [members, trial, new_value, new_gradient, new_hessian, reach, gain]
        iteration += 1
    return best._replace(iterations=iteration)


def _newton_step(gradient: Array, hessian: Array) -> tuple[Array, Array, Array]:
    """The Hessian's axes, an uphill step along each, and twice the gain that they promise."""
    curvature, axes = np.linalg.eigh(-hessian)
    slope = (gradient[:, None, :] @ axes)[:, 0]
    size = np.abs(curvature)
    largest = size.max(axis=1, keepdims=True)
    if curvature[:, 0].min() < 0:  # a saddle has no slope, so push off it
        push = np.where(curvature < -1e-7 * (1 + largest), 0.1 * size, 0)
        slope = slope + np.copysign(push, slope)
    newton = slope / np.maximum(size, 1e-15 * largest + 1e-100)
    return axes, newton, (newton * slope).sum(axis=1)


def _rotate(axes: Array, step: Array) -> Array:
    return (axes @ step[:, :, None])[:, :, 0]


def _finite(value: Array, hessian: Array) -> Array:
    return np.isfinite(value + hessian.sum(axis=(1, 2)))
