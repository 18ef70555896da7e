"""The variation between groups, of a fit with random effects."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ..._inference.limits.request import Request
from ..._input.fitted_rows import FittedRows
from ..._report.page import words
from ..._report.page.contents import Finding, Limits, Picture, Variation
from ..._report.page.pictures import picture
from ..._report.text.estimate_tables import by_method, covariates_label, groups_label
from ..results_parts.estimates import EstimatingResults
from ..results_parts.groups import GroupedResults
from ..wanted import Wanted
from . import methods


def gather(res: EstimatingResults, wanted: Wanted) -> Variation | None:
    if res._data.grouping is None:
        return None
    assert isinstance(res, GroupedResults)
    request = methods.for_parameters(res, wanted.options, partial(replace, side="two-sided"))
    frames, notes = [res.variance_components(**vars(request))], []
    try:
        frame, where = _shares(res, request)
        shares = _findings(frame)
        frames.append(frame.rename(index="icc({})".format))
    except ValueError as error:
        shares, where = [], ""
        notes.append(f"The share between groups is not given. {words.without_advice(str(error))}")
    components, used = _findings(frames[0]), pd.concat([each["method"] for each in frames])
    limits = Limits(request.alpha, request.side, by_method(used.index, used))
    if res._data.shards is not None:
        named = wanted.options.get("method")
        notes += dict.fromkeys(
            x for each in limits.methods for x in methods.caveats(res, named, each)
        )
    is_log, pictures = res._fit.transform.positive, _pictures(res, components, request.alpha)
    return Variation(components, shares, where, is_log, limits, notes, pictures)


def _findings(frame: pd.DataFrame) -> list[Finding]:
    return [Finding(*row) for row in frame[["estimate", "lower", "upper"]].itertuples(name=None)]


def _shares(res: GroupedResults, request: Request) -> tuple[pd.DataFrame, str]:
    """At typical covariates, if they matter."""
    if not res._icc_varies:
        return res.icc(**vars(request)), ""
    if res._data.extras:
        raise ValueError("It varies from row to row.")
    fitted = FittedRows.of(res._data)
    typical = {name: fitted.typical(name) for name in fitted.columns}
    frame = res.icc(pd.DataFrame([typical]), **vars(request))
    return frame.droplevel(0), covariates_label(typical)


def _pictures(res: GroupedResults, components: list[Finding], alpha: float) -> list[Picture]:
    if res._data.shards is None:
        return [
            Picture("The groups are not plotted, as the data were removed from this fit.", None)
        ]
    grouping, found = res._need_grouping(), []

    def draw(term: str, label: str, ax: Any) -> None:
        res.plot_random_effects(term, alpha=alpha, ax=ax)
        ax.set_xlabel(label + ", on the log scale" * res._fit.transform.positive)

    for at, term in enumerate(res.random_effects):
        is_slope = at == 1 and grouping.slope is not None
        what = f"slope of {grouping.slope}" if is_slope else "level"
        name = groups_label(grouping.names[0 if is_slope else at], "group")
        among = f" in its {grouping.names[0]}" * (at == 1 and not is_slope)
        among += f" where {grouping.slope} is 0" * (at == 0 and grouping.slope is not None)
        if components[at].estimate == 0:
            same = f"Every {name} has the same fitted {what} as the typical one{among}"
            found.append(Picture(f"{same}: there is no plot.", None))
            continue
        caption = (
            f"How far the {what} {'in' if is_slope else 'of'} each {name} lies from the typical "
            f"one{among}, with {100 * (1 - alpha):g}% limits. Few data pull a group towards 0."
        )
        label = f"Difference in {'slope' if is_slope else 'level'}"
        found.append(picture("The plot of the groups", caption, partial(draw, term, label)))
    return found
