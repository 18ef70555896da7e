"""Computes a bound tree on a table, part by part, keeping track of the missing rows."""

from __future__ import annotations

import ast
import builtins
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError
from ..tables.table import Table, take_rows
from . import foreign, functions, library, operators
from .calls import dates
from .calls.bases import check_width
from .factors import Factor
from .operators import is_missing
from .transforms import AsNumeric, AutomaticUnit
from .values import Value, any_of, by_position, has_rows

_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
}
_COMPARISONS = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
OPERATORS: dict[Any, Callable[..., Any]] = {
    **{sign: partial(operators.arithmetic, each) for sign, each in _ARITHMETIC.items()},
    **{sign: partial(operators.compare, each) for sign, each in _COMPARISONS.items()},
    ast.BitAnd: partial(operators.logic, operator.and_),
    ast.BitOr: partial(operators.logic, operator.or_),
    ast.USub: operators.negative,
    ast.UAdd: partial(operators.arithmetic, operator.add, 0),
    ast.Not: operators.logical_not,
    ast.Invert: operators.invert,
}
_OWN = {id(function) for function in library.FUNCTIONS.values()}
# As in R, what these make of a duration is a duration in the same unit.
_EXTREMES = [library.FUNCTIONS[name] for name in ("pmin", "pmax")]
_KEEP_UNIT = {
    *(OPERATORS[sign] for sign in (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.USub, ast.UAdd)),
    *(library.FUNCTIONS[name] for name in ("I", "c", "abs", "round", "signif", "trunc")),
    *(library.FUNCTIONS[name] for name in ("floor", "ceiling", "mean", "median", "quantile")),
    *(library.FUNCTIONS[name] for name in ("min", "max", "sum")),
    *_EXTREMES,
}
_NEED_ONE_UNIT = _KEEP_UNIT | {OPERATORS[sign] for sign in _COMPARISONS}
_QUANTILES = ("quantile", "percentile", "nanquantile", "nanpercentile", "_own_quantile")


class Bound(Protocol):
    """What is needed of an expression."""

    columns: dict[str, Any]
    objects: dict[str, Any]
    transforms: list[Any]
    summaries: dict[str, Any]


