"""Steps from each released format to the next.

To change the format: raise `VERSION`, add a step to `_STEPS`, and add a fixture to the tests.
"""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
import patsy

from .._input.expressions.binding import Scope
from .._input.expressions.expression import Expression
from .._input.expressions.tokens import Token
from .._input.expressions.translation import Translation
from .._input.tables.table import Table
from . import meanings_of_3
from .records import State, decode, encode, thaw

VERSION = 4


def upgrade(state: State) -> State:
    """The state in the current format."""
    if state["version"] > VERSION:
        raise ValueError(
            f"This fit was saved in format {state['version']}, and this release reads formats up "
            f"to {VERSION}. Upgrade intervalml."
        )
    for version in range(state["version"], VERSION):
        state = _STEPS[version](state)
    return state


def _each_record(value: Any, change: Callable[[str, State], State]) -> Any:
    """The state with ``change(tag, content)`` as each record's content."""
    if isinstance(value, list):
        return [_each_record(each, change) for each in value]
    if isinstance(value, dict):
        return {key: _each_record(each, change) for key, each in value.items()}
    if not (isinstance(value, tuple) and len(value) == 2 and value[0] != "object"):
        return value
    tag, content = value
    content = content if tag == "expression" else _each_record(content, change)
    return tag, change(tag, content) if isinstance(content, dict) else content


_NEW_IN_2: dict[str, State] = {
    "data": {"warnings": encode(()), "spelt": None},
    "design": {"left_out": []},
    "part": {"kept": None},
    "sample": {"covariates": None, "rounded": None},
    "solution": {"gains": None},
    "tally": {"rounded": None},
    "term": {"cells": None},
}


def _from_1(state: State) -> State:
    def change(tag: str, content: State) -> State:
        if tag == "expression":
            return encode(_expression_of_1(content))[1]
        return {**_NEW_IN_2.get(tag, {}), **content}

    if "other" in state:  # its fits are states of their own
        return {**state, "arguments": ("object", state["arguments"])}
    if state["family"] == "gamma":  # its scale was only nominal
        state = {**state, "settings": {"scale": None}}
    return _each_record(state, change)


# Format 1 kept an expression's text, and gave these their meaning in Python and patsy, not R's.
_MEANINGS_IN_1: dict[Any, tuple[str, Any]] = {
    ast.BitAnd: ("_and_", operator.and_),
    ast.BitOr: ("_or_", operator.or_),
    ast.USub: ("_minus_", operator.neg),
    "as.numeric": ("_number_", pd.to_numeric),
    "bs": ("_bs_", patsy.bs),
    "scale": ("_scale_", patsy.standardize),
}


class _PythonPrecedence(Translation):
    def condition(self, tokens: Sequence[Token]) -> str:
        return self.join(tokens)


def _expression_of_1(state: State) -> Expression:
    columns, text = decode(state["columns"]), state["text"]
    if state["is_column"]:
        return Expression.of_column(columns[0])
    captured = {name: thaw(name, *frozen) for name, frozen in state["captured"].items()}
    names = {**dict(_MEANINGS_IN_1.values()), **captured}
    scope = Scope(Table.of(pd.DataFrame(columns=columns)), names)
    translation = _PythonPrecedence(text, scope)

    def call(key: Any, arguments: list[ast.expr], keywords: Any = ()) -> ast.expr:
        return ast.Call(ast.Name(_MEANINGS_IN_1[key][0], ast.Load()), arguments, list(keywords))

    class Meanings(ast.NodeTransformer):
        def generic_visit(self, node: Any) -> Any:
            super().generic_visit(node)
            sign = type(getattr(node, "op", None))
            if sign in _MEANINGS_IN_1:
                return call(sign, [node.operand] if sign is ast.USub else [node.left, node.right])
            name = getattr(getattr(node, "func", None), "id", "")
            name = translation.aliases.get(name, name)
            if name not in _MEANINGS_IN_1 or name in captured:
                return node
            found = call(name, node.args, node.keywords)
            return (
                ast.BinOp(found, ast.Mult(), ast.Constant(1.0)) if name == "as.numeric" else found
            )

    expression = scope.bind(text, Meanings().visit(translation.tree), translation.aliases)
    expression.pooled = state["pooled"]
    for transform, learnt in zip(expression.transforms, state["transforms"], strict=False):
        vars(transform).update(decode(learnt))
    return expression


_NEW_IN_3: dict[str, State] = {
    "data": {"grouping": None},
    "formula": {"slope": None, "groups": encode(()), "cure": None},
    "names": {"exog_cure": []},
    "rows": {"groups": None, "slope": None, "exog_cure": None},
}


def _from_2(state: State) -> State:
    """It had no random effects, cured share or spline."""
    if "results" in state:
        state = {**state, "results": {**state["results"], "llf_without_effects": None}}
    return _each_record(state, lambda tag, content: {**_NEW_IN_3.get(tag, {}), **content})


_CLUSTERS_IN_3 = re.compile(r"The standard errors rest on (\d+) clusters\.")


def _from_3(state: State) -> State:
    """It had no notes, and some of R's functions had other meanings.

    A fit without rows might end its warnings with its number of clusters.
    """
    if "results" in state:
        warnings = state["results"]["warnings"]
        count = _CLUSTERS_IN_3.fullmatch(warnings[-1]) if warnings else None
        added = {"warnings": warnings[:-1], "n_clusters": int(count[1])} if count else {}
        state = {**state, "results": {**state["results"], "n_clusters": None, **added}}

    def change(tag: str, content: State) -> State:
        if tag == "data":
            return {**content, "notes": encode(())}
        return meanings_of_3.upgraded(tag, content)

    return _each_record(state, change)


_STEPS: dict[int, Callable[[State], State]] = {1: _from_1, 2: _from_2, 3: _from_3}
