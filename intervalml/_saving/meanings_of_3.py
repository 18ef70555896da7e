"""Expressions of formats 2 and 3, rewritten so that they still give what they gave.

Some of R's functions then gave another answer than R's. A saved fit's coefficients belong to that
answer, so it keeps it. A fit that is saved again names the functions here, so none may be renamed.
"""

from __future__ import annotations

import ast
import re
import string
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._input.expressions.calls import dates
from .._input.expressions.factors import label
from .._input.expressions.operators import as_amounts, kind, numbers
from .._input.tables.columns import plain
from .records import State, freeze

_DAYS = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}
_POSIX_CLASSES = {
    **{"digit": "0-9", "upper": "A-Z", "lower": "a-z", "alpha": "A-Za-z", "alnum": "A-Za-z0-9"},
    **{"space": r"\s", "blank": r" \t", "punct": re.escape(string.punctuation)},
}
_FACTORS = {
    **dict.fromkeys(["factor", "as_factor", "ordered", "as_ordered"], "x levels ordered"),
    "C": "data contrast levels",
    "relevel": "x ref",
    "droplevels": "value",
}


def upgraded(tag: str, content: State) -> State:
    """A record's content in format 4."""
    if tag != "expression":
        return content
    rewriter = _Rewriter(content)
    code = rewriter.code(content["code"])
    summaries = {rewriter.code(key): value for key, value in content["summaries"].items()}
    return {
        **content,
        "code": code,
        "summaries": summaries,
        "objects": rewriter.objects,
        "transforms": rewriter.transforms,
    }


class _Rewriter(ast.NodeTransformer):
    def __init__(self, expression: State) -> None:
        self.columns = expression["columns"]
        self.summaries = expression["summaries"]
        self.objects = dict(expression["objects"])
        self.transforms = list(expression["transforms"])

    def code(self, code: str) -> str:
        return ast.unparse(self._with_levels(ast.parse(code, mode="eval").body))

    def _with_levels(self, node: Any) -> Any:
        """A whole term, or a transform's argument. A factor is coded as it was saved."""
        if _name(node) in ("I", "as_vector"):
            return _own("I", self._with_levels(_arguments(node, "x")["x"]))
        if _name(node) not in _FACTORS:
            return self.visit(node)
        given = _arguments(node, _FACTORS[_name(node)])
        data = self._with_levels(given[_FACTORS[_name(node)].split()[0]])
        levels = {"levels": self.visit(given["levels"])} if "levels" in given else {}
        return _own("C", data, **levels)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """A factor had an order only if it was an ordered column. Others compared as text."""
        is_of_order = any(not isinstance(sign, ast.Eq | ast.NotEq) for sign in node.ops)

        def side(each: ast.expr) -> ast.expr:
            may_be_factor = is_of_order and self._has_rows(each) and not isinstance(each, ast.BinOp)
            return self._kept(labels, self.visit(each)) if may_be_factor else self.visit(each)

        node.left = side(node.left)
        node.comparators = [side(each) for each in node.comparators]
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = _name(node)
        if name in _FACTORS:  # to any other function, a factor was its values
            return self.visit(_arguments(node, _FACTORS[name])[_FACTORS[name].split()[0]])
        if self._tag(node) is not None:
            return self._transform(node)
        has_rows = self._has_rows(node)
        self.generic_visit(node)
        if name in _REPLACED and not (name == "c" and _are_alike(node.args)):
            found = self._kept(_REPLACED[name], *node.args)
            found.keywords = node.keywords
            return found
        if name == "ifelse" and has_rows:
            where = ast.Attribute(ast.Name("_own_np", ast.Load()), "where", ast.Load())
            return ast.Call(where, list(_arguments(node, "test yes no").values()), [])
        return self._respelt(name, node)

    def _respelt(self, name: str, node: ast.Call) -> ast.expr:
        """A call of one of today's functions that gives what this one gave."""
        if name in ("paste", "paste0", "nchar", "tolower", "toupper"):
            node.args = [self._kept(text, each) for each in node.args]
            is_paste = name == "paste0" and bool(node.keywords)
            node.func = _own("paste").func if is_paste else node.func
        elif name == "log" and "base" in (given := _arguments(node, "x base")):
            if ast.unparse(given["base"]) not in ("None", "_own_NULL"):
                return ast.BinOp(_own("log", given["x"]), ast.Div(), _own("log", given["base"]))
        elif name == "difftime":
            given = _arguments(node, "time1 time2 units")
            days = _own("difftime", given["time1"], given["time2"], units=ast.Constant("days"))
            if "units" in given:
                return ast.BinOp(days, ast.Div(), self._kept(days_in, given["units"]))
            return days
        elif name == "grepl":
            given = _arguments(node, "pattern x ignore_case fixed")
            x = self._kept(text, given.pop("x"))
            found = self._kept(pattern_of, **given)
            return _own("grepl", found, x, perl=ast.Constant(True))
        elif name in ("as_vector", "plogis", "qlogis", "pnorm", "qnorm", "xor"):
            given = _arguments(node, "a b" if name == "xor" else "x")
            return _own("I" if name == "as_vector" else name, *given.values())
        return node

    def _transform(self, node: ast.Call) -> ast.Call:
        tag, has_rows = self._tag(node), self._has_rows(node)
        node.args = [self._with_levels(each) for each in node.args]
        for each in node.keywords:
            each.value = self._with_levels(each.value)
        if not has_rows:  # each transform gave its argument as a number
            self.transforms[_number(node)] = ("as.numeric", {"levels": []})
            return ast.Call(node.func, node.args[:1], [])
        if tag == "as.numeric" and "units" in (given := _arguments(node, "x units")):
            has_levels = self.transforms[_number(node)][1]["levels"]
            return ast.Call(
                node.func, [given["x"] if has_levels else self._kept(amount, **given)], []
            )
        if tag == "labelled factor":
            node.keywords.append(ast.keyword("ordered", ast.Constant(False)))
        return node

    def _tag(self, node: Any) -> str | None:
        """That of one of our transforms. Those of patsy have none."""
        if not getattr(getattr(node, "func", None), "id", "").startswith("_transform"):
            return None
        saved = self.transforms[_number(node)]
        return saved[0] if isinstance(saved, tuple) else None

    def _has_rows(self, node: ast.AST) -> bool:
        if isinstance(node, ast.Name):
            return node.id in self.columns
        if isinstance(node, ast.expr) and ast.unparse(node) in self.summaries:
            return False
        return any(map(self._has_rows, ast.iter_child_nodes(node)))

    def _kept(self, function: Any, *arguments: ast.expr, **keywords: ast.expr) -> ast.Call:
        """A call of a function of this module."""
        name = f"_{function.__name__}_of_3_"
        self.objects[name] = freeze(name, function)
        return _call(name, arguments, keywords)


