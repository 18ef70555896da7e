"""R's spellings and awkward column names, rewritten so that Python and patsy can parse them."""

from __future__ import annotations

import keyword
import re
from collections.abc import Collection
from typing import Any

_STRING = r"""  "(?:\\.|[^"\\])*"  |  '(?:\\.|[^'\\])*'  """
_NAME = re.compile(rf"{_STRING} | `[^`]*` | (?<![\w.)\]])[^\W\d][\w.]*", re.VERBOSE)
_PUNCTUATION = re.compile(
    rf"{_STRING} | [\w\]]\s*\( | \*\* | (?<![\w.)\]])\.(?![\w.]) | [][()^~]", re.VERBOSE
)
_ALIAS = re.compile(r"_alias\d+_")
_R_FUNCTIONS = ("as.factor", "as.numeric")


def protect(text: str, columns: Collection[Any]) -> tuple[str, dict[str, str]]:
    """Put plain aliases for names that Python cannot parse, and say what each stands for."""
    aliases: dict[str, str] = {}

    def alias(spelling: str) -> str:
        return aliases.setdefault(spelling, f"_alias{len(aliases)}_")

    def replace(match: re.Match[str]) -> str:
        word = match.group()
        if word[0] == "`" or word in _R_FUNCTIONS:
            return alias(word)
        name = word
        while word[0] not in "\"'" and name:  # the longest column name that starts the word
            if name in columns:
                plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
                return word if plain else alias(name) + word[len(name) :]
            name = name.rpartition(".")[0]
        return word

    code = _NAME.sub(replace, text)
    return code, {name: spelling for spelling, name in aliases.items()}


def restore(code: str, aliases: dict[str, str]) -> str:
    return _ALIAS.sub(lambda match: aliases.get(match.group(), match.group()), code)


def carets_to_powers(code: str) -> str:
    return re.sub(rf"{_STRING} | \^", lambda m: "**" if m[0] == "^" else m[0], code, flags=re.X)


def split_sides(code: str) -> tuple[str, str, bool]:
    """The two sides of a formula, and whether the right has R's dot for all other columns.

    The dot becomes ``_dot_``, and a caret that crosses terms becomes patsy's ``**``.
    """
    calls: list[bool] = []  # for each open bracket, whether Python code is inside
    closed_group = -1

    def replace(match: re.Match[str]) -> str:
        nonlocal closed_group
        token = match.group()
        if token[0] in "\"'":
            return token
        if token[-1] in "([":
            calls.append(token != "(")
        elif token in ")]":
            if calls and not calls.pop():
                closed_group = match.end()
        elif not any(calls):
            if token in ("^", "**") and (
                closed_group < 0 or code[closed_group : match.start()].strip()
            ):
                raise ValueError(
                    f"Outside a function, {token} crosses terms. For a power, write I(x**2)."
                )
            return {"^": "**", ".": "_dot_", "~": "\0"}.get(token, token)
        return token

    sides = _PUNCTUATION.sub(replace, code).split("\0")
    if calls:
        raise ValueError("The formula has a bracket that is never closed.")
    if len(sides) != 2:
        raise ValueError('A formula needs one "~", as in "Interval(lower, upper) ~ x".')
    return sides[0].strip(), sides[1].strip(), "_dot_" in sides[1]
