"""The observed information about a step function's heights v and some coefficients b.

A row of data touches two heights at most. So minus the Hessian is the quadratic form::

    sum over links of  strength * (v[stop] - v[start])**2   +   sum(own * v**2)
        + 2 v' cross b   +   b' coef b

Its memory grows linearly with the rows. If the links are short or the heights few, its equations
are solved by Cholesky's method on a band. Otherwise they are solved by conjugate gradients, and the
matrix is never made.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import blas, lapack

from ..arrays import Array

# For k heights and links of up to n jumps, Cholesky's method takes time as k n**2, and conjugate
# gradients as the links. By measurement, the first is quicker up to these amounts of work.
_LITTLE_WORK, _WORK_PER_LINK = 1e6, 3000
# With a wider band, scipy's LAPACK starts threads that fight NumPy's. So NumPy factors the whole
# matrix, unless that is many times as wide as the band.
_NARROW, _BANDS_PER_MATRIX = 31, 3
_ROUNDING = 1e-14  # This share of the diagonal is added to it, so that rounding leaves no pivot 0.
_MOST_STEPS = 1000  # of conjugate gradients, of which 10 to 30 are usual
# This share of the first squared residual leaves five digits in a solution, and ten in a variance.
_PRECISE = 1e-10


class NotConcave(Exception):
    """The information is not positive definite."""


@dataclass(frozen=True)
class Information:
    """For k heights and p coefficients. A vector has the constant height, the k, and then the p."""

    start: Array
    stop: Array
    strength: Array
    own: Array  # k + 1
    cross: Array  # (k + 1) x p
    coef: Array  # p x p

    def merged(self, firsts: Array) -> Information:
        """With the heights in each run made one. ``firsts`` has the start of each run, from 0."""
        run = np.arange(len(firsts)).repeat(np.diff(firsts, append=len(self.own)))
        start, stop = run[self.start], run[self.stop]
        own, cross = (np.add.reduceat(each, firsts) for each in (self.own, self.cross))
        return Information(start, stop, self.strength * (start < stop), own, cross, self.coef)

    def damped(self, own: Array, coef: float) -> Information:
        """With something added to the diagonal."""
        return replace(self, own=self.own + own, coef=self.coef + coef * np.eye(len(self.coef)))

    def concave_part(self) -> Information:
        """Without the negative terms, which only truncation gives."""
        return replace(self, strength=np.maximum(self.strength, 0), own=np.maximum(self.own, 0))

    def times(self, vector: Array) -> Array:
        size = len(self.own)
        heights, coef = vector[:size], vector[size:]
        force = self.strength * (heights[self.stop] - heights[self.start])
        by_height = np.bincount(self.stop, force, size) - np.bincount(self.start, force, size)
        by_height = by_height + self.own * heights + self.cross @ coef
        by_height[0] = 0
        return np.concatenate([by_height, heights @ self.cross + self.coef @ coef])

    def solve(self, right: Array, precision: float = _PRECISE) -> Array:
        """The vector whose `times` is ``right``. It raises `NotConcave` if it finds cause."""
        if len(self.own) == 1:
            return np.zeros(len(right))
        if len(self.own) * self._width**2 > _LITTLE_WORK + _WORK_PER_LINK * len(self.start):
            return self._by_conjugate_gradients(right, precision)
        return self._inverse(right)

    def variance(self, height: int) -> float:
        """One element of the inverse's diagonal."""
        size = len(self.own) + len(self.coef)
        return self.solve(1.0 * (np.arange(size) == height))[height]

    @cached_property
    def of_heights(self) -> Information:
        """With the coefficients held fixed."""
        return replace(self, cross=self.cross[:, :0], coef=self.coef[:0, :0])

    @cached_property
    def drift(self) -> Array:
        """The derivatives of the best heights by the coefficients, (k + 1) x p."""
        found = [self.of_heights.solve(-column) for column in self.cross.T]
        return np.reshape(found, self.cross.T.shape).T

    @property
    def profiled(self) -> Array:
        """The information about the coefficients once the heights are maximised over them.

        This is the Schur complement (Murphy and van der Vaart, 2000).
        """
        found = self.coef + self.cross.T @ self.drift
        return (found + found.T) / 2

    @cached_property
    def _width(self) -> int:
        """The number of diagonals of the heights' matrix, on and below the main one."""
        return int(((self.stop - self.start) * (self.start > 0)).max(initial=0)) + 1

    @cached_property
    def _inverse(self) -> Callable[[Array], Array]:
        size, width = len(self.own), self._width
        ends = sum(np.bincount(x, self.strength, size) for x in (self.start, self.stop))
        diagonal = (self.own + ends) * (1 + _ROUNDING)
        if width > _NARROW and size < _BANDS_PER_MATRIX * width:
            whole = np.bincount(self.stop * size + self.start, -self.strength, size**2)
            whole[:: size + 1] = diagonal
            try:
                upper = np.linalg.cholesky(whole.reshape(size, size)[1:, 1:]).T
            except np.linalg.LinAlgError:
                raise NotConcave from None
            return self._bordered(partial(_by_triangles, upper))
        place = (self.start * width + self.stop - self.start) * (self.start > 0)
        band = np.bincount(place, -self.strength, size * width).reshape(size, width) + 0.0
        band[:, 0] = diagonal
        factor, failed = lapack.dpbtrf(band[1:].T, lower=1, overwrite_ab=1)
        if failed:
            raise NotConcave
        return self._bordered(lambda vector: lapack.dpbtrs(factor, vector, lower=1)[0])

    def _by_conjugate_gradients(self, right: Array, precision: float) -> Array:
        found = np.zeros(len(right))
        residual = right
        direction = self._preconditioner(residual)
        first_error = error = residual @ direction
        for _ in range(_MOST_STEPS):
            if error <= precision * first_error:
                break
            image = self.times(direction)
            curvature = direction @ image
            if not curvature > 0:
                raise NotConcave
            found += error / curvature * direction
            residual = residual - error / curvature * image
            solved = self._preconditioner(residual)
            error, last_error = residual @ solved, error
            direction = solved + error / last_error * direction
        return found

    @cached_property
    def _preconditioner(self) -> Callable[[Array], Array]:
        """The sum of the inverses of two matrices that link only neighbouring heights.

        The first has just the diagonal of each longer link, and is close for a rough change of the
        heights. The second spreads such a link over the n jumps that it covers, with n times the
        strength on each, and is close for a smooth change.
        """
        size = len(self.own)
        length = self.stop - self.start
        strength = np.maximum(self.strength, 0)
        short = np.bincount(self.start, strength * (length == 1), size)
        long = strength * (length > 1)
        ends = np.bincount(self.start, long, size) + np.bincount(self.stop, long, size)
        rough = self._chain(short, ends)
        if not ends.any():
            return rough
        long *= length
        spread = np.bincount(self.start, long, size) - np.bincount(self.stop, long, size)
        smooth = self._chain(short + np.maximum(spread.cumsum(), 0), 0.0)
        return lambda vector: rough(vector) + smooth(vector)

    def _chain(self, to_next: Array, added: Array | float) -> Callable[[Array], Array]:
        """The inverse of this matrix with other links, each from one height to the next."""
        diagonal = (np.maximum(self.own, 0) + added + to_next)[1:] + to_next[:-1]
        *factors, failed = lapack.dpttrf(diagonal * (1 + _ROUNDING), -to_next[1:-1])
        if failed:
            raise NotConcave
        return self._bordered(lambda vector: lapack.dpttrs(*factors, vector)[0])

    def _bordered(self, for_heights: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """From an inverse for the heights alone to one with the coefficients, by elimination."""
        size = len(self.own)
        if not len(self.coef):
            return lambda vector: np.concatenate([[0], for_heights(vector[1:])])
        solved = for_heights(self.cross[1:])
        curvature, axes = np.linalg.eigh(self.coef - self.cross[1:].T @ solved)
        inverse = axes / np.maximum(curvature, _ROUNDING * self.coef.trace()) @ axes.T

        def solve(vector: Array) -> Array:
            coef = inverse @ (vector[size:] - vector[1:size] @ solved)
            return np.concatenate([[0], for_heights(vector[1:size]) - solved @ coef, coef])

        return solve


def _by_triangles(upper: Array, right: Array) -> Array:
    """Solve ``upper' upper x = right``, one column at a time, which starts no threads."""
    if right.ndim > 1:
        return np.column_stack([_by_triangles(upper, column) for column in right.T])
    return blas.dtrsv(upper, blas.dtrsv(upper, right, trans=1))
