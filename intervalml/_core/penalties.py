"""Quadratic penalties on the coefficients, which smooth a curve or shrink a set of effects.

A penalised fit maximises ``l - beta' P beta / 2``, where::

    P = the sum over the penalised terms of  weight * root' root

For a P-spline the root takes second differences of the term's coefficients (Eilers and Marx, 1996),
and for a ridge it is diagonal. The penalty is as if each row of ``sqrt(weight) * root`` were one
more row of the design, whose location was seen to be 0 with a normal error of variance 1.

That penalty is *absolute*, as survreg's is. A *relative* one is divided by the square of the scale,
as in least squares. `search.weights` says when that is needed.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .arrays import Array


@dataclass(frozen=True, eq=False)
class Penalty:
    """That of one term. Its weight is given, or gives it a df, or is chosen from the data."""

    first: int  # The position of the term's first column.
    root: Array  # Its rows are independent, and it has a column for each of the term's.
    weight: float = math.nan  # It is NaN until the search has a value for it.
    df: float | None = None
    is_chosen: bool = False
    is_relative: bool = False

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + self.root.shape[1])

    @property
    def is_given(self) -> bool:
        return self.df is None and not self.is_chosen


@dataclass(frozen=True, eq=False)
class Penalties:
    """Those of all the penalised terms. Where roots are stacked, they have m rows in all."""

    terms: tuple[Penalty, ...]
    # The weight of one observation. It multiplies P, so that the size of sampling weights cancels.
    unit: float = 1.0

    block: ClassVar[str] = "coef"  # The terms' columns are counted within it.

    @property
    def weights(self) -> Array:
        return np.array([term.weight for term in self.terms])

    @property
    def places(self) -> list[slice]:
        """Where each term lies among the m rows."""
        ends = np.cumsum([len(term.root) for term in self.terms]).tolist()
        return [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]

    @property
    def is_relative(self) -> Array:
        """For each of the m rows."""
        return np.repeat([x.is_relative for x in self.terms], [len(x.root) for x in self.terms])

    def relative(self, is_relative: bool = True) -> Penalties:
        """With the same weights. A penalty of 0 is the same either way, and stays absolute."""
        terms = (replace(x, is_relative=is_relative and x.weight != 0) for x in self.terms)
        return replace(self, terms=tuple(terms))

    def afresh(self) -> Penalties:
        """With only the weights that were given."""
        return self.weighted(x.weight if x.is_given else math.nan for x in self.terms)

    def weighted(self, weights: Iterable[float]) -> Penalties:
        pairs = zip(self.terms, weights, strict=True)
        return replace(self, terms=tuple(replace(x, weight=float(own)) for x, own in pairs))

    def times(self, factor: float) -> Penalties:
        """Those that suit the same rows with every weight multiplied by a factor."""
        return replace(self, unit=self.unit * factor)

    def root(self, n_columns: int) -> Array:
        """The matrix (m x p) whose product with itself is P."""
        found = np.zeros((self.places[-1].stop, n_columns))
        for term, place in zip(self.terms, self.places, strict=True):
            found[place, term.columns] = math.sqrt(self.unit * term.weight) * term.root
        return found
