"""A call's formula, subset and options, as terms and a table from which rows can be read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .expressions.binding import Scope
from .expressions.expression import Expression
from .formula import subsets, suspect_columns, variables
from .formula.random_terms import RandomTerms
from .formula.terms import Terms, parse_formula
from .observations import sampling
from .observations.options import Options
from .tables.table import Table


class Call(NamedTuple):
    """A call that is read once, so that many parts of its table can each be fitted."""

    terms: Terms
    table: Table
    options: Options  # lined up with the table, so that they can be taken with its rows
    settings: dict[str, Any]  # the model's other keywords
    # What the whole column shows of its coding holds in parts that are too small to show it.
    evidence: set[Any]


def read_call(text: str, data: Any, keywords: Mapping[str, Any], names: Mapping[str, Any]) -> Call:
    """``keywords`` are those of ``from_formula``, but for ``eval_env``, which gave the names."""
    rest = dict(keywords)
    scope = Scope(table_of(data, rest.pop("subset", None), names), names, data)
    scale_formula = rest.pop("scale_formula", None)
    options, others = Options.split(rest)
    terms, table, options = read_terms(text, scale_formula, scope, options)
    others.update(settings(terms))
    evidence = terms.response.survey(table.whole())
    return Call(terms, table, options.by_position(table), others, evidence)


def table_of(data: Any, subset: Any, names: Mapping[str, Any]) -> Table:
    subset, table = subsets.parse_subset(subset, Table.of(data), names, data)
    return subsets.chosen_rows(table, subset)


def settings(terms: Terms) -> dict[str, Any]:
    """Take the scale out of ``Range()``, which accepts it as ``from_range`` does."""
    scale = terms.response.arguments.pop("scale", None)
    return {} if scale is None else {"scale": scale.constant()}


def read_terms(
    text: str, scale_formula: str | None, scope: Scope, options: Options
) -> tuple[Terms, Table, Options]:
    """Parse a formula, and add the caller's variables that it uses to the table.

    An option that names a column joins the formula, and so applies to new data.
    """
    terms, table = parse_formula(text, scale_formula, scope, options.cure_formula), scope.table
    if terms.cure is not None:
        if options.cure is False:
            raise ValueError("cure=False contradicts cure_formula. Leave one out.")
        options = replace(options, cure=True, cure_formula=None)
    if (terms.scale is not None) + bool(terms.strata) + (options.exog_scale is not None) > 1:
        raise ValueError("Use only one of strata(), scale_formula and exog_scale.")
    if options.cluster is not None:
        if terms.cluster:
            raise ValueError("The formula has a cluster() term already.")
        terms.cluster = [_as_term(options.cluster, "cluster", terms, scope)]
        options = replace(options, cluster=None)
    if options.groups is not None:
        if terms.random is not None:
            raise ValueError("The formula has random effects already. Leave groups= out.")
        terms.random = RandomTerms([_as_term(options.groups, "groups", terms, scope)], 1, None)
        options = replace(options, groups=None)
    for option in "offset", "exog_scale":
        name = getattr(options, option)
        if isinstance(name, str):
            table.column(name)
            terms.expressions.setdefault(name, Expression.of_column(name))
            if option == "offset":
                terms.offset.append(name)
                options = replace(options, offset=None)
            else:
                terms.scale = {0: (), 1: (name,)}
                options = replace(options, exog_scale=None)
    if "units" not in terms.response.arguments:
        terms.unit_columns = suspect_columns.unit_columns(scope.columns, terms.columns)
    clusters = [partial(_codes_of, terms.expressions[name]) for name in terms.cluster]
    table = sampling.with_design(table.with_outside(scope.outside), options, *clusters)
    return terms, table, options


def _codes_of(expression: Expression, table: Table) -> Array:
    codes = variables.read_column(expression.learnt_from(table), table, as_factor=True).values
    return np.where(codes < 0, np.nan, codes)


def _as_term(labels: Any, option: str, terms: Terms, scope: Scope) -> str:
    """The expression for an option that is a column's name, or labels of its own."""
    name = labels if isinstance(labels, str) else f"{option}="
    if not isinstance(labels, str):
        scope.outside[name] = scope.table.spread(labels, option)
    terms.expressions[name] = Expression.of_column(name)
    return name
