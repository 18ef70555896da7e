"""What a spreadsheet's number format shows of a value."""

from __future__ import annotations

import operator
import re
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import lru_cache
from typing import NamedTuple

from ..values import notation, qualifiers

_TOKEN = re.compile(
    r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|general|[0#?][0#?,.]*(?:e[+-]0+)?|\.[0#?]+|.', re.IGNORECASE
)
_TESTS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_FORMATS = 256  # that are kept once they have been taken apart
_read_cell = lru_cache(_FORMATS)(notation.read_cell)
_EXACT = Context(prec=700, rounding=ROUND_HALF_UP)
_DIGITS = re.compile(r"general|\.?[0#?].*", re.IGNORECASE)


class Shown(NamedTuple):
    text: str  # less its grouping and decoration
    stored: float  # with all its digits, and a percentage as it is shown
    words: str = ""  # that the format adds, such as a unit, unless they are a known flag


def show_text(text: str, code: str) -> str:
    """Text in a format such as ``"<"@``."""
    section = next((each for each in _sections(code) if "@" in each), ["@"])
    at = section.index("@")
    return _words(section[:at]) + text + _words(section[at + 1 :])


def show_number(value: float, code: str) -> Shown:
    if code == "General":  # by far the commonest, and it adds nothing
        return Shown(f"{Decimal(f'{value:.15g}').normalize(_EXACT):f}", value)
    sections = _sections(code)
    tokens = _section(value, sections[:3])
    factor = 100 if "%" in tokens else 1
    places = [at for at, token in enumerate(tokens) if _DIGITS.fullmatch(token)]
    if not places and re.search(r"[<>A-Za-z]", _words(tokens)):  # such as [<0.2]"<0.2";0.00
        return Shown(_words(tokens), value)
    before, after = (
        (_words(tokens[: places[0]]), _words(tokens[places[-1] + 1 :])) if places else ("", "")
    )
    pattern = tokens[places[0]] if len(places) == 1 else "general"
    if before.strip().isalpha() and qualifiers.meaning(before.strip()) in ("below", "above"):
        before, after = "", f"{after} {before.strip()}"
    # Labs make a "<" or a "U" part of the format, so that the cell stays a number.
    cell = _read_cell(f"{before}1{after}")
    sign = "".join(re.findall(r"[<>\u2264\u2265]=?", before + after))
    qualified = cell.kind not in ("point", "unreadable")
    # A section for negative numbers shows no minus of its own, so a lab may use one as its mark.
    is_mark = value < 0 and bool(qualified or sign) and tokens is not sections[0]
    gains_minus = value > 0 and before.strip() == "-"
    if gains_minus or (is_mark and "-" not in before):
        value = -value
    digits = _digits(_EXACT.multiply(Decimal(f"{value:.15g}"), factor).normalize(_EXACT), pattern)
    if qualified and not (sign and sign == (before + after).strip("% ")):
        return Shown(f"{before.rstrip('-')}{digits}{after}".strip(), value * factor)
    words = f"{before.strip()} {after.strip()}".strip()
    if cell.amounts:
        words = cell.amounts[0].unit if factor == 1 and pattern[-1] != "," else ""
    elif not re.search(r"[^\W\d]", words) or len(places) > 1 or pattern[-1] == ",":
        words = ""
    return Shown(sign + digits + "%" * (factor > 1), value * factor, words)


def show_duration(hours: float, code: str) -> Shown:
    """A time such as ``[h]:mm`` in hours, with about as many digits as the format resolves."""
    return Shown(f"{hours:.{4 if 's' in code.lower() else 2}f}", hours, "h")


@lru_cache(_FORMATS)
def _sections(code: str) -> list[list[str]]:
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        sections.append([]) if token == ";" else sections[-1].append(token)
    return sections


def _words(tokens: list[str]) -> str:
    """The literal text among some tokens, less colours, conditions and padding."""
    return "".join(x.strip('"\\') for x in tokens if x[0] not in "[_*")


def _section(value: float, sections: list[list[str]]) -> list[str]:
    tests = [re.search(r"\[(<>|[<>]=?|=)(-?[0-9.]+)\]", "".join(each)) for each in sections]
    if not any(tests):
        at = 1 if value < 0 else 2 if value == 0 else 0
        return sections[at if at < len(sections) else 0]
    for section, test in zip(sections, tests, strict=True):
        if test is None or _TESTS[test[1]](value, float(test[2])):
            return section
    return ["General"]


def _digits(number: Decimal, pattern: str) -> str:
    if pattern.lower() == "general" or pattern.endswith(","):  # the comma shows thousands
        return f"{number:f}"
    mantissa, scientific, _ = pattern.lower().partition("e")
    places = mantissa.partition(".")[2]
    power = number.adjusted() if scientific and number else 0
    rounded = _EXACT.quantize(number.scaleb(-power, _EXACT), Decimal(1).scaleb(-len(places)))
    whole, _, fraction = f"{rounded:f}".partition(".")
    fraction = fraction.rstrip("0").ljust(places.rfind("0") + 1, "0")  # a # shows no zero
    return whole + "." * bool(fraction) + fraction + f"e{power}" * bool(scientific)
