"""The places in a bound tree where a column is tested for some text, or for its order."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Callable
from typing import Any

_NO_BLANKS = "_own__no_blanks_"
_OF_ORDER = ast.Lt | ast.LtE | ast.Gt | ast.GtE
_KEEP_ORDER = {
    f"_own_{name}"
    for name in ("I", "C", "factor", "as_factor", "ordered", "as_ordered", "droplevels")
}
_TESTS_OF_TEXT = ("contains", "startswith", "endswith")


def compared_texts(node: ast.AST) -> tuple[str | None, list[str]]:
    """A bound name and the texts that it is tested for, as in ``x == "a"`` or ``x.isin(["a"])``."""
    name, others = _subject_and_others(node)
    constants = (x for each in others for x in ast.walk(each) if isinstance(x, ast.Constant))
    texts = [x.value for x in constants if isinstance(x.value, str)]
    names = [x.id for x in ast.walk(name) if isinstance(x, ast.Name)] if name and texts else []
    return next((x for x in names if x.startswith("_column")), None), texts


def _subject_and_others(node: Any) -> tuple[ast.expr | None, list[ast.expr]]:
    def is_plain(each: Any) -> bool:
        return (
            isinstance(each, ast.Name) or getattr(getattr(each, "func", 0), "id", 0) == _NO_BLANKS
        )

    if isinstance(node, ast.Compare) and [type(x) for x in node.ops] in ([ast.Eq], [ast.NotEq]):
        for one, other in itertools.permutations([node.left, node.comparators[0]]):
            if is_plain(one) and isinstance(other, ast.Constant):
                return one, [other]
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        owner = node.func.value
        if getattr(owner, "attr", None) == "str" and node.func.attr in _TESTS_OF_TEXT:
            return (owner.value, node.args) if is_plain(owner.value) else (None, [])  # type: ignore[attr-defined]
        if node.func.attr == "isin" and is_plain(owner):
            return owner, node.args
    elif getattr(getattr(node, "func", 0), "id", 0) == "_own__in_" and is_plain(node.args[0]):
        return node.args[0], node.args[1:]
    return None, []


def state_orders(
    tree: ast.AST, labelled: set[str], with_levels: Callable[[ast.Name], ast.expr]
) -> None:
    """Replace the names whose order a comparison such as ``x >= "b"`` rests on.

    ``labelled`` has the identifiers of the calls of ``factor`` that have labels.
    """

    def stated(side: ast.expr) -> ast.expr:
        if isinstance(side, ast.Call) and getattr(side.func, "id", "") in _KEEP_ORDER | labelled:
            side.args[:1] = map(stated, side.args[:1])
        return with_levels(side) if isinstance(side, ast.Name) else side

    for node in list(ast.walk(tree)):
        if isinstance(node, ast.Compare) and any(isinstance(x, _OF_ORDER) for x in node.ops):
            node.left = stated(node.left)
            node.comparators = [stated(side) for side in node.comparators]


def fill_blanks(node: ast.AST, identifier: str) -> None:
    """Make the test see a blank as empty text, and not as missing."""

    class Filler(ast.NodeTransformer):
        def visit_Name(self, name: ast.Name) -> ast.expr:
            return (
                ast.Call(ast.Name(_NO_BLANKS, ast.Load()), [name], [])
                if name.id == identifier
                else name
            )

    Filler().visit(node)
