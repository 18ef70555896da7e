"""What a spreadsheet's number format shows of a value. The codes are those of ECMA-376, 18.8.31."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from ...values import notation, qualifiers

_TOKEN = re.compile(
    r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|general|[0#?][0#?,.]*(?:e[+-][0#]+)?|\.[0#?]+,*|.', re.IGNORECASE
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
_DIGITS = re.compile(r"general|@|\.?[0#?].*", re.IGNORECASE)
_CONDITION = re.compile(r"\[(<>|[<>]=?|=) *([-+]?[0-9.]+(?:e[-+]?[0-9]+)?)\]", re.IGNORECASE)
_SIGN = re.compile(r"[<>\u2264\u2265]=?")
_COLOUR = re.compile(r"\[[a-z]", re.IGNORECASE)
_MULTIPLIER = re.compile(
    r"(?:[kmbt]|mm|mn|bn|mio|mrd|tsd|thousands?|[mb]illions?)\b", re.IGNORECASE
)
_PROBE = "7"  # a number that is put among a format's words, to see what they make of it


class Shown(NamedTuple):
    text: str  # less its grouping and decoration
    stored: float  # with all its digits, but on the scale that is shown: 7% is 7
    words: str = ""  # that the format adds, such as a unit, unless they are a known flag
    fault: str = ""  # why the cell cannot be read, with {} for its address


def refused(fault: str) -> Shown:
    """A number stands in for the cell while the layout is worked out."""
    return Shown("0", 0.0, fault=fault)


def show_text(text: str, code: str) -> str:
    """Text in a format such as ``"<"@``."""
    section = next((each for each in _sections(code) if "@" in each), ["@"])
    at = section.index("@")
    return _words(section[:at]) + text + _words(section[at + 1 :])


def show_duration(hours: float, code: str) -> Shown:
    """A time such as ``[h]:mm`` in hours, with about as many digits as the format resolves."""
    if alone := re.fullmatch(r'\[([ms])\1?\](?:"[^"]*"|\\.| )*', code.lower()):  # 90, and not 1:30
        unit, count = ("min", 60 * hours) if alone[1] == "m" else ("s", 3600 * hours)
        return Shown(f"{count:.0f}", float(f"{count:.15g}"), unit)
    return Shown(f"{hours:.{4 if 's' in code.lower() else 2}f}", hours, "h")


def show_number(value: float, code: str) -> Shown:
    # A spreadsheet works to 15 digits, so 0.1 + 0.2 is at a limit of 0.3.
    number = Decimal(f"{value:.15g}").normalize(_EXACT)
    if code == "General":  # by far the commonest, and it adds nothing
        return Shown(f"{number:f}", float(number) if isinstance(value, float) else value)
    tokens, hides_minus = _section(value, _sections(code))
    places = [at for at, token in enumerate(tokens) if _DIGITS.fullmatch(token)]
    if not places:
        return _without_digits(value, _words(tokens).strip())
    before, after = _words(tokens[: places[0]]), _words(tokens[places[-1] + 1 :])
    pattern = "".join(tokens[at] for at in places)
    if "/" in tokens[places[0] : places[-1] + 2] and not after[1:2].isalpha():
        pattern, after = "general", after.lstrip("/0123456789")  # a fraction keeps its value
        places = places[:1]
    thousands = sum(map(len, re.findall(r",+(?=\.|$)", pattern)))
    if thousands and (multiplier := _MULTIPLIER.match(after.lstrip())):  # 1.2M is the value itself
        pattern, after, thousands = "general", after.lstrip()[multiplier.end() :], 0
    percents = tokens.count("%")
    number = number.scaleb(2 * percents - 3 * thousands, _EXACT).normalize(_EXACT)
    is_mixed = len(places) > 1 or _changes_number(before, after)
    has_words = bool((before + after).strip())
    if percents > 1 or ("@" in pattern and has_words) or (is_mixed and "e" in pattern.lower()):
        return refused("Spreadsheets differ in what the format of cell {} shows. Change it.")
    if is_mixed:
        text = _filled(abs(number), tokens)
        has_minus = value < 0 and not hides_minus and not text.startswith("<")
        return _as_typed("-" * has_minus + text, value)
    if before.strip().isalpha() and qualifiers.meaning(before.strip()) in ("below", "above"):
        before, after = "", f"{after} {before.strip()}"
    if value > 0 and before.strip() == "-":
        number = -number
    elif hides_minus and (_is_qualified(before, after) or _SIGN.search(before + after)):
        number = number if "-" in before else -number  # a lab's negative number may be its mark
    elif hides_minus and not _looks_negative(tokens):
        return refused("Cell {} is negative, but its format shows no sign. Change one of the two.")
    return _among_words(number, _digits(number, pattern), before, after, "%" * percents)


def _is_qualified(before: str, after: str) -> bool:
    """Labs make a "<" or a "U" part of the format, so that the cell stays a number."""
    return _read_cell(f"{before}{_PROBE}{after}").kind not in ("point", "unreadable")


def _among_words(number: Decimal, digits: str, before: str, after: str, percent: str) -> Shown:
    """A qualifier is part of the text. Other words are kept apart, as they may be decoration."""
    sign = "".join(_SIGN.findall(before + after))
    if _is_qualified(before, after) and not (sign and sign == (before + after).strip("% ")):
        return Shown(f"{before.rstrip('-')}{digits}{after}".strip(), float(number))
    cell = _read_cell(f"{before}{_PROBE}{after}")
    if cell.amounts:
        words = "" if percent else cell.amounts[0].unit
    else:
        words = f"{before.strip()} {after.strip()}".replace(percent, "")
        # A minus or brackets that only some sections have are no words. Brackets alone may be.
        is_bracketed = number > 0 and words == "( )"
        words = words if is_bracketed else re.sub(r"[-()\u2212]", "", words)
        words = words.replace(sign, "").strip()
    return Shown(sign + digits + percent, float(number), words)


def _without_digits(value: float, text: str) -> Shown:
    """A section such as ``"<0.2"``. A dash or nothing at all is how a 0 is often shown."""
    if value == 0 and not re.search(r"[<>\w]", text):
        return Shown("0", 0.0)
    if not text:
        return refused("The format of cell {} hides its value. Change it, or clear the cell.")
    return _as_typed(text, value)


def _as_typed(text: str, value: float) -> Shown:
    """Text that means what it would if it had been typed in the cell."""
    cell = notation.read_cell(text)
    number = notation.to_float(cell.amounts[0], ".") if cell.kind == "point" else None
    return Shown(text.strip(), value if number is None else number)


def _changes_number(before: str, after: str) -> bool:
    """Whether digits among the words join the number, as in ``<0.\\2``, ``"1:"0`` or ``0"-5"``."""
    if not re.search(r"\d", before + after):
        return False
    cell = _read_cell(f"{before}{_PROBE}{after}")
    if cell.amounts:
        return cell.form == "titre" or [amount.digits for amount in cell.amounts] != [_PROBE]
    return bool(re.search(r"\d[.,]?$", before) or re.match(r"[.,]?\d", after))


def _looks_negative(tokens: list[str]) -> bool:
    """By a minus, by brackets or, as in the built-in formats, by a colour alone."""
    return bool(re.search(r"[-(\u2212]", _words(tokens))) or any(map(_COLOUR.match, tokens))


@lru_cache(_FORMATS)
def _sections(code: str) -> list[list[str]]:
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        sections.append([]) if token == ";" else sections[-1].append(token)
    return sections


def _words(tokens: list[str]) -> str:
    """The literal text among some tokens, less colours, conditions and padding."""

    def literal(token: str) -> str:
        if token.startswith("[$"):  # a currency, and then its locale
            return token[2:-1].partition("-")[0]
        return "" if token[0] in "[_*" else token.strip('"\\')

    return "".join(map(literal, tokens))


def _section(value: float, sections: list[list[str]]) -> tuple[list[str], bool]:
    """The section that shows a value, and whether that is negative but is given no minus."""
    sections = [each for each in sections[:3] if "@" not in each] or sections[:1]
    usual: list[tuple[Callable[..., Any], float] | None] = [None]  # None is for any other value
    if len(sections) == 2:
        usual = [(operator.ge, 0), None]
    elif len(sections) == 3:
        usual = [(operator.gt, 0), (operator.lt, 0), None]
    for at, (section, condition) in enumerate(zip(sections, usual, strict=True)):
        if stated := next(filter(None, map(_CONDITION.fullmatch, section)), None):
            condition = _TESTS[stated[1]], float(stated[2])
        if condition is None:
            # After [>5], the rest are not all negative. A "<" before one can still only be a mark.
            first = next(filter(None, map(_CONDITION.fullmatch, sections[0])), None)
            rest_is_negative = first is None or (first[1][0] == ">" and float(first[2]) <= 0)
            is_marked = any(sign in _words(section) for sign in "<\u2264")
            return section, value < 0 and at > 0 and (rest_is_negative or is_marked)
        test, limit = condition
        if test(value, limit):
            only_negative = limit <= 0 and not test(1, limit)
            return section, value < 0 and only_negative
    return ["General"], False


def _digits(number: Decimal, pattern: str) -> str:
    if pattern.lower() in ("general", "@"):
        return f"{number:f}"
    mantissa, scientific, _ = pattern.lower().replace(",", "").partition("e")
    whole_places, _, places = mantissa.partition(".")
    last = Decimal(1).scaleb(-len(places))
    power = 0
    if scientific and number:
        step = max(len(whole_places), 1)  # ##0.0E+0 has powers that are multiples of three
        power = number.adjusted() // step * step
        if abs(_EXACT.quantize(number.scaleb(-power, _EXACT), last)) >= 10**step:  # 9.99 is 1.0e1
            power += step
    whole, _, fraction = f"{_EXACT.quantize(number.scaleb(-power, _EXACT), last):f}".partition(".")
    fraction = fraction.rstrip("0").ljust(places.rfind("0") + 1, "0")  # a # shows no zero
    return whole + "." * bool(fraction) + fraction + f"e{power}" * bool(scientific)


def _filled(number: Decimal, tokens: list[str]) -> str:
    """A section with the number's digits in its placeholders, wherever these stand."""
    runs = [token.replace(",", "") if _DIGITS.fullmatch(token) else None for token in tokens]
    pattern = "".join(filter(None, runs))
    whole, _, fraction = _digits(number, pattern).partition(".")
    before, point, after = pattern.partition(".")
    whole = whole.lstrip("0").rjust(len(before.lstrip("#?")), "0")
    digits = [*[""] * (len(before) - len(whole)), *whole, *point, *fraction, *[""] * len(after)]
    # The first placeholder takes the digits that there is no room for.
    surplus = max(len(whole) - len(before), 0)
    fillings = iter(["".join(digits[: surplus + 1]), *digits[surplus + 1 :]])
    return "".join(
        _words([token]) if run is None else "".join(next(fillings) for _ in run)
        for token, run in zip(tokens, runs, strict=True)
    )
