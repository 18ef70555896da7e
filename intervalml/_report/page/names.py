"""What the page calls its answers: in everyday words, and for lives in an engineer's."""

from __future__ import annotations

from typing import Any

_SUFFIXES = {"1": "st", "2": "nd", "3": "rd"}
# What a plot's labels become if the values are lives.
OF_LIVES = {
    "Value": "Age",
    "Share at or below": "Share failed",
    "Observed": "Failed",
    "Between limits": "Failed between",
    "Known to be above": "Still working",
    "Known to be below": "Already failed",
}


def percentile(p: float) -> str:
    """Such as "median", "1st percentile" or "97.5th percentile"."""
    percent = f"{100 * p:g}"
    is_plain = percent.isdigit() and percent[-2:] not in ("11", "12", "13")
    suffix = _SUFFIXES.get(percent[-1], "th") if is_plain else "th"
    return "median" if p == 0.5 else f"{percent}{suffix} percentile"


def of_quantity(quantity: str, at: float, are_lives: bool) -> str | None:
    """It is None for a quantity whose usual name is plain enough."""
    if quantity == "quantile" and not are_lives:
        return percentile(at)
    if quantity == "quantile":
        return (
            f"B{100 * at:g} life" if 0 < at < 0.5 else f"{percentile(at)}{' of' * (at != 0.5)} life"
        )
    plain, of_lives = {
        "cdf": (f"share up to {at:g}", f"share failed by {at:g}"),
        "sf": (f"share above {at:g}", f"share still working at {at:g}"),
        "hazard": (f"hazard at {at:g}", f"failure rate at {at:g}"),
        "mean": (None, "mean life"),
    }.get(quantity, (None, None))
    return of_lives if are_lives else plain


def named(record: dict[str, Any], are_lives: bool) -> dict[str, Any]:
    """A copy of an answer, with the name that the page gives it."""
    # A B life counts from new, and a clipped mean is no mean life.
    is_plain = all(record.get(x) is None for x in ("left", "right"))
    is_plain &= record["quantity"] != "quantile" or record.get("given") is None
    return {**record, "name": of_quantity(record["quantity"], record["at"], are_lives and is_plain)}


def glossary(record: dict[str, Any], whose: str, are_lives: bool) -> str:
    """What a quantile or a probability means, with the name that the command prints for it."""
    at, age, name = record["at"], record.get("given"), record["name"]
    given = "" if age is None else f" given over {age:g}"
    if are_lives and not whose:
        units = "units" if age is None else f"the units that reach {age:g}"
        meanings = {
            "quantile": f"is the age by which {100 * at:g}% of {units} have failed",
            "sf": f"is the reliability of {units} at that age",
            "cdf": f"is the chance that one of the {units.removeprefix('the ')} fails by that age",
        }
    else:
        values = whose or "the values"
        values += "" if age is None else f" over {age:g}"
        meanings = {
            "quantile": f"is the value that {100 * at:g}% of {values} lie below",
            "sf": f"is the share of {values} that are above {at:g}",
            "cdf": f"is the share of {values} that are up to {at:g}",
        }
    symbol = {"quantile": f"the {at:g} quantile", "sf": f"S({at:g})", "cdf": f"F({at:g})"}
    also = f"the {percentile(at)}, or " * name.startswith("B") + symbol[record["quantity"]]
    return f"The {name}{given} ({also}) {meanings[record['quantity']]}."
