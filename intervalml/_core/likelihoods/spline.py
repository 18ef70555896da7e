"""The likelihood of a flexible baseline: ``z = spline(log t) - x'beta`` has a standard law.

z is linear in theta, so a log-concave law gives a concave log-likelihood (Royston and Parmar,
2002). A stiff penalty, which is 0 while the spline rises everywhere, keeps it rising.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

from ..arrays import Array, Derivatives
from ..laws.family import Family
from ..laws.spline import Spline
from ..rows import EXACT, INTERVAL, Rows, chunks
from ..shards import Shards
from . import row_terms as slots
from .basis import Basis
from .blocks import BLOCK, Block, make_block
from .independent import IndependentRows, sum_blocks, unit_scores
from .protocol import RowLikelihood
from .steps import Steps

_NARROW = 1e-5  # in log t: across less, the slope gives a rise better than a difference does
# The slope is checked at so many points between two knots, where it must give at least this rise
# from knot to knot. It then cannot dip below 0 between the points.
_CHECKS, _LEAST_RISE = 300, 2e-4
STIFFNESS = 1e5  # of the penalty, for each observation. It lets a rise fall short by under 1e-4
_FULL_AT = 1e-6  # the blur of a corner at which the penalty has that stiffness
_SOONER = 0.1  # of a larger blur: more than its softer penalty lets a rise fall short
_LONGEST_STEP = 5.0  # in a rise, which is in units of z


@dataclass(frozen=True)
class SplineBlock(Block):
    offset: Array
    along: Array  # n x df, or replicates x n x df: what each rise adds to z at the anchor
    across: Array  # likewise to the piece's width, which is 0 unless it has two ends

    def for_members(self, members: Array) -> Block:
        block = super().for_members(members)
        if self.y.ndim == 1:
            return block
        return replace(block, along=self.along[members], across=self.across[members])  # type: ignore[call-arg]

    def _by_ends(self, family: Family, theta: Array) -> Array:
        """Weighted (6 x b x n): the value, its derivatives by z and by the width, and their own."""
        p = len(self.x)
        z, width = ((each @ theta[:, p:, None])[..., 0] for each in (self.along, self.across))
        z -= theta[:, :p] @ self.x + self.offset
        width = np.where((self.kind == EXACT) | (self.kind == INTERVAL), width, 1)
        terms = slots.row_terms(family.law, z, width, self.places)
        value, shift, stretch, shift_shift, shift_stretch, stretch_stretch = terms
        mixed = shift_stretch - z * shift_shift
        second = (stretch_stretch - z * (shift_stretch + mixed)) / width**2
        found = np.array(
            [value, shift, (stretch - z * shift) / width, shift_shift, mixed / width, second]
        )
        if self.weight is not None and self.weight.ndim == 2:
            found[:, self.weight == 0] = 0  # a piece that a replicate lacks may have overflowed
        return found if self.weight is None else found * self.weight

    def _design(self) -> Array:
        """Of z."""
        minus = np.broadcast_to(-self.x.T, (*self.along.shape[:-1], len(self.x)))
        return np.concatenate([minus, self.along], axis=-1)

    def sums(self, family: Family, theta: Array) -> Derivatives:
        value, by_z, by_width, z_z, z_width, width_width = self._by_ends(family, theta)[..., None]
        design, across, p = self._design(), self.across, len(self.x)
        gradient = (by_z.swapaxes(1, 2) @ design)[:, 0]
        gradient[:, p:] += (by_width.swapaxes(1, 2) @ across)[:, 0]
        hessian, mixed = (
            (design * z_z).swapaxes(1, 2) @ design,
            (design * z_width).swapaxes(1, 2) @ across,
        )
        hessian[:, :, p:] += mixed
        hessian[:, p:] += mixed.swapaxes(1, 2)
        hessian[:, p:, p:] += (across * width_width).swapaxes(1, 2) @ across
        return value.sum(axis=(1, 2)), gradient, hessian

    def scores(self, family: Family, theta: Array) -> tuple[Array, Array]:
        value, by_z, by_width = self._by_ends(family, theta[None])[:3, 0]
        scores = by_z[:, None] * self._design()
        scores[:, len(self.x) :] += by_width[:, None] * self.across
        return value, scores


class SplineRows(RowLikelihood):
    least_rise = _LEAST_RISE

    def __init__(
        self, parts: Shards, family: Family, spline: Spline, basis: Basis | None = None
    ) -> None:
        self.parts, self.family, self.spline = parts, family, spline
        sizes, weights = zip(*parts.map(_describe), strict=True)
        self.n_rows, self.stiffness = sum(sizes), STIFFNESS * sum(weights)
        self._full_stiffness, self.is_held = self.stiffness, False
        self.basis = basis or self._extended(self.line.basis)
        steps = Steps.plain(len(self.basis.origin))
        steps.longest[self.basis.n_coef :] = _LONGEST_STEP
        self.steps = steps
        knots = np.array(spline.knots)
        points = np.linspace(knots[:-1], knots[1:], _CHECKS)
        self._checks = (spline.slopes(points) * np.diff(knots)[:, None]).reshape(-1, spline.df)

    @cached_property
    def line(self) -> IndependentRows:
        """The location-scale model that one degree of freedom gives, but for any offset."""
        return IndependentRows(self.parts.apply(_without_offset), self.family)

    def untruncated(self) -> SplineRows:
        """As if every unit could have been seen, in the same theta."""
        return SplineRows(self.parts.apply(_without_window), self.family, self.spline, self.basis)

    def _extended(self, plain: Basis) -> Basis:
        matrix = linalg.block_diag(plain.matrix[plain.coef, plain.coef], np.eye(self.spline.df))
        constant = np.r_[plain.constant[plain.coef], np.zeros(self.spline.df)]
        return replace(
            plain, matrix=matrix, origin=0 * constant, constant=constant, n_scale=0, spread=1.0
        )

    @cached_property
    def blocks(self) -> Shards:
        return self.parts.apply(_make_blocks, self.family, self.basis, self.spline).keep()

    def softened(self, factor: float) -> SplineRows:
        """With a softer penalty, or none."""
        softer = copy.copy(self)
        softer.blocks, softer.stiffness = self.blocks, self._full_stiffness * factor
        softer.is_held = False
        return softer

    def around(self, theta: Array) -> SplineRows:
        """Where the spline is held level, the penalty is a corner. It comes in by stages."""
        if not self.shortfalls(theta[None]).any():
            return self
        held = self.softened(0)
        held.is_held = True
        return held

    @property
    def has_one_peak(self) -> bool:
        return not self.line.truncated

    @property
    def has_corners(self) -> bool:
        return self.is_held

    def smoothed(self, width: float) -> SplineRows:
        """The softer penalty sets in sooner, so that the spline still rises."""
        if not self.is_held:
            return self
        softer = self.softened(min(1.0, _FULL_AT / width))
        softer.least_rise = _LEAST_RISE + _SOONER * max(width - _FULL_AT, 0)
        return softer

    def shortfalls(self, theta: Array) -> Array:
        """How far the slope is below its least, at each point that is checked (b x points)."""
        return np.maximum(self.least_rise - theta[:, self.basis.n_coef :] @ self._checks.T, 0)

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives:
        value, gradient, hessian = sum_blocks(self.blocks, self.family, theta, members)
        shortfalls, p = self.shortfalls(theta), self.basis.n_coef
        for at in np.flatnonzero(shortfalls.any(axis=1)) if self.stiffness else ():
            checks, short = self._checks[shortfalls[at] > 0], shortfalls[at][shortfalls[at] > 0]
            value[at] -= self.stiffness * (short @ short) / 2
            gradient[at, p:] += self.stiffness * short @ checks
            hessian[at, p:, p:] -= self.stiffness * checks.T @ checks
        return value, gradient, hessian

    def unit_scores(self, theta: Array) -> tuple[Array, Array]:
        make = partial(_make_block, spline=self.spline)
        return unit_scores(self.parts, make, self.family, self.basis, theta)


def _describe(rows: Rows) -> tuple[int, float]:
    return len(rows), float(rows.weights_or_ones.sum(axis=-1).mean())


def _without_offset(rows: Rows) -> Rows:
    return replace(rows, offset=None)


def _without_window(rows: Rows) -> Rows:
    return replace(rows, window=None)


def _make_block(rows: Rows, family: Family, basis: Basis, spline: Spline) -> SplineBlock:
    block = make_block(_without_offset(rows), family, basis)
    is_interval, is_exact = block.kind == INTERVAL, block.kind == EXACT
    along, width = spline.columns(block.y), np.where(is_interval | is_exact, block.width, 0)
    by_slope = spline.slopes(block.y + is_interval * width / 2) * width[..., None]
    is_wide = (is_interval & (width > _NARROW))[..., None]
    across = np.where(is_wide, spline.columns(block.y + width) - along, by_slope)
    offset = np.zeros(1) if rows.offset is None else rows.offset[block.unit]
    fields: dict[str, Any] = vars(block)
    return SplineBlock(**fields, offset=offset, along=along, across=across)


def _make_blocks(rows: Rows, family: Family, basis: Basis, spline: Spline) -> list[SplineBlock]:
    with np.errstate(all="ignore"):
        return [_make_block(chunk, family, basis, spline) for chunk in chunks(rows, BLOCK)]
