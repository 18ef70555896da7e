"""R's operators, and names that Python cannot parse, rewritten as Python.

Only precedence and spelling are settled here. What an operator does is in `operators`.
"""

from __future__ import annotations

import ast
import keyword
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

from ..._errors import warn
from .tokens import (
    COMPARISONS,
    REMEMBERED,
    Token,
    keyword_of,
    split,
    tokenize,
    too_deep,
    walk,
    written,
)

_INFIX = {"%%": "({}) % ({})", "%/%": "({}) // ({})", "%in%": "_in_({}, {})", ":": "_to_({}, {})"}
_PYTHON_ONLY = ("lambda", "for", "if", "and", "or", "not")
_MAX_TOKENS = 5000  # between two commas. No such run can be computed, and more break the parser


class Names(Protocol):
    """What must be known of the names in an expression in order to parse it."""

    columns: dict[Any, None]

    def is_integer(self, name: str) -> bool:
        """Whether it is one whole number of the caller's, and so may be a mask of bits."""

    def holds_bits(self, name: str) -> bool:
        """Whether it is a column of integers that are not all 0 and 1."""


@dataclass
class _Columns:
    """`Names` for an expression that has no ``&`` or ``|``, and so cannot test bits."""

    columns: dict[Any, None]
    is_integer: Any = None
    holds_bits: Any = None


def translate(text: str, names: Names) -> tuple[ast.expr, dict[str, str]]:
    """A new tree, which the caller may change, and its aliases."""
    if "&" in text or "|" in text:  # what these mean depends on the values
        translation = Translation(text, names)
        return translation.tree, translation.aliases
    mentioned = tuple(name for name in names.columns if isinstance(name, str) and name in text)
    source, aliases = _settled(text, mentioned)
    return ast.parse(source, mode="eval").body, dict(aliases)


@lru_cache(REMEMBERED)
def _settled(text: str, columns: tuple[str, ...]) -> tuple[str, tuple[tuple[str, str], ...]]:
    translation = Translation(text, _Columns(dict.fromkeys(columns)))
    return translation.source, tuple(translation.aliases.items())


