"""The same answers under the few other families that are usual for such data."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.rows import LEFT, RIGHT
from ..._errors import collect, listing
from ..._inference.limits.request import Request
from ..._input.observations.checked import Observations
from ..._registry import families
from ..._report.page import words
from ..._report.page.contents import Answers, Effects, Families, Family, Finding
from ..families import attempts
from ..results_parts.estimates import EstimatingResults
from ..wanted import Wanted
from . import effects, methods

_MOST_FINDINGS = 6
_LINES = {"hazard": "Weibull", "odds": "Log-logistic", "normal": "Lognormal"}  # splines of one df


def usual_families(res: EstimatingResults) -> list[str]:
    """All share the fit's range of values, and so can share its checked rows."""
    tally = res._data.tally
    if not res._fit.transform.positive:
        return ["normal", "logistic", "t"]
    are_lifetimes = tally.kinds[RIGHT] > tally.kinds[LEFT] or tally.truncated
    if are_lifetimes or res._data.names.exog_scale:  # the gamma has no scale to vary
        return ["weibull", "lognormal", "loglogistic"]
    return ["lognormal", "gamma", "weibull"]


def _others(res: EstimatingResults, of_answers: bool) -> dict[str, Any]:
    """What makes each from the fit's rows, which hold any cured share too."""
    model = res.model
    if model._has_scale or (of_answers and not any(res._data.shards.map(_has_offset))):  # type: ignore[union-attr]
        classes: list[Any] = [families()[name] for name in usual_families(res)]
        return {words.family(cls._name): cls for cls in classes if cls is not type(model)}
    # A spline's effects and offset mean the same only under its own link.
    own = len(model.knots) - 1
    return {
        f"Spline of {df} df" if df > 1 else _LINES[model.link]: partial(
            type(model), link=model.link, df=df
        )
        for df in sorted({1, max(own - 1, 1), own + 1} - {own})
    }


def gather(
    res: EstimatingResults, wanted: Wanted, answers: Answers, own_effects: Effects | None
) -> Families:
    """The answers are compared, or for want of any the effects."""
    data, label = res._data, words.family(res.model._label)
    if data.shards is None:
        return Families([], ["That needs the data, which were removed from this fit."])
    if res._fit.transform.positive and any(data.shards.map(_has_exact_zero)):
        return Families([], ["The usual ones do not allow a value of exactly 0."])
    own, limits = list(map(words.finding_of, answers.records)), answers.limits
    if not own and own_effects is not None:
        own, limits = own_effects.findings, own_effects.limits
    notes = [f"Only the first {_MOST_FINDINGS} are compared."] * (len(own) > _MOST_FINDINGS)
    own, named = own[:_MOST_FINDINGS], wanted.options.get("method")
    if named == "exact":  # it is for a known scale
        named, wanted = None, replace(wanted, options={**wanted.options, "stopped": None})
    quick = named or methods.for_rivals(res, wanted)
    shown = {each.label for each in own}
    own_methods = {method for method, labels in limits.methods.items() if shown & set(labels)}
    used = set[str]()

    def findings(rival: EstimatingResults) -> list[Finding]:
        def of_effects(request: Request) -> list[Finding]:
            compared = effects.comparisons(res)[0][:_MOST_FINDINGS]
            found, by_method = effects.findings(rival, compared, replace(request, side="two-sided"))
            used.update(by_method)
            return found

        if not answers.records:
            return methods.for_parameters(rival, {**wanted.options, "method": quick}, of_effects)
        method = quick or ("wald" if methods.is_laborious(res) else None)
        records = methods.by_best_method(
            rival, method, lambda x: methods.records_by(rival, wanted, x)
        )
        used.update(record["method"] for record in records[:_MOST_FINDINGS] if record["method"])
        return list(map(words.finding_of, records[:_MOST_FINDINGS]))

    has_aic = not (data.tally.sampled or data.tally.clustered)
    fitted = [Family(label, res.aic if has_aic else np.nan, own)]
    left_out: dict[str, list[str]] = {}
    others = _others(res, bool(answers.records))
    for name, rival, _, reason, _ in attempts(
        others, lambda cls: cls(data).fit(cov_type=res.cov_type)
    ):
        if rival is not None:
            try:
                with collect() as doubts:
                    fitted.append(Family(name, rival.aic if has_aic else np.nan, findings(rival)))
                notes += [f"{name}: {words.without_advice(each)}" for each in doubts]
            except ValueError as error:
                reason = str(error)
        if reason:
            left_out.setdefault(words.sentences(reason)[0], []).append(words.in_sentence(name))
    notes += [f"Left out: {listing(names)}. {reason}" for reason, names in left_out.items()]
    if len(fitted) > 1:
        if res.model._settings["scale"] is not None:
            notes.append("The other families estimate their scale, which is fixed in this one.")
        if data.names.exog_cure:
            notes.append("Each family allows for a cured share.")
        if not has_aic:
            notes.append("With sampling weights or clusters, the likelihood cannot rank them.")
        if used and used != own_methods:
            how = " or ".join(words.method_name(x) for x in sorted(used))
            notes.append(f"Limits under other families are from {how}.")
    return Families(fitted, notes, limits.side, not answers.records)


def _has_offset(observations: Observations) -> bool:
    return observations.rows.offset is not None


def _has_exact_zero(observations: Observations) -> bool:
    return bool((observations.rows.upper == 0).any())
