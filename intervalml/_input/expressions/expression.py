"""One expression of a formula, with its names bound and with what it has learnt from the data."""

from __future__ import annotations

import ast
import copy
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError
from ..tables.table import Table
from . import operators
from .calls.bases import check_width
from .calls.penalised import Penalised
from .calls.summaries import SUMMARIES
from .evaluation import Evaluation
from .tokens import too_deep
from .values import any_of

_NO_ROWS = Table(None, pd.RangeIndex(0))
_UNKNOWN_KEYWORD = re.compile(r"\S+\(\) got an unexpected keyword argument ('\w+')")


class Unsaved(NamedTuple):
    """Stands for an object of the caller's that could not go into a saved fit."""

    name: str


class Result(NamedTuple):
    data: Any  # a plain column, a Factor or a matrix; anything, if it depends on no column
    undefined: Array | None = None  # the rows that are blank because there is no result


@dataclass(eq=False)
class Expression:
    text: str  # as the user spelt it
    tree: ast.expr
    columns: dict[str, Any]  # the column that each identifier stands for
    objects: dict[str, Any]  # the caller's values and functions, by identifier
    transforms: list[Any]  # those that learn from the data, the innermost first
    summaries: dict[str, Any] = field(default_factory=dict)  # such as a mean, by their code
    pooled: bool = False  # a row's value depends on the others in a way that new rows cannot follow

    @classmethod
    def of_column(cls, name: Any) -> Expression:
        """A column by its name, which is not parsed."""
        return cls(str(name), ast.Name("_column0_", ast.Load()), {"_column0_": name}, {}, [])

    @property
    def is_column(self) -> bool:
        return isinstance(self.tree, ast.Name) and self.tree.id in self.columns

    @property
    def code(self) -> str:
        """The bound tree as Python."""
        try:
            return ast.unparse(self.tree)
        except RecursionError:
            raise too_deep(self.text) from None

    @cached_property
    def may_pool(self) -> bool:
        """Whether it has a part that is not known to work row by row."""
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Attribute | ast.Subscript | ast.comprehension):
                return bool(self.columns)
            if isinstance(node, ast.Call):
                name = getattr(node.func, "id", "")
                summary = name.removeprefix("_own_") in SUMMARIES
                if summary or not name.startswith(("_own_", "_transform")):
                    return bool(self.columns)
        return self.searches_a_column

    @property
    def searches_a_column(self) -> bool:
        """Whether it looks for a row's value among all rows, as ``a %in% b`` does."""

        def parts(node: ast.AST) -> Iterator[ast.AST]:
            """All but those within a summary, whose fitted value serves new rows."""
            if not (self.summaries and ast.unparse(node) in self.summaries):
                yield node
                for child in ast.iter_child_nodes(node):
                    yield from parts(child)

        searches = (x for x in ast.walk(self.tree) if _called(x) == "_own__in_")
        return any(
            getattr(part, "id", "") in self.columns
            for search in searches
            if search in parts(self.tree)
            for part in parts(search.args[1])  # type: ignore[attr-defined]
        )

    @property
    def needs_complete_rows(self) -> bool:
        return not all(getattr(x, "sees_incomplete_rows", False) for x in self.transforms)

    @property
    def penalised(self) -> Penalised | None:
        """The call that it is as a whole, if that has a penalty."""
        last = self.transforms[-1] if self.transforms else None
        is_whole = _called(self.tree) == f"_transform{len(self.transforms) - 1}_"
        return last if is_whole and isinstance(last, Penalised) else None

    @property
    def has_plain_arguments(self) -> bool:
        """Whether it is a call whose positional arguments are columns, each a different one."""
        names = [getattr(each, "id", "") for each in getattr(self.tree, "args", [])]
        return sorted(names) == sorted(self.columns)

    @property
    def n_penalised(self) -> int:
        """How many calls anywhere in it have a penalty."""
        return sum(isinstance(each, Penalised) for each in self.transforms)

    def check_new_rows(self) -> None:
        if self.pooled:
            raise DataError(
                f"{self.text} depends on the whole column, so it would mean something else for "
                "new rows. Refit with center(x), standardize(x) or fixed numbers."
            )

    def unlearnt(self) -> Expression:
        """A copy that can learn from other rows."""
        if self.is_column:
            return self
        transforms = [type(each)() for each in self.transforms]
        return replace(self, transforms=transforms, summaries={}, pooled=False)

    @contextmanager
    def _running(self) -> Iterator[None]:
        for value in self.objects.values():
            if isinstance(value, Unsaved):
                raise DataError(
                    f"{self.text} needs {value.name!r}, which could not be saved with the fit. "
                    "Pass the design matrix with transform=False, or refit with a function from a "
                    "module."
                )
        try:
            with np.errstate(all="ignore"):
                yield
        except RecursionError:
            raise too_deep(self.text) from None
        except Exception as error:
            why = _UNKNOWN_KEYWORD.sub(r"the argument \1 is not known", str(error).rstrip("."))
            raise DataError(f"Cannot compute {self.text}: {why}.") from error

    def evaluate(self, table: Table, is_bound: bool = False) -> Result:
        """``is_bound`` says that a blank is an open end, and not a missing row."""
        if self.is_column:
            return Result(table.column(*self.columns.values()))
        if isinstance(self.tree, ast.Constant):
            return Result(self.tree.value)
        for name in self.columns.values():
            if name not in table.names:
                table.column(name)  # raises
        with self._running():
            value = Evaluation(self, table, is_bound).value(self.tree)
            return Result(value.column(table.index), value.undefined)

    def constant(self) -> Any:
        """The value of an expression that has no columns."""
        return self.evaluate(_NO_ROWS).data

    def teach(self, which: int, table: Table) -> None:
        """Show a transform some rows. Those before it must have finished learning."""
        name = f"_transform{which}_"
        call = next(x for x in ast.walk(self.tree) if _called(x) == name)
        with self._running():
            evaluation = Evaluation(self, table, is_bound=False)
            positional, named = evaluation.arguments(call)  # type: ignore[arg-type]
            inputs = [each for each in (*positional, *named.values()) if each.of_rows]
            unusable = any_of(_unusable(each.column(table.index)) for each in inputs)
            if unusable is not None and getattr(self.transforms[which], "sees_gaps", False):
                unusable = np.zeros_like(unusable)
            if unusable is not None and not unusable.all():
                arguments, keywords = evaluation.present(positional, named, ~unusable)
                # These rows may be repeated by their counts, and the basis is not made of them.
                check_width(self.transforms[which], arguments, keywords, n_rows=0)
                self.transforms[which].memorize_chunk(*arguments, **keywords)

    def finish_learning(self, which: int) -> None:
        with self._running():
            self.transforms[which].memorize_finish()

    def learnt_from(self, table: Table) -> Expression:
        """A copy that has learnt from one table."""
        fresh = self.unlearnt()
        for which in range(len(fresh.transforms)):
            fresh.teach(which, table)
            fresh.finish_learning(which)
        return fresh

    def __deepcopy__(self, memo: dict[int, Any]) -> Expression:
        # Modules and patsy's transforms refuse to be copied, and functions need not be.
        objects = {
            name: value
            if callable(value) or isinstance(value, ModuleType)
            else copy.deepcopy(value)
            for name, value in self.objects.items()
        }
        twin = replace(self.unlearnt(), objects=objects, pooled=self.pooled)
        twin.summaries = copy.deepcopy(self.summaries)
        for own, learnt in zip(twin.transforms, self.transforms, strict=True):
            vars(own).update(copy.deepcopy(vars(learnt)))
        return twin


def _called(node: ast.AST) -> str:
    """The name of the function, if the node is a call of one."""
    return getattr(getattr(node, "func", None), "id", "")


def _unusable(column: Any) -> Array:
    """The rows that would spoil a mean or a knot."""
    if operators.kind(column) != "number" or isinstance(column, tuple):
        return operators.is_missing(column)
    finite: Any = np.isfinite(operators.numbers(column))
    return ~(finite.all(axis=1) if finite.ndim == 2 else finite)
