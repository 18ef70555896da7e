"""The groups that share random effects."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, name_rows
from .checked import Observations


@dataclass(frozen=True)
class Grouping:
    """Rows with all the same labels are a set. A group is a set, or if they are nested, several."""

    names: list[str]  # of the groups, and then of any that are nested in those
    counts: list[int]  # of each
    labels: pd.DataFrame  # a row for each set, in order, and a column for each variable
    slope: str | None  # the design's column that has a random slope

    @property
    def terms(self) -> list[str]:
        """The effects, as lme4 writes them."""
        found = [f"Intercept | {name}" for name in self.names]
        return found if self.slope is None else [*found, f"{self.slope} | {self.names[0]}"]

    @property
    def component_names(self) -> list[str]:
        found = [f"sd({term})" for term in self.terms]
        return found if self.slope is None else [*found, f"cor(Intercept, {self.terms[1]})"]

    @property
    def param_names(self) -> list[str]:
        """With a slope, the intercept has a part that moves with the slope, and one of its own."""
        if self.slope is None:
            return self.component_names
        return [f"shared({self.terms[0]})", f"own({self.terms[0]})", self.component_names[1]]

    @property
    def index(self) -> pd.Index:
        if self.labels.shape[1] == 1:
            return pd.Index(self.labels.iloc[:, 0])
        return pd.MultiIndex.from_frame(self.labels)

    def sets(self, labels: list[Array], rows: pd.Index) -> Array:
        """The set of each new row, from its label in each variable."""
        asked = pd.Index(labels[0]) if len(labels) == 1 else pd.MultiIndex.from_arrays(labels)
        found = self.index.get_indexer(asked)
        if (found < 0).any():
            raise DataError(
                f"{self.names[-1]} is missing, or is no group that was fitted, in "
                f'{name_rows(rows[found < 0])}. For a new group, use level="population".'
            )
        return found


def in_counted_sets(codes: list[Array], counted: Array) -> Array:
    """The rows whose set has some weight. The repeated rows would lack the others."""
    sets = _number(codes)[0]
    return np.asarray(np.bincount(sets, counted) > 0)[sets]


def _number(codes: list[Array]) -> tuple[Array, Array]:
    """A number for each combination of codes, in their order, and the first row of each."""
    combined = np.zeros(len(codes[0]), np.int64)
    for each in codes:
        _, first, combined = np.unique(
            combined * (each.max() + 1) + each, return_index=True, return_inverse=True
        )
    return combined, first


def grouped(
    observations: Observations,
    variables: dict[str, tuple[Array, Any]],
    depth: int,
    slope: str | None = None,
) -> tuple[Observations, Grouping]:
    """Each variable is its rows' codes and the labels of those. The first so many make a group."""
    rows, names, codes = observations.rows, list(variables), [x for x, _ in variables.values()]
    levels = sorted({depth, len(names)})
    numbers, firsts = zip(*(_number(codes[:level]) for level in levels), strict=True)
    labels = {
        name: pd.Index(x, tupleize_cols=False)[at[firsts[-1]]]
        for name, (at, x) in variables.items()
    }
    titles = [":".join(names[:depth]), ":".join(names[depth:] + names[:depth])][: len(levels)]
    grouping = Grouping(titles, [len(each) for each in firsts], pd.DataFrame(labels), slope)
    _check(observations, grouping)
    rows = replace(rows, groups=np.column_stack(numbers))
    return replace(observations, rows=rows), grouping


def _check(observations: Observations, grouping: Grouping) -> None:
    name, rows = grouping.names[0], observations.rows
    if rows.window is not None:
        raise ValueError(
            "Random effects do not go with truncation or delayed entry, which would select the "
            f"groups as well as the rows. For errors that allow for the groups, use "
            f"cluster({name})."
        )
    if observations.sampling_weights is not None or observations.sampling_strata is not None:
        raise ValueError(
            "Random effects do not go with sampling weights or sampling strata. For errors that "
            f"allow for the groups, use cluster({name})."
        )
    if grouping.counts[0] < 2:
        raise DataError(f"{name} has one group, which shows no variation. Leave its effects out.")
    if grouping.counts[1:] == grouping.counts[:1]:
        raise DataError(
            f"Each group of {name} has only one of {grouping.names[1]}, so their effects cannot be "
            f"told apart. Put the larger groups first, or use (1 | {name})."
        )
    if rows.slope is not None and np.ptp(rows.slope[observations.times_counted > 0]) == 0:
        raise DataError(f"{grouping.slope} has one value, so it has no slope. Use (1 | {name}).")
