"""The ways in which people write one value: a number, a bound, a range or a non-detect."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from . import qualifiers, vocabulary
from .units import CURRENCY, LENGTH

MAX_LENGTH = 200
MAX_EXPONENT = 300

MISSING = frozenset(vocabulary.MISSING)
FROM_FILE = "file:"  # before a mark, or "?", that the rest of a column's file gave it

# Not Unicode's own folding, which would read a superscript as one more digit.
_PLAIN = str.maketrans(
    {
        **{chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # full width
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63", "-"),
        **dict.fromkeys("\u2264\u2266\u2a7d", "<="),
        **dict.fromkeys("\u2265\u2267\u2a7e", ">="),
        **dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", ""),
        **{"\ufe64": "<", "\ufe65": ">", "\u2019": "'", "\u03bc": "\u00b5", "\u221e": "inf"},
    }
)
_SUPERSCRIPTS = "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079\u207b\u207a"
_RAISED = str.maketrans(_SUPERSCRIPTS, "0123456789-+")
_POWER = re.compile(rf"(?<=[0-9]) ?[x*\u00d7\u00b7] ?10(?:\^([+-]?[0-9]+)|([{_SUPERSCRIPTS}]+))")
_POWER_OF_UNIT = re.compile(r"(?<=[a-z])\^(?=[23]\b)")  # m^3 is m3

_DIGITS = r"(?:[0-9]{1,3}(?:[ '][0-9]{3})+(?![0-9])|(?=[.,]?[0-9]))[0-9.,]*(?:e[+-]?[0-9]+)?"
_LETTER = r"a-z\u00b5\u00b0\u03a9"
_WORD = rf"[{_LETTER}][{_LETTER}0-9\u00b2\u00b3.]*"
_BASIS = "|".join([r" as \w+", *(f" {x}" for each in vocabulary.BASES.values() for x in each)])
_UNIT = (
    rf"[%\u2030{CURRENCY}]|(?:(?:{_WORD} )?{_WORD}|#)(?: ?/ ?(?:[0-9.]+ ?)?{_WORD})+(?:{_BASIS})?"
    rf"|[{_LETTER}]+[\u00b2\u00b3]?|{LENGTH}[23]|[cm]m ?h2o"
    r"|(?:per|an?) (?:hour|day|week|month|year|annum)"
)
_AMOUNT = re.compile(
    rf"([+-]?)([{CURRENCY}]?) ?([+-]?)({_DIGITS}|inf(?:inity)?) ?({_UNIT})?", re.IGNORECASE
)

_APART = rf"(?=[ {CURRENCY}])"  # LT1 and GT2 are labels
_BELOW = rf"<=?|=<|lt{_APART}|(?:less|fewer|younger|not? more) than|under|below|up to|at most"
_FROM = r">=|=>|at least|not? less than"
_ABOVE = rf">|gt{_APART}|(?:more|greater|older) than|over|above"
_FORMS = [
    (kind, re.compile(pattern, re.IGNORECASE))
    for kind, pattern in [
        ("below", rf"(?:{_BELOW}) ?(.+)"),
        ("below", r"(.+?) ?(?:\bor|\band|&) (?:less|under|below|fewer|younger|lower)"),
        ("from", rf"(?:{_FROM}) ?(.+)"),
        ("from", r"(.+?) ?(?:\+|plus|(?:or|and|&) (?:more|over|above|older|up|higher|greater))"),
        ("above", rf"(?:{_ABOVE}) ?(.+)"),
        ("point", r"(?:==? ?)?(.+)"),
    ]
]
_WITH_LIMIT = re.compile(r"(<? ?[A-Za-z][^()<]*?) ?(?:\( ?<? ?(.+?) ?\)|<=? ?(.+))")  # ND (0.2)
# Only U and J may touch the number: "1.2B" is billions.
_FLAG_START = re.compile(r" (?=[(\[]?[A-Za-z])|(?<=[0-9])(?=(?:uj?|nd|j[+-]?)$)", re.IGNORECASE)
_FLAG_FIRST = re.compile(r"([A-Za-z.]{2,}) ([0-9.,].*)")  # LT 0.2
_FOOTNOTES = "*\u2020\u2021"
_TITRE = re.compile(r"1 ?: ?([0-9]{1,3}(?:[,. '][0-9]{3})+|[0-9]+)")
_TWO_DRUGS = re.compile(r"([0-9.,]+) ?/ ?[0-9.,]+( ?[^0-9/.,].*)?")
_BRACKETS = re.compile(r"[(\[\]] ?(.+?) ?[)\[\]] ?(.*)")
_JOINT = re.compile(
    rf" ?(?:-|(?<![a-z])(?:to|and|but|through|thru)) ?(?:(?:{_BELOW}) ?)?| (?:up to|under) ",
    re.IGNORECASE,
)
_RANGE_START = re.compile(rf"^(?:between|from|{_FROM}|{_ABOVE}) ?", re.IGNORECASE)
_DIGITS_TELL = re.compile(
    rf"^\D*\d\s*:|\d.*(?:{LENGTH}|m ?h)\d|[\^{_SUPERSCRIPTS}]", re.IGNORECASE | re.DOTALL
)
_NO_VALUE = re.compile(r"[-?.*_ ]+|#[a-z/0]+[!?]")  # the second is a spreadsheet's error
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:_[0-9]{2,3})*_[0-9]{3}")


class Amount(NamedTuple):
    negative: bool
    digits: str  # as written, with any separators and exponent
    unit: str


class Cell(NamedTuple):
    kind: str  # missing, point, below, above, from, range, rejected or unreadable
    amounts: tuple[Amount, ...] = ()  # none for a bare ND, whose limit is elsewhere
    form: str = ""  # "titre" for 1:40, and "slash" for 2/38

    @property
    def is_bound(self) -> bool:
        return self.kind in ("below", "above", "from")

    @property
    def is_censored(self) -> bool:
        return self.is_bound or self.kind == "range"


def tidy(text: str) -> str:
    if not text.isascii():
        text = text.translate(_PLAIN)
    text = " ".join(text.split())
    if "^" in text:
        text = _POWER_OF_UNIT.sub("", text)
    return (
        _POWER.sub(lambda m: "e" + (m[1] or m[2].translate(_RAISED)), text)
        if "10" in text
        else text
    )


def read_amount(text: str) -> Amount | None:
    match = _AMOUNT.fullmatch(text)
    if match is None:
        return None
    sign, currency, late_sign, digits, unit = match.groups("")
    if (sign and late_sign) or (digits[-1] in ".," and unit) or unit.lower() == "e":
        return None
    if unit:
        basis = re.search(f"(?:{_BASIS})?$", unit, re.IGNORECASE)[0]  # type: ignore[index]
        unit = unit.removesuffix(basis).replace(" ", "").replace("ug", "\u00b5g")
        unit = re.sub(r"(?<=[/m\u00b5d])l\b", "L", unit) + basis
    return Amount("-" in (sign, late_sign), digits.lower(), currency + unit)


def read_cell(text: str) -> Cell:
    if len(text) > MAX_LENGTH:
        return Cell("unreadable")
    text = tidy(text)
    if text.lower() in MISSING:
        return Cell("missing")
    if text[-1].isdigit() and (amount := read_amount(text)):  # the usual case
        return Cell("point", (amount,))
    if text[-1] in _FOOTNOTES and (bare := text.rstrip(_FOOTNOTES)):
        cell = read_cell(bare)  # on a plain number, a star often marks a censored time
        if cell.is_bound:
            return cell
    beyond = qualifiers.meaning(text)
    if beyond in ("below", "above") and text[-1] not in "<>=":
        return Cell(beyond)
    match = _WITH_LIMIT.fullmatch(text)
    says_below = match and "<" in text and qualifiers.meaning(match[1].rstrip(",")) == "measured"
    if match and (says_below or qualifiers.meaning(match[1]) == "below"):  # as does "Detected <20"
        return _with_kind(_read_number(match[2] or match[3]), "below")
    match = _FLAG_FIRST.fullmatch(text)
    if match and match[1] not in vocabulary.UNITS_BEFORE_FLAGS:
        beyond = qualifiers.meaning(match[1])
        if beyond in ("below", "above"):
            return _with_kind(_read_number(match[2]), beyond)
    return _read_flagged(text) or _read_unflagged(text)


def digits_could_tell(text: str) -> bool:
    """Whether other digits might make an unreadable text a value: 1:40, 5 m3 or 2 x 10^3."""
    return bool(_DIGITS_TELL.search(text.translate(_PLAIN)))


def _read_number(text: str) -> Cell | None:
    form = ""
    if match := _TITRE.fullmatch(text):
        text, form = re.sub(r"\D", "", match[1]), "titre"
    elif match := _TWO_DRUGS.fullmatch(text):
        text, form = match[1] + (match[2] or ""), "slash"
    amount = read_amount(text)
    return None if amount is None else Cell("point", (amount,), form)


def _with_kind(cell: Cell | None, kind: str) -> Cell:
    return Cell("unreadable") if cell is None else cell._replace(kind=kind)


def _read_flagged(text: str) -> Cell | None:
    """A value with a lab's qualifier after it."""
    for gap in _FLAG_START.finditer(text):
        flag = text[gap.end() :].strip("()[]")
        meaning, cell = qualifiers.meaning(flag), _read_unflagged(text[: gap.start()])
        is_billions = flag == "B" and any(x in text for x in CURRENCY)
        is_unit = is_billions or flag in vocabulary.UNITS_BEFORE_FLAGS
        if meaning is None or is_unit or cell.kind == "unreadable":
            continue
        if meaning == "measured":
            return cell
        fits = meaning == "rejected" or cell.kind in ("point", meaning)
        return _with_kind(cell if fits else None, meaning)
    return None


