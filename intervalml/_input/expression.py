"""One Python expression from a formula, evaluated on a table's columns."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy.builtins

from .._core.laws import Array
from .._errors import DataError, suggest
from . import spelling
from .table import Table


class Levels(NamedTuple):
    """Values that are to be a factor."""

    data: Any
    contrast: Any = None
    levels: Any = None


def _categorical(data: Any, contrast: Any = None, levels: Any = None) -> Levels:
    if isinstance(data, Levels):
        return Levels(data.data, contrast, data.levels if levels is None else levels)
    return Levels(data, contrast, levels)


def _factor(x: Any, levels: Any = None) -> Levels:
    return _categorical(x, levels=levels)


def _as_numeric(x: Any) -> Any:
    return pd.to_numeric(x) * 1.0


def _log(x: Any, base: float = np.e) -> Any:
    return np.log(x) / np.log(base)


def _as_operand(x: Any, power: bool) -> Any:
    """As in R: truths add up as numbers, and a power of integers cannot overflow."""
    kind = getattr(getattr(x, "dtype", None), "kind", "")
    return x * 1.0 if power and kind in ("i", "u") else x * 1 if kind == "b" else x


def _combine(*values: Any) -> list[Any]:
    return list(values)


# These win over the caller's names, among which `log` is often a logger and `C` a matrix.
_FUNCTIONS: dict[str, Any] = {
    "C": _categorical,
    "I": patsy.builtins.I,
    "factor": _factor,
    "as.factor": _factor,
    "as.numeric": _as_numeric,
    "c": _combine,
    "log": _log,
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "sqrt")},
}
_FALLBACKS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{"np": np, "pd": pd, "TRUE": True, "FALSE": False, "Inf": np.inf, "NA": np.nan, "pi": np.pi},
}
_INSTEAD = {
    "poly": "Write the powers out, as in x + I(x**2), or use bs(x, df=3).",
    "ns": "Use cr(x, df=3, constraints='center').",
    "cut": "Use pd.cut(x, [0, 10, 20]).",
    "ifelse": "Use np.where(test, yes, no).",
    "relevel": "Use C(x, Treatment('level')).",
}
_HANDLES_MISSING = ("fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num")


class Unsaved(NamedTuple):
    """Stands for an object of the caller's that could not go into a saved fit."""

    name: str


class Expression:
    """``names`` holds the caller's objects. Only those that the text uses are kept."""

    def __init__(self, text: str, columns: Collection[Any], names: Mapping[str, Any]) -> None:
        self.text = text
        self.columns: dict[str, Any] = {}  # the identifier of each column that is used
        self.captured: dict[str, Any] = {}
        self.transforms: list[Any] = []  # patsy's stateful transforms, the innermost first
        self.pooled = False  # a row's value depends on other rows, so new rows cannot be coded
        self._scope: dict[str, Any] = {}
        self._calls: list[ast.Call] = []
        if text in columns and text.isidentifier():
            self.columns[text], self._tree = text, ast.Name(text, ast.Load())
            return
        code, aliases = spelling.protect(text, columns)
        self._tree = _Binder(self, columns, names, aliases).visit(parse(code, text))

    @classmethod
    def of_column(cls, name: Any) -> Expression:
        """A column by its name, which is not parsed."""
        expression = cls("column", ["column"], {})
        expression.text, expression.columns = str(name), {"column": name}
        return expression

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_code"}

    @cached_property
    def _code(self) -> Any:
        return _compile(self._tree)

    def _inputs(self, table: Table) -> dict[str, Any]:
        """The variables that have a value for each row."""
        inputs = {name: _widen(table.column(column)) for name, column in self.columns.items()}
        for name, value in self.captured.items():
            if isinstance(value, Unsaved):
                raise DataError(
                    f"{self.text} needs {name!r}, which could not be saved with the fit. Pass the "
                    "design matrix with transform=False, or refit with a function from a module."
                )
            is_array = isinstance(value, np.ndarray | pd.Series)
            if is_array and value.shape[:1] == (len(table.whole_index),):
                inputs[name] = table.align(value, name)
        return inputs

    def _run(self, code: Any, inputs: dict[str, Any]) -> Any:
        transforms = {f"_transform{at}_": each for at, each in enumerate(self.transforms)}
        try:
            with np.errstate(all="ignore"):
                return eval(code, {**self._scope, **self.captured, **transforms, **inputs})
        except Exception as error:
            hint = " Put brackets around each comparison." * bool(set("&|") & set(self.text))
            raise DataError(f"Cannot compute {self.text}: {error}{hint}") from error

    def missing(self, table: Table) -> Array:
        """The rows in which a variable is missing, unless the expression itself sees to that."""
        missing = np.zeros(len(table), bool)
        if not any(word in self.text for word in _HANDLES_MISSING):
            for value in self._inputs(table).values():
                absent = np.asarray(pd.isna(value))
                missing |= absent if absent.ndim == 1 else absent.any(axis=1)
        return missing

    def evaluate(self, table: Table) -> Any:
        if self.is_column:
            return table.column(*self.columns.values())
        return self._run(self._code, self._inputs(table))

    @property
    def may_pool(self) -> bool:
        """Whether it calls anything that is not known to work row by row."""
        return (
            bool(self.captured)
            or any(
                isinstance(node, ast.Attribute) and node.attr != "transform"
                for node in ast.walk(self._tree)
            )
            or any(
                callable(x) and x not in (*_FUNCTIONS.values(), _as_operand)
                for x in self._scope.values()
            )
        )

    @property
    def is_column(self) -> bool:
        return isinstance(self._tree, ast.Name) and self._tree.id in self.columns

    def transform_arguments(self, table: Table, which: int) -> tuple[Any, dict[Any, Any]]:
        """What a stateful transform must be shown in order to learn."""
        call, inputs = self._calls[which], self._inputs(table)
        keywords = {each.arg: self._run(_compile(each.value), inputs) for each in call.keywords}
        return [self._run(_compile(each), inputs) for each in call.args], keywords