class Translation:
    """``aliases`` gives the spelling that each made-up name in the tree stands for."""

    def __init__(self, text: str, names: Names) -> None:
        self.names, self.columns = names, names.columns
        self.aliases: dict[str, str] = {}
        tokens = tokenize(text)
        if any(token.is_sign("&&", "||") for token in walk(tokens)):
            raise ValueError(f"{text} has && or ||, which take one value. For columns, use & or |.")
        self.source = self.condition(tokens)
        try:
            self.tree = ast.parse(self.source, mode="eval").body
        except (SyntaxError, MemoryError) as error:  # the second is of the parser's own stack
            if isinstance(error, MemoryError) or "too many nested" in str(error):
                raise too_deep(text) from None
            raise ValueError(
                f"Cannot parse {text!r}. Put a column name that has spaces or signs in `backticks`."
                + " For one column of a basis, write [:, 0] for R's [, 1]."
                * ("[," in text.replace(" ", ""))
            ) from None

    def condition(self, tokens: Sequence[Token]) -> str:
        """In R, ``&`` and ``|`` bind more loosely than a comparison, and in Python tighter."""
        if len(tokens) > _MAX_TOKENS:
            raise too_deep(written(tokens))
        if any(x.kind == "name" and x.text in _PYTHON_ONLY for x in tokens if not self._names(x)):
            return self.join(tokens)
        runs, signs = split(tokens, "&|")
        if not signs or self._tests_bits(runs):
            return self.negation(tokens)
        operands = [f"({self.negation(run) or '?'})" for run in runs]
        return "".join(a + sign for a, sign in zip(operands, [*signs, ""], strict=True))

    def _names(self, token: Token) -> bool:
        return token.text in self.columns

    def _tests_bits(self, runs: list[list[Token]]) -> bool:
        """Whether it is like ``flags & 4 > 0``, which R's precedence would make senseless."""
        if sum(token.is_sign(*COMPARISONS) for run in runs for token in run) != 1:
            return False
        if len(runs) == 2 and len(runs[0]) == 1 and [x.text for x in runs[1][2:]] == ["0"]:
            flags, mask = runs[0][0].text, runs[1][0].text
            if self.names.holds_bits(flags) and self.names.holds_bits(mask):
                warn(
                    f"{flags} and {mask} are joined bit by bit and then compared, as in Python. "
                    f"Say which is meant with brackets: around both, or as in R around "
                    f"{written(runs[1])}."
                )
                return True
        words = ([x.text for x in walk(run) if x.kind in ("name", "string")] for run in runs)
        return any(all(map(self.names.is_integer, each)) for each in words)

    def negation(self, tokens: Sequence[Token]) -> str:
        """R's ``!`` takes all that follows it, up to the next ``&`` or ``|``."""
        at = next((at for at, token in enumerate(tokens) if token.is_sign("!")), None)
        if at is not None:
            tokens = [*tokens[:at], _code(f"(not {self.negation(tokens[at + 1 :])})")]
        for signs in (":",), ("%%", "%/%", "%in%"):
            tokens = self._infix(list(tokens), signs)
        return self.join(tokens)

    def _infix(self, tokens: list[Token], signs: tuple[str, ...]) -> list[Token]:
        """These bind tighter than ``*``, and more loosely than a power or a minus sign."""
        while at := next((at for at, x in enumerate(tokens) if x.is_sign(*signs)), 0):
            start, end = at, at + 1
            while start and _is_within_operand(tokens, start - 1):
                start -= 1
            while end < len(tokens) and _is_within_operand(tokens, end):
                end += 1
            sides = (self.join(side) or "?" for side in (tokens[start:at], tokens[at + 1 : end]))
            tokens[start:end] = [_code(f"({_INFIX[tokens[at].text].format(*sides)})")]
        return tokens

    def join(self, tokens: Sequence[Token]) -> str:
        parts = []
        for token, following in zip(tokens, [*tokens[1:], None], strict=False):
            if token.kind == "group":
                parts.append(token.text + self._inside(token) + token.closing)
            elif token.kind == "name":
                parts.append(
                    self._name(token.text, called=following is not None and following.text == "(")
                )
            elif token.kind == "number":
                parts.append(token.text.removesuffix("L"))
            else:
                parts.append("**" if token.is_sign("^") else token.text)
        return " ".join(parts)

    def _inside(self, group: Token) -> str:
        if any(
            token[:2] == ("name", "lambda") and not self._names(token) for token in group.inside
        ):
            return self.join(group.inside)
        runs, signs = split(group.inside, "," if group.text == "(" else ",:")
        parts = []
        for run, sign in zip(runs, [*signs, ""], strict=True):
            name = keyword_of(run)
            name = "from_" if name == "from" else name  # which Python keeps for itself
            start = "" if name is None else name.replace(".", "_") + "="
            parts.append(start + self.condition(run if name is None else run[2:]) + sign)
        return "".join(parts)

    def _name(self, word: str, called: bool) -> str:
        if "`" in word or "$" in word or (called and word.startswith(("as.", "is."))):
            return self._alias(word)
        name = word
        while name:  # the longest name of a column that starts the word
            if name in self.columns:
                usable = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
                return word if usable else self._alias(name) + word[len(name) :]
            name = name.rpartition(".")[0]
        return word

    def _alias(self, spelling: str) -> str:
        alias = f"_alias{len(self.aliases)}_"
        self.aliases[alias] = spelling
        return alias


def _code(text: str) -> Token:
    return Token("code", text, text)


def _is_within_operand(tokens: Sequence[Token], at: int) -> bool:
    if tokens[at].kind != "sign" or tokens[at].is_sign("^", "**"):
        return True
    return tokens[at].is_sign("-", "+", "~") and (at == 0 or tokens[at - 1].kind == "sign")