def _read_unflagged(text: str) -> Cell:
    for kind, form in _FORMS:
        match = form.fullmatch(text)
        if match and (cell := _read_number(match[1])):
            return cell._replace(kind=kind)
    for first, second in _halves(text):
        low, high = read_amount(first), read_amount(second)
        if low and high:
            return Cell("range", _with_shared_unit(low, high))
    return Cell("unreadable")


def _with_shared_unit(low: Amount, high: Amount) -> tuple[Amount, Amount]:
    """ "$1 to $2 million" starts at a million, and "$500,000 to $1 million" does not."""
    whole_digits = [
        len(re.split("[.,]", x.digits)[0]) + 3 * x.digits.count(",") for x in (low, high)
    ]
    extends = high.unit.startswith(low.unit) and whole_digits[0] <= whole_digits[1]
    low_unit = high.unit if not low.unit or extends else low.unit
    return low._replace(unit=low_unit), high._replace(unit=high.unit or low.unit)


def _halves(text: str) -> Iterable[tuple[str, str]]:
    brackets = _BRACKETS.fullmatch(text)
    if brackets:
        for mark in ";", ", ", ",":
            if brackets[1].count(mark) == 1:
                first, second = brackets[1].split(mark)
                return [(first.strip(), f"{second.strip()} {brackets[2]}".strip())]
        return []
    text = _RANGE_START.sub("", text)
    return [(text[: x.start()], text[x.end() :]) for x in _JOINT.finditer(text, 1)]