def _name(node: Any) -> str:
    """That of one of our functions, if the node is a call of one."""
    name = getattr(getattr(node, "func", None), "id", "")
    return name.removeprefix("_own_") if name.startswith("_own_") else ""


def _number(node: Any) -> int:
    return int(node.func.id.removeprefix("_transform").rstrip("_"))


def _arguments(node: ast.Call, names: str) -> dict[str, ast.expr]:
    """Those that a call gives, by the names that they had and in that order."""
    given = dict(zip(names.split(), node.args, strict=False))
    given.update({str(each.arg): each.value for each in node.keywords})
    return {name: given[name] for name in names.split() if name in given}


def _call(name: str, arguments: Any, keywords: dict[str, ast.expr]) -> ast.Call:
    named = [ast.keyword(key, value) for key, value in keywords.items()]
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), named)


def _own(name: str, *arguments: ast.expr, **keywords: ast.expr) -> ast.Call:
    return _call(f"_own_{name}", arguments, keywords)


def _are_alike(values: list[ast.expr]) -> bool:
    """Whether they are all written out, as numbers or as text."""
    types = {type(getattr(getattr(each, "operand", each), "value", None)) for each in values}
    return types <= {int, float} or types == {str}


def labels(x: Any) -> Any:
    return plain(x.astype(object)) if kind(x) == "category" and not x.dtype.ordered else x


def text(x: Any) -> Any:
    """It wrote -0 with its sign, and a duration as pandas does."""
    return pd.Series(x).astype(object).map(label, na_action="ignore") if np.ndim(x) else label(x)


def part_of_text(x: Any, start: int, stop: int) -> Any:
    return text(x).map(lambda cell: cell[max(start, 1) - 1 : stop], na_action="ignore")


def trimmed(x: Any, characters: str | None = None) -> Any:
    return text(x).map(lambda cell: cell.strip(characters), na_action="ignore")


def pattern_of(pattern: str, ignore_case: bool = False, fixed: bool = False) -> str:
    for name, characters in _POSIX_CLASSES.items():
        pattern = pattern if fixed else pattern.replace(f"[:{name}:]", characters)
    pattern = re.escape(pattern) if fixed else pattern.replace("[:", r"[\:")
    flags = re.match(r"(\(\?[a-z]+\))*", pattern)
    start = flags.end() if flags else 0
    return f"{pattern[:start]}(?u{'i' * bool(ignore_case)}:{pattern[start:]})"


def significant(x: Any, digits: int = 6) -> Any:
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"), [float])(numbers(x))


def combined(*values: Any) -> Any:
    """It left values of different types as they were."""
    items = [item for value in values for item in (value if np.ndim(value) else [value])]
    return np.array(items) if all(kind(item) == "number" for item in items) else items


def sequence(start: float, to: float | None = None, by: float | None = None) -> Any:
    """Rounding could take its last value past the end."""
    start, to = (1, start) if to is None else (start, to)
    by = (1 if to >= start else -1) if by is None else by
    return start + by * np.arange(int(np.trunc((to - start) / by + 1e-10) + 1))


def date(x: Any, format: str | None = None, origin: str | None = None) -> Any:
    """A time in a zone kept that zone."""
    if getattr(getattr(x, "dtype", x), "tz", None) is None:
        return dates.as_date(x, format, origin)
    return x.dt.normalize() if np.ndim(x) else x.normalize()


def days_in(units: str) -> float:
    return next(days for name, days in _DAYS.items() if name.startswith(units))


def amount(x: Any, units: str) -> Any:
    """Any number was taken for days."""
    return as_amounts(x) if kind(x) == "date" else numbers(x) / _DAYS[units]


_REPLACED: dict[str, Callable[..., Any]] = {
    "as_character": text,
    "substr": part_of_text,
    "trimws": trimmed,
    "signif": significant,
    "c": combined,
    "seq": sequence,
    "as_Date": date,
}