def parse(code: str, text: str) -> ast.expr:
    try:
        return ast.parse(spelling.carets_to_powers(code).strip(), mode="eval").body
    except SyntaxError:
        raise ValueError(
            f"Cannot parse {text!r}. Put a column name that has spaces or signs in `backticks`. "
            "Operators are Python's: ~ for R's !, % for %%, and x.isin() for %in%."
        ) from None


def _compile(tree: ast.expr) -> Any:
    return compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")


def _widen(column: pd.Series) -> pd.Series:
    """Small integer types overflow in silence, as in ``age**2``."""
    if column.dtype.kind in "iu" and column.dtype.itemsize < 8:
        return column.astype("int64" if isinstance(column.dtype, np.dtype) else "Int64")
    return column.astype(float) if column.dtype in ("float16", "float32") else column


class _Binder(ast.NodeTransformer):
    """Finds what each name stands for: a column, one of ours, or one of the caller's."""

    def __init__(
        self,
        expression: Expression,
        columns: Collection[Any],
        names: Mapping[str, Any],
        aliases: dict[str, str],
    ) -> None:
        self.expression, self.columns, self.names, self.aliases = (
            expression,
            columns,
            names,
            aliases,
        )
        self.bound: set[str] = set()

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        self.bound.update(argument.arg for argument in node.args.args)
        return self.generic_visit(node)

    def visit_ListComp(self, node: ast.ListComp) -> ast.AST:
        for loop in node.generators:
            self.bound.update(n.id for n in ast.walk(loop.target) if isinstance(n, ast.Name))
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub | ast.Mult | ast.Pow):
            self.expression._scope["_operand_"] = _as_operand
            power = ast.Constant(isinstance(node.op, ast.Pow))
            node.left, node.right = (
                ast.Call(ast.Name("_operand_", ast.Load()), [each, power], [])
                for each in (node.left, node.right)
            )
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        try:
            return self.generic_visit(node)
        except DataError:
            dotted = ast.unparse(node)
            if dotted.replace(".", "_").isidentifier() and not dotted.startswith("_alias"):
                raise self.unknown(dotted) from None
            raise

    def visit_Name(self, node: ast.Name) -> ast.AST:
        name = self.aliases.get(node.id, node.id)
        if name[0] == "`":
            return self.column(name[1:-1])
        if name in self.bound:
            return node
        return self.column(name) if name in self.columns else self.outside(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = (
            self.aliases.get(node.func.id, node.func.id) if isinstance(node.func, ast.Name) else ""
        )
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self.column(node.args[0].value)
        expression = self.expression
        node.args = [self.visit(each) for each in node.args]
        node.keywords = [self.visit(each) for each in node.keywords]
        if not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
            return node
        function = _FUNCTIONS.get(name) or self.function(name)
        identifier = f"_function{len(expression._scope)}_"
        expression._scope[identifier] = function
        node.func = ast.Name(identifier, ast.Load())
        if hasattr(function, "__patsy_stateful_transform__"):
            holder = ast.Name(f"_transform{len(expression.transforms)}_", ast.Load())
            node.func = ast.Attribute(holder, "transform", ast.Load())
            expression.transforms.append(function.__patsy_stateful_transform__())
            expression._calls.append(node)
        return node

    def function(self, name: str) -> Any:
        theirs = self.names.get(name)
        if (callable(theirs) and theirs is not _FALLBACKS.get(name)) or isinstance(theirs, Unsaved):
            self.expression.captured[name] = theirs
            return theirs
        found = _FALLBACKS.get(name, getattr(builtins, name, None))
        if found is None:
            hint = _INSTEAD.get(name) or suggest(
                name, [*_FUNCTIONS, *patsy.builtins.__all__, "offset", "strata", "cluster"]
            )
            raise DataError(f"The formula calls {name}(), which is not defined. {hint}")
        return found

    def column(self, name: Any) -> ast.Name:
        if name not in self.columns:
            raise self.unknown(name)
        used = self.expression.columns
        known = (identifier for identifier, column in used.items() if column == name)
        identifier = next(known, f"_column{len(used)}_")
        used[identifier] = name
        return ast.Name(identifier, ast.Load())

    def outside(self, node: ast.Name) -> ast.Name:
        name = node.id
        if name in self.names and self.names[name] is not _FALLBACKS.get(name, self):
            self.expression.captured[name] = self.names[name]
        elif name in _FALLBACKS:
            self.expression._scope[name] = _FALLBACKS[name]
        elif name not in ("float", "int", "str", "bool"):
            raise self.unknown(name)
        return node

    def unknown(self, name: Any) -> DataError:
        return DataError(f"The data have no column {name!r}. {suggest(name, self.columns)}")