class Evaluation:
    """``is_bound`` is as in `foreign.call`. Run it with NumPy's floating-point warnings off."""

    def __init__(self, expression: Bound, table: Table, is_bound: bool) -> None:
        self.expression, self.table, self.is_bound = expression, table, is_bound
        self.index = table.index
        self._columns: dict[str, Value] = {}

    def value(self, node: Any) -> Value:
        if isinstance(node, ast.Constant):
            return Value(node.value)
        if isinstance(node, ast.Name):
            return self._name(node.id)
        if isinstance(node, ast.List | ast.Tuple):
            items = [self.value(each) for each in node.elts]
            missing, undefined = (
                any_of(x.missing for x in items),
                any_of(x.undefined for x in items),
            )
            return Value(
                items if isinstance(node, ast.List) else tuple(items), missing, undefined, True
            )
        if isinstance(node, ast.BinOp) and type(node.op) in OPERATORS:
            return self._own(OPERATORS[type(node.op)], [*map(self.value, (node.left, node.right))])
        if isinstance(node, ast.UnaryOp):
            return self._own(OPERATORS[type(node.op)], [self.value(node.operand)])
        if isinstance(node, ast.Compare) and all(type(each) in OPERATORS for each in node.ops):
            return self._compare(node)
        if isinstance(node, ast.Call | ast.Attribute | ast.Subscript):
            return self._remembered(node)
        return self._python(node)

    def _name(self, name: str) -> Value:
        expression = self.expression
        if name in expression.columns:
            if name not in self._columns:
                column = self.table.column(expression.columns[name])
                column = by_position(column, self.index) if column.ndim == 1 else column
                self._columns[name] = Value(column, is_missing(column))
            return self._columns[name]
        if name in expression.objects:
            return Value(expression.objects[name])
        known = library.BY_IDENTIFIER
        return Value(known[name] if name in known else getattr(builtins, name))

    def _compare(self, node: ast.Compare) -> Value:
        sides = [self.value(each) for each in (node.left, *node.comparators)]
        found, *rest = (
            self._own(OPERATORS[type(sign)], sides[at : at + 2]) for at, sign in enumerate(node.ops)
        )
        for each in rest:  # 0 < x < 5
            found = self._own(OPERATORS[ast.BitAnd], [found, each])
        return found

    def _remembered(self, node: ast.Call | ast.Attribute | ast.Subscript) -> Value:
        """A summary of the rows, such as ``x.mean()``, keeps the value that it first had."""
        summaries = self.expression.summaries
        if summaries and ast.unparse(node) in summaries:
            kept = summaries[ast.unparse(node)]
            return Value(kept[0], counts=kept[1]) if isinstance(kept, tuple) else Value(kept)
        if isinstance(node, ast.Call):
            found = self._call(node)
            name = getattr(node.func, "attr", getattr(node.func, "id", ""))
        else:
            found, name = self._part(node), ""
        is_summary = pd.api.types.is_scalar(found.data) or name in _QUANTILES
        if not (found.of_rows and is_summary):
            return found
        if len(self.table):
            summaries[ast.unparse(node)] = (
                (found.data, found.counts) if found.counts else found.data
            )
        return Value(found.data, counts=found.counts)

    def _part(self, node: ast.Attribute | ast.Subscript) -> Value:
        whole = self.value(node.value)
        if isinstance(node, ast.Attribute):
            return self._foreign(lambda given: getattr(given(whole), node.attr), [whole])
        key = self.value(node.slice)

        def subscript(given: Callable[[Value], Any]) -> Any:
            data, at = given(whole), given(key)
            is_column = whole.of_rows and isinstance(data, pd.Series)
            return data.iloc[at] if is_column and isinstance(at, int | slice) else data[at]

        return self._foreign(subscript, [whole, key])._replace(counts=whole.counts)

    def arguments(self, node: ast.Call) -> tuple[list[Value], dict[str, Value]]:
        positional = [self.value(each) for each in node.args]
        return positional, {str(each.arg): self.value(each.value) for each in node.keywords}

    def _call(self, node: ast.Call) -> Value:
        unpacks = any(isinstance(x, ast.Starred) for x in node.args)
        if unpacks or any(each.arg is None for each in node.keywords):
            return self._python(node)
        positional, named = self.arguments(node)
        if isinstance(node.func, ast.Name) and node.func.id.startswith("_transform"):
            which = int(node.func.id.removeprefix("_transform").rstrip("_"))
            return self._transformed(self.expression.transforms[which], positional, named)
        method = node.func.attr if isinstance(node.func, ast.Attribute) else None
        owner = self.value(node.func if method is None else node.func.value)  # type: ignore[attr-defined]
        function = owner.data if method is None else None
        if method is not None and not owner.of_rows:
            function = getattr(owner.argument(), method)
        of_rows = any(each.of_rows for each in (*positional, *named.values()))
        if function is functions.ifelse:
            return self._chosen(function, *positional, **named)
        if function is np.where and len(positional) == 3 and of_rows and not self.is_bound:
            return self._chosen(functions.where, *positional)
        if function is np.select and of_rows and not self.is_bound:
            function = functions.select
        if function is functions.sequence:
            return self._own(partial(function, _n_rows=len(self.table)), positional, named)
        if function is dates.difftime:
            units = named.get("units", positional[3] if len(positional) > 3 else Value("auto"))
            found = self._own(function, positional, named)
            return found._replace(counts=dates.unit_named(units.data) or "days")
        if id(function) in _OWN or function is functions.select:
            return self._own(function, positional, named)

        def run(given: Callable[[Value], Any]) -> Any:
            callee = function or getattr(given(owner), str(method))
            return callee(*map(given, positional), **{k: given(x) for k, x in named.items()})

        on_column = owner.of_rows and isinstance(owner.data, pd.Series)
        applied = method in ("apply", "map") and any(
            foreign.tests_for_gaps(x.data) for x in positional
        )
        if foreign.sees_gaps(function) or (
            on_column and (applied or method in foreign.GAP_METHODS)
        ):
            data = run(partial(self._with_gaps, keep_truths=method != "replace"))
            return Value(data, is_missing(data)) if of_rows or on_column else Value(data)
        found = self._foreign(run, [owner, *positional, *named.values()], function)
        return self._in_order(found)

    def _with_gaps(self, value: Value, keep_truths: bool) -> Any:
        """For a function that looks for missing values."""
        if value.nested:
            return type(value.data)(self._with_gaps(each, keep_truths) for each in value.data)
        column = value._replace(data=value.column(self.index))
        if not (value.of_rows and operators.kind(column.data) == "truth"):
            return column.argument()
        return column.data if keep_truths else column.data.astype(object).mask(value.missing)

    def _foreign(self, run: foreign.Call, inputs: list[Value], function: Any = None) -> Value:
        return foreign.call(run, inputs, self.index, function, self.is_bound)

    def _in_order(self, value: Value) -> Value:
        """A result that has the rows' labels in another order, as ``groupby`` may leave them."""
        data, index = value.data, self.index
        if not (value.of_rows and isinstance(data, pd.Series) and len(data) == len(index)):
            return value
        own = data.index
        if own.nlevels > index.nlevels:
            own = own.droplevel(list(range(own.nlevels - index.nlevels)))
        counted = isinstance(own, pd.RangeIndex)  # a new Series, which has no labels of its own
        if counted or own.equals(index) or not (own.is_unique and index.is_unique):
            return value
        order = own.get_indexer(index)
        return value if (order < 0).any() else Value(data.iloc[order], is_missing(data)[order])

    def _python(self, node: ast.expr) -> Value:
        """Anything else, such as a lambda, has Python's own meaning."""
        names = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
        columns = {name: self._name(name) for name in names & set(self.expression.columns)}
        wrapped = ast.Subscript(ast.Name("_key_", ast.Load()), node, ast.Load())
        tree = ast.Expression(wrapped if isinstance(node, ast.Slice) else node)
        code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
        known = {**library.BY_IDENTIFIER, **self.expression.objects, "_key_": np.s_}

        def run(given: Callable[[Value], Any]) -> Any:
            return eval(code, {**known, **{name: given(x) for name, x in columns.items()}})

        return self._foreign(run, list(columns.values()))

    def _own(
        self, function: Any, positional: list[Value], named: dict[str, Value] | None = None
    ) -> Value:
        """One of our operators or functions. Durations in several units are first put in one."""
        named = named or {}
        inputs = [*positional, *named.values()]
        units = [unit for each in inputs if (unit := each.unit)]
        if not units or function not in _NEED_ONE_UNIT:
            return self._computed(function, positional, named)
        unit = units[0]
        if any(operators.kind(each.data) == "date" for each in inputs):
            unit = "days"
        elif len(set(units)) > 1 and function not in _EXTREMES:
            unit = "secs"  # R's choice
        if set(units) != {unit}:
            positional = [x.in_unit(unit, self.index) if x.unit else x for x in positional]
        found = self._computed(function, positional, named)
        is_ratio = function is OPERATORS[ast.Div] and positional[1].unit is not None
        keeps = function in _KEEP_UNIT and operators.kind(found.data) == "number" and not is_ratio
        return found._replace(counts=unit) if keeps else found

    def _computed(self, function: Any, positional: list[Value], named: dict[str, Value]) -> Value:
        """Our functions see to missing values themselves."""
        inputs = [*positional, *named.values()]
        data = function(
            *(each.column(self.index) for each in positional),
            **{name: each.column(self.index) for name, each in named.items()},
        )
        given = any_of(each.missing for each in inputs)
        if given is None:
            return Value(data)
        if not has_rows(data, self.index):
            return Value(data, given)
        if not isinstance(data, Factor) and np.ndim(data) == 1:
            data = by_position(data, self.index)
        missing = is_missing(data)
        if not missing.any():
            return Value(data, missing)
        undefined = any_of(each.undefined for each in inputs)
        is_float = operators.kind(data) == "number"
        if is_float and function is not functions.select:
            blank = any(pd.api.types.is_scalar(x.data) and pd.isna(x.data) for x in inputs)
            undefined = any_of([undefined, missing & ~given & (not blank)])
        return Value(data, missing, None if undefined is None else undefined & missing)

    def _chosen(self, function: Any, test: Value, yes: Value, no: Value) -> Value:
        """``ifelse``. What is undefined in the branch that a row does not take does no harm."""
        found = self._own(function, [test, yes, no])
        if found.undefined is None:
            return found
        chosen = operators.numbers(operators.as_truths(test.column(self.index)))
        taken = [
            branch.undefined & (chosen == side)
            for branch, side in ((yes, 1), (no, 0))
            if branch.undefined is not None
        ]
        return found._replace(undefined=any_of([test.undefined, *taken]))

    def present(
        self, positional: list[Value], named: dict[str, Value], rows: Array
    ) -> tuple[list[Any], dict[str, Any]]:
        """A transform's arguments in some rows."""

        def part(value: Value) -> Any:
            data = value.column(self.index)
            if not value.of_rows or value.nested or rows.all():
                return data
            if isinstance(data, Factor):
                return data._replace(data=data.data[rows])
            return Value(take_rows(data, rows), value.missing).argument()

        return [part(each) for each in positional], {k: part(x) for k, x in named.items()}

    def _in_units(self, x: Value, units: Value) -> Value:
        """The argument of ``as.numeric``, in the units that it asks for."""
        wanted = dates.unit_named(units.data)
        if x.unit is None and wanted not in (None, "days") and operators.kind(x.data) != "date":
            raise DataError("units= is for a difference of dates. Divide a number, as in x / 7")
        return x.in_unit(wanted, self.index) if x.unit and wanted else x

    def _transformed(
        self, transform: Any, positional: list[Value], named: dict[str, Value]
    ) -> Value:
        if isinstance(transform, AutomaticUnit):
            return positional[0]
        if isinstance(transform, AsNumeric) and "units" in named:
            positional = [self._in_units(*positional, **named)]
            named = {}
        inputs = [*positional, *named.values()]
        given = any_of(each.missing for each in inputs)
        if given is None:
            if not isinstance(transform, AsNumeric):
                raise DataError("it needs a column of the data")
            return Value(transform.transform(inputs[0].column(self.index)))
        undefined = any_of(each.undefined for each in inputs)
        if given.all():
            return Value(np.full(len(given), np.nan), given, undefined)
        arguments, keywords = self.present(positional, named, ~given)
        check_width(transform, arguments, keywords, len(given))
        made = transform.transform(*arguments, **keywords)
        data = made.data.array if isinstance(made, Factor) else made
        data = data if isinstance(data, pd.api.extensions.ExtensionArray) else np.asarray(data)
        if given.any():
            source = np.where(given, -1, np.cumsum(~given) - 1)
            data = pd.api.extensions.take(data, source, allow_fill=True)
        missing = is_missing(data)
        if isinstance(made, Factor):
            return Value(made._replace(data=by_position(data, self.index)), missing, undefined)
        if data.dtype.kind == "f" and operators.kind(arguments[0] if arguments else 0) == "number":
            undefined = any_of([undefined, missing & ~given])
        return Value(data, missing, undefined)
