"""The parts of a model, as users meet them: their names, their refusals and their text.

A model has a tuple of parts in the order of their parameters: a baseline, and then its wrappers.
"""

from __future__ import annotations

from .._core.laws.family import Family
from .._input.model_data import ModelData
from .cured import Cured
from .delay import Delay
from .location_scale import LocationScale
from .mixed import Mixed
from .penalised import Penalised
from .protocol import Part
from .threshold import Threshold


def parts_of(family: Family, data: ModelData, threshold: bool | float) -> tuple[Part, ...]:
    """Each part raises a ValueError if it cannot go with these data or this family."""
    parts: list[Part] = [LocationScale(family, data)]
    if threshold:
        parts.append(Threshold(family, data, None if threshold is True else threshold))
    return *parts, *(
        cls(family, data) for cls in (Mixed, Cured, Delay, Penalised) if cls.applies(data)
    )
