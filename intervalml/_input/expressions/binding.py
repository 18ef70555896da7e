"""What each name in an expression stands for: a column, one of the caller's, or one of ours."""

from __future__ import annotations

import ast
import builtins
import copy
import enum
from collections.abc import Container, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import DataError, suggest
from ..tables.columns import kind_of, plain_scalar
from ..tables.table import Table, is_foreign, is_labelled
from ..values import qualifiers
from . import library
from .calls.summaries import SUMMARIES
from .comparisons import compared_texts, fill_blanks, state_orders
from .expression import Expression, Unsaved
from .functions import COUNTS_FROM_1, OF_COLUMNS
from .tokens import has_quotes, too_deep
from .transforms import TRANSFORMS
from .translation import translate

_DATA = np.ndarray | pd.Series | pd.DataFrame | pd.Index | list | dict | set
_LOOKS_UP_IN_ARGUMENT = ("map", "replace", "isin", "cut", "digitize", "interp", "searchsorted")
_LOOKS_UP_IN_ITSELF = ("loc", "iloc", "at", "get", "reindex", "take")
_UNKNOWN_LEVELS = "__UNKNOWN_CATEGORIES__"  # Dask's stand-in, where only the partitions know them


class Use(enum.Enum):
    """How a place in an expression uses an array of the caller's."""

    ROWS = enum.auto()  # as a value for each row
    EITHER = enum.auto()  # as that, if it has the length
    LOOKUP = enum.auto()  # as a table, knots or levels, whatever its length


class UnknownColumn(DataError):
    name: Any = None


class Scope:
    """The data's columns and the caller's names. ``data`` is the object that the caller passed.

    With ``blanks_are_text``, a blank cell differs from any text instead of being missing.
    """

    def __init__(
        self,
        table: Table,
        names: Mapping[str, Any],
        data: Any = None,
        blanks_are_text: bool = False,
    ) -> None:
        self.table, self.names, self.data = table, names, data
        self.blanks_are_text = blanks_are_text
        self.columns = dict.fromkeys(table.names)
        self.outside: dict[str, Any] = {}  # the caller's variables that were found to be columns

    def is_integer(self, name: str) -> bool:
        value = None if name in self.columns else self.names.get(name)
        return isinstance(value, int | np.integer) and not isinstance(value, bool)

    def holds_bits(self, name: str) -> bool:
        column = self.table.column(name) if name in self.columns else None
        return column is not None and column.dtype.kind in "iu" and bool((column > 1).any())

    def is_truths(self, name: str) -> bool:
        return name in self.columns and kind_of(self.table.column(name)) == "truth"

    def expression(self, text: str) -> Expression:
        if text in self.columns and text.isidentifier():
            return Expression.of_column(text)
        try:
            return self.bind(text, *translate(text, self))
        except RecursionError:
            raise too_deep(text) from None

    def bind(self, text: str, tree: ast.expr, aliases: dict[str, str]) -> Expression:
        binder = _Binder(self, aliases)
        tree = binder.bind(tree, Use.ROWS)
        for node in list(ast.walk(tree)) if has_quotes(text) else ():
            identifier, texts = compared_texts(node)
            if identifier and self._blank_is_text(binder.columns[identifier], texts):
                fill_blanks(node, identifier)
        if "<" in text or ">" in text:
            state_orders(tree, binder.labelled, binder.with_levels)
        return Expression(text, tree, binder.columns, binder.objects, binder.transforms)

    def _blank_is_text(self, name: Any, texts: list[str]) -> bool:
        """A lab leaves its flag blank for a plain result, so there a blank is no missing value."""
        if name not in self.columns or kind_of(self.table.column(name)) not in (
            "text",
            "category",
            "number",
        ):
            return False
        cells = self.table.whole().column(name).dropna()
        if kind_of(cells) == "number" and len(cells):
            return False
        is_flag = any(map(qualifiers.meaning, texts))
        return self.blanks_are_text or (
            is_flag and qualifiers.is_qualifier_column(name, cells.unique())
        )

    def has_rows(self, value: Any, use: Use) -> bool:
        """Whether one of the caller's values has an entry for each row."""
        table = self.table
        is_array = isinstance(value, _DATA | pd.api.extensions.ExtensionArray) or is_foreign(value)
        if use is Use.LOOKUP or not is_array or isinstance(value, dict | set) or not len(table):
            return False
        if getattr(value, "ndim", 1) == 0 or (isinstance(value, list) and use is Use.EITHER):
            return False
        fits = len(value) in (len(table), len(table.whole_index))
        if not (is_labelled(value) and table.labelled):
            return fits
        return use is Use.ROWS or (fits and bool(table.index.isin(value.index).all()))


