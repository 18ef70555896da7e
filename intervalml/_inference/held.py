"""A likelihood with some targets held at given levels, as something that Newton can climb."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from .._core.blocks import Derivatives
from .._core.chart import Chart
from .._core.laws import Array
from .targets import Targets

_PULL = 1e-7  # it stops a scale near 1e-7, which moves a limit by about 1e-6


class Surface(Protocol):
    """A log-likelihood of one fit, or of several."""

    chart: Chart
    one_scale: bool
    n_rows: int

    @property
    def kinked(self) -> bool: ...

    def smoothed(self, width: float) -> Surface: ...

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives: ...

    def local(self, theta: Array, members: Array) -> Derivatives: ...


class Tethered:
    """A surface with a faint pull towards a point, along some directions.

    A scale that the data leave free would shrink until rounding hid the slope of everything else.
    """

    def __init__(self, surface: Surface, centre: Array, directions: Array) -> None:
        self.surface, self.centre, self.directions = surface, centre, directions
        self.chart, self.one_scale, self.n_rows = surface.chart, surface.one_scale, surface.n_rows

    @property
    def kinked(self) -> bool:
        return self.surface.kinked

    def smoothed(self, width: float) -> Tethered:
        return Tethered(self.surface.smoothed(width), self.centre, self.directions)

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives:
        value, gradient, hessian = self.surface.derivatives(theta, members)
        stiffness, away = _PULL * self.directions @ self.directions.T, theta - self.centre
        pull = away @ stiffness
        return value - (pull * away).sum(axis=1) / 2, gradient - pull, hessian - stiffness

    def local(self, theta: Array, members: Array) -> Derivatives:
        value, gradient, hessian = self.derivatives(theta, members)
        return value, *self.chart.localise(theta, gradient, hessian)


def local_target(
    surface: Surface, targets: Targets, theta: Array, which: Array, curved: bool
) -> Derivatives:
    """A target's value and derivatives by a step. The Hessian is 0 unless ``curved``."""
    value, gradient, hessian = targets.derivatives(theta, which, curved)
    if curved:
        return value, *surface.chart.localise(theta, gradient, hessian)
    return value, gradient * surface.chart.units(theta), hessian


def is_curved(surface: Surface, targets: Targets) -> bool:
    return not (targets.flat and surface.one_scale)


@dataclass(frozen=True)
class Held:
    """Problem i holds the targets ``which[i]`` at ``level[i]``, in the replicate ``i``."""

    surface: Surface
    targets: Targets
    which: Array
    level: Array

    @property
    def kinked(self) -> bool:
        return self.surface.kinked

    def smoothed(self, width: float) -> Held:
        return replace(self, surface=self.surface.smoothed(width))

    def _targets(self, theta: Array, members: Array, curved: bool) -> Derivatives:
        """How far each target is from its level, with its derivatives, all per unit of step."""
        which = self.which[members]
        points = theta.repeat(which.shape[1], axis=0)
        value, normal, bend = (
            each.reshape(which.shape + each.shape[1:])
            for each in local_target(self.surface, self.targets, points, which.ravel(), curved)
        )
        largest = np.abs(normal).max(axis=2)  # squares of a tiny gradient would underflow
        length = largest * np.linalg.norm(normal / largest[..., None], axis=2)
        gap = (self.level[members] - value) / length
        return gap, normal / length[..., None], bend / length[..., None, None]

    def local(self, theta: Array, members: Array) -> Derivatives:
        value, gradient, hessian = self.surface.local(theta, members)
        curved = is_curved(self.surface, self.targets)
        gap, normal, bend = self._targets(theta, members, curved)
        dual = _solve(normal @ normal.transpose(0, 2, 1), normal)
        if curved:
            hessian -= np.einsum("bmk,bk,bmij->bij", dual, gradient, bend)
        across = normal.transpose(0, 2, 1) @ dual
        along = np.eye(theta.shape[1]) - across
        value = np.where(np.abs(gap).max(axis=1) < 1e-6, value, np.nan)
        return value, (along @ gradient[..., None])[..., 0], along @ hessian @ along - across

    def move(self, theta: Array, step: Array, members: Array) -> Array:
        return self.project(self.surface.chart.move(theta, step), members)

    def project(self, theta: Array, members: Array, metric: Any = None) -> Array:
        """Bring points to their levels, by the shortest steps or by those that a metric favours."""
        theta, active = theta.copy(), np.arange(len(theta))
        gap, normal, _ = self._targets(theta, members, False)
        damping = np.ones(len(theta))
        for _ in range(60):
            distance = np.abs(gap).max(axis=1)
            going = (distance > 1e-11) & (damping > np.where(distance > 1e-7, 1e-9, 0.9))
            if not going.all():
                active, gap, normal, damping = (x[going] for x in (active, gap, normal, damping))
                if not len(active):
                    break
            direction = normal if metric is None else normal @ metric[active]
            shares = _solve(direction @ normal.transpose(0, 2, 1), gap[..., None])
            step = (shares * direction).sum(axis=1) * damping[:, None]
            trial = self.surface.chart.move(theta[active], step)
            before = self._miss(theta[active], members[active])
            better = self._miss(trial, members[active]) < before
            theta[active[better]] = trial[better]
            damping = np.where(better, np.minimum(1, 4 * damping), damping / 4)
            gap, normal, _ = self._targets(theta[active], members[active], False)
        return theta

    def _miss(self, theta: Array, members: Array) -> Array:
        which = self.which[members]
        value = self.targets.value(theta.repeat(which.shape[1], axis=0), which.ravel())
        return np.abs(self.level[members] - value.reshape(which.shape)).sum(axis=1)


def _solve(matrix: Array, right: Array) -> Array:
    """Solve systems of one or two equations, giving NaN where one is singular."""
    if matrix.shape[1] == 1:
        return right / matrix
    (a, b), (c, d) = matrix.transpose(1, 2, 0)
    return (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1) @ right


def inverse_curvature(hessian: Array) -> Array:
    """A positive metric in which the likelihood falls alike in all directions."""
    curvature, axes = np.linalg.eigh(-np.nan_to_num(hessian, posinf=0, neginf=0))
    size = np.abs(curvature)
    size = np.maximum(size, 1e-10 * size.max(axis=1, keepdims=True) + 1e-100)
    return (axes / size[:, None, :]) @ axes.transpose(0, 2, 1)
