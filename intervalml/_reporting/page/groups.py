"""The variation between groups, of a fit with random effects."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ..._inference.limits.request import Request
from ..._input.fitted_rows import FittedRows
from ..._parts import mixed
from ..._parts.protocol import Fitted
from ..._report.page import words
from ..._report.page.contents import Finding, Limits, Picture, Section
from ..._report.page.groups import Variation, section
from ..._report.page.pictures import picture
from ..._report.questions import Questions
from ..._report.text.estimate_tables import by_method, covariates_label, groups_label
from . import methods


def gather(fitted: Fitted, questions: Questions) -> Section:
    request = methods.for_parameters(fitted, questions.options, partial(replace, side="two-sided"))
    frames = [fitted.results.variance_components(**vars(request))]
    notes = []
    try:
        frame, where = _shares(fitted, request)
        shares = _findings(frame)
        frames.append(frame.rename(index="icc({})".format))
    except ValueError as error:
        shares, where = [], ""
        notes.append(f"The share between groups is not given. {words.without_advice(str(error))}")
    components = _findings(frames[0])
    used = pd.concat([each["method"] for each in frames])
    limits = Limits(request.alpha, request.side, by_method(used.index, used))
    if fitted.data.shards is not None:
        named = questions.options.get("method")
        notes += dict.fromkeys(
            x for each in limits.methods for x in methods.caveats(fitted, named, each)
        )
    if fitted.traits.whose:
        notes.insert(0, f"All of this is about the values{fitted.traits.whose}.")
    variation = Variation(
        mixed.need_grouping(fitted.data),
        *mixed.effects_test(fitted),
        components,
        shares,
        where,
        fitted.traits.axis,
        fitted.traits.whose,
        fitted.results.cov_type != "nonrobust",
        limits,
        notes,
        _pictures(fitted, components, request.alpha),
    )
    return section(variation)


def _findings(frame: pd.DataFrame) -> list[Finding]:
    return [Finding(*row) for row in frame[["estimate", "lower", "upper"]].itertuples(name=None)]


def _shares(fitted: Fitted, request: Request) -> tuple[pd.DataFrame, str]:
    """The icc, and the typical covariates that it is given at if it depends on any."""
    if not mixed.icc_varies(fitted.data):
        return fitted.results.icc(**vars(request)), ""
    if fitted.data.extras:
        raise ValueError("It varies from row to row.")
    rows = FittedRows.of(fitted.data)
    typical = {name: rows.typical(name) for name in rows.columns}
    frame = fitted.results.icc(pd.DataFrame([typical]), **vars(request))
    return frame.droplevel(0), covariates_label(typical)


def _pictures(fitted: Fitted, components: list[Finding], alpha: float) -> list[Picture]:
    if fitted.data.shards is None:
        return [
            Picture("The groups are not plotted, as the data were removed from this fit.", None)
        ]
    grouping = mixed.need_grouping(fitted.data)
    found = []

    def draw(term: str, label: str, ax: Any) -> None:
        fitted.results.plot_random_effects(term, alpha=alpha, ax=ax)
        ax.set_xlabel(fitted.traits.on_axis(label))

    for at, term in enumerate(fitted.results.random_effects):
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