class _Binder:
    def __init__(self, scope: Scope, aliases: dict[str, str]) -> None:
        self.scope, self.aliases = scope, aliases
        self.columns: dict[str, Any] = {}
        self.objects: dict[str, Any] = {}
        self.transforms: list[Any] = []  # the innermost first
        self.labelled: set[str] = set()  # the identifiers of those that label a factor
        self.local: set[str] = set()  # the variables of lambdas and comprehensions

    def bind(self, node: Any, use: Use) -> Any:
        if isinstance(node, ast.Name):
            return self._name(node, use)
        reference = self._reference(node, use)
        if reference is not None:
            return reference
        if isinstance(node, ast.Call):
            text = ast.unparse(node)
            return self._settled(self._call(node), text, use)
        if isinstance(node, ast.Subscript):
            text = ast.unparse(node)
            return self._settled(self._subscript(node), text, use)
        if isinstance(node, ast.Attribute):
            return self._attribute(node, use)
        if isinstance(node, ast.Lambda):
            self.local.update(argument.arg for argument in node.args.args)
        for loop in getattr(node, "generators", []):
            self.local.update(x.id for x in ast.walk(loop.target) if isinstance(x, ast.Name))
        inner = use if isinstance(node, ast.List | ast.Tuple) or not self.local else Use.EITHER
        for field, child in ast.iter_fields(node):
            if isinstance(child, list):
                setattr(node, field, [x and self.bind(x, inner) for x in child])
            elif isinstance(child, ast.expr):
                setattr(node, field, self.bind(child, inner))
        return node

    def _name(self, node: ast.Name, use: Use) -> ast.expr:
        name, scope = self.aliases.get(node.id, node.id), self.scope
        if "$" in name.split("`")[0]:
            return self._dollar(name, use)
        if name[0] == "`":
            return self._column(name[1:-1])
        if name in self.local:
            return node
        if name in scope.columns:
            return self._column(name)
        if name in scope.names and scope.names[name] is not library.VALUES.get(name, self):
            return self._capture(name, scope.names[name], use)
        if name in library.VALUES:
            return _identifier(library.identifier(name))
        if name in ("float", "int", "str", "bool"):
            return node
        raise self._unknown(name)

    def _dollar(self, spelling: str, use: Use) -> ast.expr:
        frame, name = spelling.split("$", 1)
        owner, name = self.scope.names.get(frame), name.strip("`")
        if owner is not None and owner is self.scope.data:
            return self._column(name)
        if not isinstance(owner, Mapping | pd.DataFrame) or name not in owner:
            raise DataError(f"There is no {frame}${name}. For a column of the data, write {name}.")
        return self._capture(f"{frame}${name}", owner[name], use)

    def _reference(self, node: Any, use: Use) -> ast.expr | None:
        """A part of one of the caller's objects, such as ``d.age`` or ``d["age"]``."""
        if isinstance(node, ast.Attribute):
            key: Any = node.attr
        elif isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Constant):
            key = node.slice.value
        else:
            return None
        name, scope = getattr(node.value, "id", None), self.scope
        if name is None or name in scope.columns or name in self.local or name not in scope.names:
            return None
        owner = scope.names[name]
        if owner is scope.data and key in scope.columns:
            return self._column(key)
        try:
            value = getattr(owner, key) if isinstance(node, ast.Attribute) else owner[key]
        except (AttributeError, LookupError, TypeError):
            return None
        is_data = isinstance(value, _DATA) or np.isscalar(value)
        return self._capture(ast.unparse(node), value, use) if is_data else None

    def _attribute(self, node: ast.Attribute, use: Use) -> ast.expr:
        dotted = ast.unparse(node)
        try:
            looks_up = node.attr in _LOOKS_UP_IN_ITSELF
            node.value = self.bind(node.value, Use.LOOKUP if looks_up else Use.EITHER)
        except DataError:
            root = dotted.partition(".")[0]
            known = root in self.aliases or root in self.scope.names or root in self.scope.columns
            if dotted.replace(".", "_").isidentifier() and not known:
                raise self._unknown(dotted) from None
            raise
        return node

    def _subscript(self, node: ast.Subscript) -> ast.expr:
        is_ambiguous = self._is_rs(node.value) and not _is_only_pythons(node.slice)
        if is_ambiguous and isinstance(node.slice, ast.Slice):
            raise DataError(f"In {self._spelt(node)}, {COUNTS_FROM_1}.")
        is_ambiguous = is_ambiguous or self._is_rs(node.slice, ("c", "seq", "_to_"))
        node.value = self.bind(node.value, Use.LOOKUP)
        node.slice = self.bind(node.slice, Use.EITHER)
        if is_ambiguous:  # only its values show whether it is a condition
            node.slice = _own_call("_condition_", node.slice)
        return node

    def _is_rs(self, node: ast.AST, among: Container[str] = library.SIGNATURES) -> bool:
        """Whether it is computed from something that only R spells so."""
        if isinstance(node, ast.Name):
            return among is library.SIGNATURES and "$" in self._spelt(node).split("`")[0]
        if isinstance(node, ast.Call):
            name = self._spelt(node.func)
            if name not in library.SIGNATURES or callable(self.scope.names.get(name)):
                return False
            if name in among and name not in library.SHARED:
                return True
        elif not isinstance(node, ast.BinOp | ast.UnaryOp):
            return False
        return any(self._is_rs(each, among) for each in ast.iter_child_nodes(node))

    def _spelt(self, node: ast.AST) -> str:
        code = node.id if isinstance(node, ast.Name) else ast.unparse(node)
        return self.aliases.get(code, code)

    def with_levels(self, node: ast.Name) -> ast.expr:
        """A categorical column with its levels stated, as new rows may be plain text."""
        name = self.columns.get(node.id)
        if name not in self.scope.columns or kind_of(self.scope.table.column(name)) != "category":
            return node
        dtype = self.scope.table.column(name).dtype
        levels = dtype.categories
        are_values = levels.dtype.kind in "iuf" and levels.is_monotonic_increasing
        if (
            _UNKNOWN_LEVELS in levels
            or are_values
            or (levels.dtype.kind != "O" and not dtype.ordered)
        ):
            return node
        stated = self._capture("its levels", levels.tolist(), Use.LOOKUP)
        return _own_call("factor", node, stated, ordered=ast.Constant(bool(dtype.ordered)))

    def _call(self, node: ast.Call) -> ast.expr:
        name = self._spelt(node.func)
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._column(node.args[0].value)
        if name in library.ADVICE and not callable(self.scope.names.get(name.partition(".")[0])):
            why = "can only be the whole left side" if name in library.FORMS else "is not defined"
            raise DataError(f"The formula calls {name}(), which {why}. {library.ADVICE[name]}")
        transform, ours = None, False
        if isinstance(node.func, ast.Name) and name not in self.local:
            node.func, transform, ours = self._function(name)
        else:
            node.func = self.bind(node.func, Use.LOOKUP)
        if ours:
            name = self._form(name, node)
            transform = TRANSFORMS.get(name)
        first, others = self._uses(name, ours, transform is not None)
        node.args = [self.bind(x, others if at else first) for at, x in enumerate(node.args)]
        for keyword in node.keywords:
            keyword.value = self.bind(keyword.value, first if keyword.arg == "x" else others)
        if ours and name == "difftime" and _names_no_unit(node) and not self.local:
            node = ast.Call(node.func, [node], [])
            transform = TRANSFORMS["automatic unit"]
        if transform is not None:
            node.func = _identifier(f"_transform{len(self.transforms)}_")
            self.transforms.append(transform())
            if name == "labelled factor":
                self.labelled.add(node.func.id)
        return node

    def _form(self, name: str, node: ast.Call) -> str:
        """Which of our functions a call means, going by its arguments, which are then checked."""
        keywords = {each.arg: each.value for each in node.keywords}
        form = name
        if name in ("factor", "ordered") and (len(node.args) > 2 or "labels" in keywords):
            form = "labelled factor"
            node.keywords += [ast.keyword("ordered", ast.Constant(True))] * (name == "ordered")
        elif name == "scale" and not keywords.keys() & {"rescale", "ddof"} and len(node.args) < 4:
            choices = [*node.args[1:], *(x for key, x in keywords.items() if key != "x")]
            if "scale" in keywords or not all(map(self._is_pythons_truth, choices)):
                form = "scale of R"
        elif name in ("as.numeric", "as.double") and "units" in keywords and node.args:
            inner: Any = node.args[0]  # whose own unit then makes no difference
            if self._spelt(getattr(inner, "func", inner)) == "difftime" and _names_no_unit(inner):
                inner.keywords = [x for x in inner.keywords if x.arg != "units"]
                inner.keywords.append(ast.keyword("units", ast.Constant("secs")))
        unpacks = None in keywords or any(isinstance(x, ast.Starred) for x in node.args)
        if not unpacks:
            library.check_arguments(form, name, len(node.args), [*map(str, keywords)])
        return form

    def _is_pythons_truth(self, node: ast.expr) -> bool:
        value = getattr(node, "value", self.scope.names.get(getattr(node, "id", "")))
        return isinstance(value, bool | np.bool_)

    def _uses(self, name: str, ours: bool, learns: bool) -> tuple[Use, Use]:
        """How a function uses its first argument, and its others."""
        module, _, last = name.rpartition(".")
        in_numpy = module in ("np", "numpy")
        if ours and name in SUMMARIES:
            return Use.EITHER, Use.LOOKUP
        elementwise = in_numpy and (last == "where" or isinstance(getattr(np, last, 0), np.ufunc))
        of_columns = ours and (name in OF_COLUMNS or name == "ridge")
        if elementwise or of_columns or name in ("interaction", "te"):
            return Use.ROWS, Use.ROWS
        if ours or learns:
            return Use.LOOKUP if name == "c" else Use.ROWS, Use.LOOKUP
        if last in _LOOKS_UP_IN_ARGUMENT:
            return Use.EITHER if in_numpy or last == "cut" else Use.LOOKUP, Use.LOOKUP
        return Use.EITHER, Use.EITHER

    def _function(self, name: str) -> tuple[ast.Name, Any, bool]:
        """Its identifier, its class if it learns from the data, and whether it is ours."""
        theirs = None if name in library.RESERVED else self.scope.names.get(name)
        if isinstance(theirs, Unsaved) or (
            callable(theirs) and theirs is not library.PATSY.get(name)
        ):
            transform = getattr(theirs, "__patsy_stateful_transform__", None)
            if transform is None:
                self.objects[name] = theirs
            return _identifier(name), transform, False
        own = _identifier(library.identifier(name))
        if name in TRANSFORMS or name in library.FUNCTIONS:
            return own, TRANSFORMS.get(name), True
        if name in library.PATSY:
            return own, getattr(library.PATSY[name], "__patsy_stateful_transform__", None), False
        if not hasattr(builtins, name):
            hint = suggest(name, [*library.KNOWN, "offset", "strata", "cluster"], listed=False)
            raise DataError(f"The formula calls {name}(), which is not defined. {hint}")
        return _identifier(name), None, False

    def _settled(self, node: ast.expr, text: str, use: Use) -> ast.expr:
        """A call that has no column in it may yet give a value for each row."""
        if isinstance(node, ast.Call) and getattr(node.func, "id", "").startswith("_own_"):
            return node
        names = {x.id for x in ast.walk(node) if isinstance(x, ast.Name)}
        if use is Use.LOOKUP or names & {*self.columns, *self.local} or "_transform" in str(names):
            return node
        value = Expression(text, node, {}, self.objects, []).constant()
        return self._capture(text, value, use) if self.scope.has_rows(value, use) else node

    def _capture(self, name: str, value: Any, use: Use) -> ast.expr:
        scope = self.scope
        if scope.has_rows(value, use):
            scope.outside[name] = scope.table.spread(value, name)
            return self._column(name)
        identifier = name if name.isidentifier() else f"_value{len(self.objects)}_"
        own = copy.deepcopy(value) if isinstance(value, _DATA) else plain_scalar(value)
        self.objects[identifier] = own
        return _identifier(identifier)

    def _column(self, name: Any) -> ast.Name:
        if name not in self.scope.columns and name not in self.scope.outside:
            # A heading may be wrapped over two lines, or be a number.
            alike = [x for x in self.scope.columns if str(x).split() == str(name).split()]
            if len(alike) != 1:
                raise self._unknown(name)
            name = alike[0]
        known = (identifier for identifier, column in self.columns.items() if column == name)
        identifier = next(known, f"_column{len(self.columns)}_")
        self.columns[identifier] = name
        return _identifier(identifier)

    def _unknown(self, name: Any) -> DataError:
        hint = library.CONTRASTS.get(name) or suggest(name, self.scope.columns)
        error = UnknownColumn(f"The data have no column {name!r}. {hint}")
        error.name = name
        return error


def _names_no_unit(difftime: Any) -> bool:
    if not isinstance(difftime, ast.Call):
        return False
    units = [*difftime.args[3:], *(x.value for x in difftime.keywords if x.arg == "units")]
    return all(getattr(each, "value", None) == "auto" for each in units)


def _is_only_pythons(index: ast.expr) -> bool:
    """Whether R has no use for such a subscript, as with [0], [1:] and [:, 1]."""
    if isinstance(index, ast.Slice):
        return index.lower is None or index.upper is None or index.step is not None
    is_first = isinstance(index, ast.Constant) and index.value == 0
    return is_first or isinstance(index, ast.Tuple | ast.List)


def _own_call(name: str, *arguments: ast.expr, **keywords: ast.expr) -> ast.Call:
    named = [ast.keyword(key, value) for key, value in keywords.items()]
    return ast.Call(_identifier(library.identifier(name)), list(arguments), named)


def _identifier(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())
