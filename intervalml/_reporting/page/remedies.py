"""Whether a cured share or a spline would mend a family that fails its tests of fit."""

from __future__ import annotations

from functools import partial

from ..._choices import LINKS
from ..._input.model_data import ModelData
from ..._parts import cured
from ..._parts.protocol import Fitted, Maker
from ..._registry import families
from ..._report.page.words import CLEARLY_WORSE
from ..attempts import attempts
from . import methods

_CURE = "cure"


def advice(fitted: Fitted) -> str:
    """Fit each remedy that applies, with the model's other parts, and advise the best one."""
    if not fitted.baseline.can_be_mended:
        return ""
    data = fitted.data
    with_a_share = cured.with_a_share(fitted.data)
    models: dict[str, tuple[Maker, ModelData]] = {}
    if with_a_share is not None:
        models[_CURE] = fitted.maker, with_a_share
    if fitted.fit.transform.positive and data.observations.rows.offset is None:
        links = LINKS[:1] if methods.is_laborious(fitted) else LINKS
        models |= {link: (partial(families()["spline"], link=link), data) for link in links}
    tried = attempts(models, lambda model: fitted.refit(model[0], model[1], "nonrobust"))
    gains = {x.name: fitted.results.aic - x.fitted.results.aic for x in tried if x.fitted}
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
