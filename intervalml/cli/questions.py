"""The questions that flags ask of a fit, and the covariates that they are asked at."""

from __future__ import annotations

import argparse
import itertools
import re
from dataclasses import replace
from typing import Any

import pandas as pd

from .._errors import suggest
from .._input.model_data import ModelData
from .._input.tables.table import Table
from .._parts.cured import share_columns
from .._report.questions import FromData, FromLevels, Questions
from .._report.text.estimate_tables import covariates_label
from .messages import with_flags

_MOST_LEVELS = 50


def read(arguments: argparse.Namespace, data: pd.DataFrame) -> Questions:
    """Its ``exog`` is a function of the fit, if the answers need one."""
    limits = {name: getattr(arguments, name) for name in ("alpha", "side", "method")}
    limits.update({"stopped": arguments.stopped} if arguments.stopped else {})
    versus = _stated("--versus", arguments.versus, list(data), data) or None
    if any(len(values) > 1 for values in (versus or {}).values()):
        raise ValueError("--versus takes one value for each covariate. Repeat --at instead.")
    try:
        questions = Questions(
            **{**Questions.take(dict(vars(arguments))), "versus": versus}, options=limits
        )
    except ValueError as error:
        raise ValueError(re.sub(r"(\w+)=", r"--\1", with_flags(str(error)))) from None
    if arguments.at and not questions.needs_rows:
        raise ValueError("--at goes with an estimate, such as --quantile, --cdf or --mean.")
    if arguments.level and not (questions.needs_rows or arguments.margins or arguments.report):
        raise ValueError("--level goes with an estimate, such as --quantile, --cdf or --mean.")
    uses_whom = questions.needs_rows and not questions.is_only_of_share
    if arguments.susceptible and not (uses_whom or arguments.margins or arguments.report):
        raise ValueError("--susceptible goes with an estimate, such as --quantile or --mean.")
    if not questions.needs_rows:
        return questions
    if questions.is_only_of_share and not questions.average:
        return replace(questions, exog=FromData(lambda fitted: _for_share(arguments, fitted, data)))
    needed = list(versus or {}) if questions.average else None
    return replace(
        questions, exog=FromLevels(lambda fitted: _grid(arguments, fitted, data, needed))
    )


def _for_share(
    arguments: argparse.Namespace, fitted: ModelData, data: pd.DataFrame
) -> pd.DataFrame | None:
    """Covariates that the cured share does not depend on need no stating: any row's will do."""
    assert fitted.formula is not None
    if arguments.versus:
        return _grid(arguments, fitted, data, None)
    grid = _grid(arguments, fitted, data, share_columns(fitted))
    if grid is None:
        return None
    first = data.loc[fitted.observations.index[0]]
    return grid.assign(**{x: first[x] for x in fitted.formula.columns if x not in grid})


def _stated(
    flag: str, settings: list[str], columns: list[Any], data: pd.DataFrame
) -> dict[Any, list[Any]]:
    stated: dict[Any, list[Any]] = {}
    for setting in settings:
        name = next((x for x in columns if setting.startswith(f"{x}=")), None)
        if name is None:
            hint = suggest(setting.partition("=")[0], columns)
            raise ValueError(f"{flag} takes COL=VALUE for a covariate, not {setting!r}. {hint}")
        text = setting[len(str(name)) + 1 :].strip()
        stated.setdefault(name, []).append(_typed(flag, text, data[name]))
    return stated


def _typed(flag: str, text: str, column: pd.Series) -> Any:
    if column.dtype.kind == "b":
        return {"true": True, "false": False}.get(text.lower(), text)
    if column.dtype.kind not in "iuf":
        return text
    return Table(None, pd.Index([flag])).numbers(pd.Series([text]), str(column.name)).item()


def _grid(
    arguments: argparse.Namespace, fitted: ModelData, data: pd.DataFrame, needed: list[Any] | None
) -> pd.DataFrame | None:
    """Every combination of the stated values, and of the other needed levels and groups."""
    assert fitted.formula is not None
    formula = fitted.formula
    groups = [x for x in fitted.columns_at("group") if x not in formula.columns]
    stated = _stated("--at", arguments.at, [*formula.columns, *groups], data)
    if arguments.level != "group" and set(groups) & set(stated):
        raise ValueError("--at names a group, so add --level group.")
    numeric = {
        x
        for key, each in formula.variables.items()
        if each.levels is None
        for x in formula.expressions[key.text].columns.values()
    }
    for name in formula.columns if needed is None else needed:
        if name not in stated:
            values = data[name].loc[fitted.observations.index]
            stated[name] = values.drop_duplicates().sort_values().tolist()
            if name in numeric or len(stated[name]) > _MOST_LEVELS:
                raise ValueError(
                    f"The estimates depend on {name}. Say where, with --at {name}=VALUE."
                )
    rows = [dict(zip(stated, x, strict=True)) for x in itertools.product(*stated.values())]
    if arguments.level == "group" and set(groups) - set(stated):
        columns = list(dict.fromkeys(x for each in formula.groups for x in each.columns.values()))
        rows = _in_each_group(rows, data[columns].loc[fitted.observations.index])
    return pd.DataFrame(rows) if rows[0] else None


def _in_each_group(rows: list[dict[Any, Any]], labels: pd.DataFrame) -> list[dict[Any, Any]]:
    """Each row in every fitted group that agrees with it, as the casks of its batch do."""
    groups, found = labels.drop_duplicates().sort_values(list(labels)).to_dict("records"), []
    for row in rows:
        named = {name: row[name] for name in labels if name in row}
        own = [{**row, **group} for group in groups if named.items() <= group.items()]
        if not own:
            raise ValueError(f"No group that was fitted has {covariates_label(named)}.")
        found += own
    return found
