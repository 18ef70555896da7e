"""The design of a survey: its strata, and the number of units that were drawn in each.

A sampling unit is a cluster, or without clusters an observation. The design is that of all the data
that were given. So a unit counts even if a subset, a missing value or a sampling weight of 0 keeps
its rows out of the fit, and the fit is then of a *domain* of the population. A row with a count of
0 was never drawn.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, listing
from ..tables.table import Table
from .checked import Observations
from .options import DESIGN, Options

Clusters = Callable[[Table], Any]  # gives the labels of any rows' clusters


def with_design(table: Table, options: Options, clusters: Clusters | None = None) -> Table:
    """The table with the design as a variable, which goes wherever its rows go."""
    if options.sampling_strata is None:
        return table

    def design(rows: Table) -> pd.DataFrame:
        strata = rows.option(options.sampling_strata, "sampling_strata")
        if strata.ndim != 1:
            raise DataError("sampling_strata must have one label for each row.")
        counts = Options(options.weights).read(rows).get("weights", np.ones(len(rows)))
        return _design(strata, np.where(counts > 0, counts, 0), clusters and clusters(rows))

    return _with_variable(table, design)


def with_clusters(observations: Observations, clusters: Clusters) -> Observations:
    """The same observations, in a design whose units are some clusters."""
    table = observations.door
    if DESIGN not in table.outside:
        raise ValueError("A saved model lacks the rest of its design. Make the model again.")

    def design(rows: Table) -> pd.DataFrame:
        known = rows.column(DESIGN)
        return _design(known["stratum"], known["count"].to_numpy(), clusters(rows))

    return in_design(replace(observations, table=_with_variable(table, design)))


def _with_variable(table: Table, design: Callable[[Table], pd.DataFrame]) -> Table:
    try:
        found = design(table.whole())
    except DataError:  # Arrays may be for the chosen rows alone, which are then the whole design.
        found = design(table)
    return table.with_outside({DESIGN: table.spread(found, "sampling_strata")})


def _design(strata: pd.Series, counts: Array, clusters: Any) -> pd.DataFrame:
    """Each row's stratum, count, any cluster, and its stratum's size, which is NaN if it has none.

    Clusters are nested in strata, so one label in two strata names two clusters.
    """
    design = pd.DataFrame({"stratum": strata.array, "count": counts})
    codes = pd.factorize(strata)[0]
    units = counts
    if clusters is not None:
        own = pd.factorize(clusters)[0]
        design["cluster"] = pd.factorize(codes * (own.max(initial=0) + 2) + own)[0]
        is_drawn = (counts > 0) & (own >= 0)
        units = is_drawn & ~design["cluster"].where(is_drawn).duplicated().to_numpy()
    sizes = np.bincount(codes + 1, units)[codes + 1]
    return design.assign(size=np.where(codes < 0, np.nan, sizes)).set_axis(strata.index)


def in_design(observations: Observations) -> Observations:
    """With what the variable of their table says of them, if it has one."""
    if observations.table is None or DESIGN not in observations.table.outside:
        return observations
    design = observations.table.column(DESIGN)
    return replace(
        observations,
        sampling_strata=design["stratum"].to_numpy(),
        stratum_sizes=design["size"].to_numpy(),
        clusters=design["cluster"].to_numpy() if "cluster" in design else None,
    )


def check_sizes(observations: Observations) -> None:
    """Refuse a stratum of one unit, which shows nothing of how its units vary."""
    if observations.sampling_strata is None or observations.stratum_sizes is None:
        return
    is_alone = (observations.stratum_sizes < 2) & (observations.times_counted > 0)
    if len(labels := pd.unique(observations.sampling_strata[is_alone]).tolist()):
        unit = "observation" if observations.clusters is None else "cluster"
        raise DataError(
            f"Only one {unit} is in the sampling stratum {listing(list(map(repr, labels)))}, so "
            "its variance cannot be estimated. Merge it with a similar stratum, by giving both "
            "one label."
        )
