"""What a table of fits says below its terms: the facts of each fit, and notes on reading it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.rows import LEFT, RIGHT, UNKNOWN
from .._core.shards import InMemory
from .._errors import listing
from .._input.formula.fitted import shortened
from .._parts.protocol import Fitted
from .._report.text.side_by_side import Line
from .._report.text.summary import few_clusters_notes, pooling_notes

Columns = Mapping[str, Sequence[Fitted]]  # by their heads
_MOST_HEADS = 20  # that a note names


def facts(columns: Columns) -> tuple[list[Line], list[str]]:
    """The lines of facts, and a note on any that is left out. One that no fit has gets no line."""
    fits = [each for own in columns.values() for each in own]
    wanted: dict[str, Callable[[Fitted], Any]] = {
        "Observations": lambda x: None if x.data.tally.studies else x.data.tally.nobs,
        "Studies": lambda x: x.data.tally.studies or None,
        "Events": _events,
        "Censored": _censored,
        "Groups": lambda x: x.data.grouping and x.data.grouping.counts[0],
        "Clusters": lambda x: x.n_clusters if x.data.tally.clustered else None,
        "Sampling strata": lambda x: x.data.tally.sampling_strata or None,
        "Family": _family,
    }
    for name in (name for each in fits for name in each.data.penalised):
        wanted[f"Effective df of {shortened(name)}"] = partial(_edf, name)
    notes = []
    if len({"".join(each.data.names.response.split()) for each in fits}) > 1:
        wanted["Response"] = lambda x: x.data.names.response
        notes.append("The fits have different responses, so their estimates may differ in scale.")
    if sum("x1" in each.names and each.data.formula is None for each in fits) > 1:
        notes.append("Columns of arrays have no names, so the fits' terms are matched by position.")
    single = [own[0] for own in columns.values() if len(own) == 1]
    if obstacle := _obstacle_to_aic(single):
        notes += [f"The likelihoods cannot be compared, because {obstacle}."] * (len(single) > 1)
    found = [
        Line(label, [_summarised([fact(each) for each in own]) for own in columns.values()])
        for label, fact in wanted.items()
    ]
    if not obstacle:
        criteria = [own[0].results.aic if len(own) == 1 else "" for own in columns.values()]
        found.append(Line("AIC", criteria))
    return [line for line in found if any(cell != "" for cell in line.cells)], notes


def _summarised(values: list[Any]) -> Any:
    """Of one column's fits: their one value, or else the range of a count or a list of texts."""
    found = list(dict.fromkeys(x for x in values if x is not None))
    if not found or isinstance(found[0], str):
        return "; ".join(found)
    found = [int(x) if x == int(x) else x for x in found]
    return found[0] if len(found) == 1 else f"{min(found):,.12g} to {max(found):,.12g}"


def _edf(name: str, fitted: Fitted) -> str | None:
    found = dict(zip(fitted.data.penalised, fitted.fit.edf, strict=True)).get(name)
    return None if found is None else f"{found:.2f}"


def _family(fitted: Fitted) -> str:
    """Its name, and whatever else tells it from another fit of that name."""
    settings = fitted.settings
    df = len(settings["knots"]) - 1 if "knots" in settings else settings.get("df")
    parts = [fitted.analysis.label]
    parts += [f"{settings['link']} link"] if "link" in settings else []
    parts += [f"{df:g} df"] if df else []
    parts += [f"scale {settings['scale']:.3g}"] if settings.get("scale") else []
    return fitted.traits.titled(", ".join(parts))


def _is_of_measurements(fitted: Fitted) -> bool:
    """Such values, as against times, have no events: they are at a limit, or non-detects."""
    if fitted.data.tally.delays:
        return False
    kinds = fitted.data.tally.kinds
    is_tobit = fitted.data.names.response.startswith("Censored(")
    return bool(is_tobit or fitted.data.tally.rounded or (kinds[LEFT] and not kinds[RIGHT]))


def _events(fitted: Fitted) -> float | None:
    tally = fitted.data.tally
    if tally.studies or _is_of_measurements(fitted):
        return None
    return tally.nobs - tally.kinds[RIGHT] - tally.kinds[UNKNOWN]


def _censored(fitted: Fitted) -> float | None:
    kinds = fitted.data.tally.kinds
    return kinds[LEFT] + kinds[RIGHT] if _is_of_measurements(fitted) else None


