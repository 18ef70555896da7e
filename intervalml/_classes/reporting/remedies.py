"""Whether a cured share or a spline would mend a family that fails its tests of fit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from ..._choices import LINKS
from ..._core.rows import RIGHT
from ..._registry import families
from ..._report.page.words import CLEARLY_WORSE
from ..families import attempts
from ..results_parts.estimates import EstimatingResults
from . import methods

_CURE = "cure"


def advice(res: EstimatingResults) -> str:
    """It fits those that apply to these rows, so that what it advises is known to help."""
    data, model = res._data, res.model
    if data.names.exog_cure or not model._has_scale:
        return ""
    makers: dict[str, Any] = {}
    if data.tally.kinds[RIGHT]:
        cured = replace(data, names=replace(data.names, exog_cure=["Intercept"]))
        makers[_CURE] = partial(model._with, cured, None)
    if res._fit.transform.positive and data.observations.rows.offset is None:
        links = LINKS[:1] if methods.is_laborious(res) else LINKS
        makers |= {link: partial(families()["spline"], data, link=link) for link in links}
    tried = attempts(makers, lambda make: make().fit())
    gains = {each.name: res.aic - each.res.aic for each in tried if each.res is not None}
    if not gains:
        return ""
    best = max(gains, key=gains.__getitem__)
    if gains[best] <= CLEARLY_WORSE:
        names = dict.fromkeys("a cured share" if x == _CURE else "a spline" for x in gains)
        return f"The fit is not clearly better with {' or '.join(names)}."
    # A spline can imitate a plateau, and a share is the plainer account of one.
    if gains.get(_CURE, 0) > max(CLEARLY_WORSE, gains[best] - CLEARLY_WORSE):
        return (
            "Try a share that never fails (cure=True, or --cure), which fits better by "
            f"{gains[_CURE]:.1f} in AIC."
        )
    return (
        f'Try a spline (dist="spline" with link="{best}", or --dist spline --link {best}), which '
        f"fits better by {gains[best]:.1f} in AIC."
    )
