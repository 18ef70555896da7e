"""Quantities by the names that users give them, such as "sf" or "rmst".

`FORMS` says which argument and conditions each name takes. `ask` uses the plain quantity where no
condition has any effect, because that is quicker and may have a closed form.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.distributions.protocol import Predictors
from ..._core.quantity import Quantities
from . import catalogue, conditional
from .conditional import Conditions


class Form(NamedTuple):
    argument: str | None  # the name of its one argument
    conditions: tuple[str, ...]  # the fields of `Conditions` that apply to it


FORMS = {
    "quantile": Form("p", ("given",)),
    "cdf": Form("t", ("given",)),
    "sf": Form("t", ("given",)),
    "hazard": Form("t", ()),
    "mean": Form(None, ("given", "left", "right")),
    "cure_fraction": Form(None, ()),
    "rmst": Form("tau", ("given", "left")),
}


def ask(name: str, rows: Predictors, arguments: Array, conditions: Conditions) -> Quantities:
    """The quantity for every row with every argument, the arguments changing fastest.

    A quantity that takes no argument, such as the mean, is given one, which it ignores.
    """
    conditions = conditions.take(np.arange(len(rows)).repeat(len(arguments)))
    has_age = (conditions.given > rows.transform.floor).any()
    if name == "cure_fraction":
        return catalogue.own(rows, "cure fraction")
    if name == "hazard":
        return catalogue.hazard(rows, arguments)
    if name == "quantile":
        if not has_age:
            return catalogue.quantile(rows, arguments)
        catalogue.check_probabilities(arguments)
        return conditional.quantile(*catalogue.crossed(rows, arguments), conditions.given)
    if name in ("cdf", "sf"):
        if not has_age:
            return catalogue.probability(rows, arguments, name == "sf")
        catalogue.check_values(arguments)
        rows, t = catalogue.crossed(rows, catalogue.short_of_never(rows, arguments))
        return conditional.probability(rows, t, conditions.given, name == "sf")
    if name == "rmst":
        if not (arguments > rows.transform.floor).all():
            raise ValueError(f"tau must be numbers above {rows.transform.floor:g}.")
        rows, tau = catalogue.crossed(rows, arguments)
        conditions = conditions._replace(right=tau)
    if (conditions.left > conditions.right).any():
        raise ValueError("The left limit is above the right limit. Swap them.")
    is_clipped = (conditions.left > rows.transform.floor) | (conditions.right < np.inf)
    if has_age or is_clipped.any():
        return conditional.mean(rows, conditions)
    return catalogue.mean(rows)