def decimal_evidence(amount: Amount) -> str:
    """The decimal mark that a number proves. "?," and "?." are marks that could be either."""
    mantissa, _, exponent = amount.digits.partition("e")
    marks = [sign for sign in mantissa if sign in ".,"]
    if not marks:
        return ""
    if len(marks) > 1:
        return marks[-1] if marks[0] != marks[-1] else ".,"[marks[0] == "."]
    if exponent or not _GROUPED.fullmatch(mantissa.replace(marks[0], "_")):
        return marks[0]
    return "$" if marks[0] == "," and amount.unit[:1] in tuple("$\u00a3") else "?" + marks[0]


def choose_decimal(evidence: set[str]) -> str | None:
    """The mark that some numbers call for, or None if they leave it open or disagree."""
    proved = evidence & {".", ","}
    if proved:
        return proved.pop() if len(proved) == 1 else None
    from_file = {each.removeprefix(FROM_FILE) for each in evidence if each.startswith(FROM_FILE)}
    if from_file and evidence & {"?.", "?,", "$"}:
        return from_file.pop() if from_file in ({"."}, {","}) else None
    return "." if "$" in evidence or "?," not in evidence else None


def is_value(text: str) -> bool:
    """Whether a cell is a measurement, and so no heading or label."""
    cell = read_cell(text)
    named = any(amount.unit.isalpha() for amount in cell.amounts)  # such as "1st" or "24h"
    return cell.kind not in ("missing", "unreadable") and not named and not _is_name(text)


def is_placeholder(text: str) -> bool:
    """Whether a cell says that nothing is known of its value, as "?" and "unknown" do."""
    words = tidy(text[:MAX_LENGTH]).lower()
    return words in vocabulary.PLACEHOLDERS or bool(_NO_VALUE.fullmatch(words))


def _is_name(text: str) -> bool:
    """A flag that is as likely to be a heading or a label, such as uranium's U."""
    return text.isalpha() and text.upper()[0] == "U" and len(text) <= 3


def integer_and_power(amount: Amount, decimal: str) -> tuple[int, int] | None:
    """The number as an integer times the power of ten of its last digit, if it is well formed."""
    mantissa, _, exponent = amount.digits.partition("e")
    whole, _, fraction = mantissa.partition(decimal)
    if not whole.isdigit() and whole:
        grouped = re.sub(r"[.,' ]", "_", whole)
        if not _GROUPED.fullmatch(grouped):
            return None
        whole = grouped.replace("_", "")
    power = int(exponent or 0) - len(fraction)
    if not (whole + fraction).isdigit() or not -MAX_EXPONENT <= power <= MAX_EXPONENT - len(
        whole + fraction
    ):
        return None
    return int(whole + fraction) * (-1 if amount.negative else 1), power


def to_float(amount: Amount, decimal: str) -> float | None:
    if amount.digits.startswith("inf"):
        return float("-inf" if amount.negative else "inf")
    exact = integer_and_power(amount, decimal)
    return None if exact is None else float(f"{exact[0]}e{exact[1]}")