def _obstacle_to_aic(fits: Sequence[Fitted]) -> str | None:
    if any(x.data.tally.sampled or x.data.tally.clustered for x in fits):
        return "of sampling weights or clusters"
    if len(fits) < 2:
        return None
    if len({x.fit.model.is_parametric for x in fits}) > 1:
        return "only some of the fits are semiparametric"
    if not all(isinstance(x.data.shards, InMemory) for x in fits):
        return "the rows of a fit are not at hand"
    # A lower bound of 0 is the same as an open end, but only if no fit has mass below 0.
    is_zero_open = all(x.baseline.family.positive for x in fits)
    ours, *others = (_distinct_rows(x, is_zero_open) for x in fits)
    for theirs in others:
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-12, atol=0):
            has_steps = not fits[0].fit.model.is_parametric
            return "the fits are not of the same observations" + " and strata" * has_steps
    return None


def _distinct_rows(fitted: Fitted, is_zero_open: bool) -> Any:
    """The intervals with their truncation and their counts, whatever the order of the rows."""
    rows = fitted.data.observations.rows
    unit = slice(None) if rows.unit is None else rows.unit
    counts = rows.weights_or_ones[unit] * (1 if rows.count is None else rows.count)
    lower, entry = rows.lower, rows.window_ends[0][unit]
    if is_zero_open:
        lower = np.where((lower <= 0) & (rows.upper > 0), -np.inf, lower)
    ends = {"lower": lower, "upper": rows.upper, "entry": entry, "exit": rows.window_ends[1][unit]}
    if rows.widths is not None:
        ends["start"], ends["end"] = rows.widths.T
    if not fitted.fit.model.is_parametric and rows.exog_scale is not None:
        ends["stratum"] = rows.exog_scale.argmax(axis=1)  # Each has its own cells.
    table = pd.DataFrame({**ends, "count": counts})[counts > 0]
    return table.groupby(list(ends), as_index=False).sum().to_numpy()


def cautions(fitted: Fitted) -> list[str]:
    """Those of the summary's notes that say why limits may be too narrow."""
    return [*pooling_notes(fitted.data), *few_clusters_notes(fitted.data, fitted.n_clusters)]


def heads_by_text(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """From pairs of a column's head and something to say of it: each text, with its heads."""
    found: dict[str, dict[str, None]] = {}
    for head, text in pairs:
        found.setdefault(text, {})[head] = None
    return {text: listing(list(heads), _MOST_HEADS) for text, heads in found.items()}


def on_meanings(columns: Columns, ratio: str | None) -> Iterator[str]:
    """What the estimates are, and a warning if a line has estimates of different kinds."""
    pairs = []
    for head, own in columns.items():
        meanings = [_meaning(each, ratio) for each in own]
        for each, meaning in zip(own, meanings, strict=True):
            terms = [x for at, x in enumerate(each.data.names.exog) if at != each.data.constant]
            name = head if len(set(meanings)) == 1 else f"{head} ({listing(terms, 2)})"
            pairs.append((name, meaning))
    heads = heads_by_text(pairs)
    what = "ratios" if ratio else "coefficients"
    if len(heads) > 1:
        parts = (f"those of {own} are {meaning}" for meaning, own in heads.items())
        yield (
            f"The {what} are on different scales, so those in one row cannot be compared: "
            f"{'; '.join(parts)}."
        )
    elif (meaning := next(iter(heads))) != f"{ratio}s":
        yield f"The {what} are {meaning}."
    if crossed := [head for head, own in columns.items() if any(map(_has_interaction, own))]:
        yield (
            f"In {listing(crossed, _MOST_HEADS)}, the effect of a term that is also in an "
            "interaction holds only where the other terms of that are 0, or at their reference."
        )


def _meaning(fitted: Fitted, ratio: str | None) -> str:
    effect, traits = fitted.baseline.effect, fitted.traits
    is_of_link, whose = traits.axis == "link's", traits.whose + traits.beyond
    if ratio:
        name = f"{ratio}s{whose}"
    elif not is_of_link:
        name = f"{'log ratios of' if effect.is_ratio else 'differences in'} the values{whose}"
    elif effect.is_ratio:
        name = f"log {effect.name}s{whose}, with the sign reversed"
    else:
        name = f"differences on the {fitted.settings['link']} link{whose}"
    # A shift of the values is the same within a group as in the population, but no other effect is.
    is_shift = ratio == "time ratio" or not (ratio or is_of_link)
    return name + ", within a group" * (traits.has_dependent_rows and not is_shift)


def _has_interaction(fitted: Fitted) -> bool:
    formula = fitted.data.formula
    return formula is not None and any(len(term.factors) > 1 for term in formula.location.terms)
