"""The options that give each row a value."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._errors import DataError, check_choice
from ..tables.table import Table, take_rows

DESIGN = "sampling_strata="  # the variable in which `sampling` keeps a design, among a table's own


@dataclass(frozen=True)
class Options:
    """The options that give each row a value, as the caller gave them."""

    weights: Any = None
    sampling_weights: Any = None
    offset: Any = None
    truncation: Any = None
    exog_scale: Any = None
    missing: str = "drop"
    cluster: Any = None  # only with a formula, which takes it over
    groups: Any = None  # that share a random intercept. A formula takes this over too
    cure: bool | None = None
    cure_formula: str | None = None
    sampling_strata: Any = None  # It is read once, of all the rows, by `sampling.with_design`.

    @classmethod
    def split(cls, options: Mapping[str, Any], **defaults: Any) -> tuple[Options, dict[str, Any]]:
        """These options, and the rest."""
        own = {name: value for name, value in options.items() if name in cls.__dataclass_fields__}
        return cls(**{**defaults, **own}), {
            name: value for name, value in options.items() if name not in own
        }

    def _each(self, change: Callable[[Any, str], Any]) -> Options:
        names = "weights", "sampling_weights", "offset", "exog_scale"
        changed = {name: change(getattr(self, name), name) for name in names}
        if isinstance(self.truncation, tuple | list):
            changed["truncation"] = [change(end, "truncation") for end in self.truncation]
        return replace(self, **changed)

    def spelt(self, usual_missing: str) -> dict[str, str]:
        """Those that were given, as a call would spell them."""
        missing = None if self.missing == usual_missing else self.missing
        return spell(**{**vars(self), "missing": missing})

    def for_new_rows(self) -> dict[str, Any]:
        """The weights and the truncation, where given. An array serves no others, so is None."""
        given = {x: getattr(self, x) for x in ("weights", "sampling_weights", "truncation")}
        return {name: _reusable(name, x) for name, x in given.items() if x is not None}

    def by_position(self, table: Table) -> Options:
        """With every array copied and lined up with a table, and every name known as a column."""

        def line_up(value: Any, name: str) -> Any:
            found = None if value is None else table.option(value, name).copy()
            return value if np.isscalar(value) else found

        return self._each(line_up)

    def take(self, rows: Array) -> Options:
        return self._each(lambda x, _: x if x is None or np.isscalar(x) else take_rows(x, rows))

    def read(self, table: Table) -> dict[str, Array]:
        check_choice("missing", self.missing, ["drop", "raise", "none"])
        if self.cure not in (None, True, False):
            raise TypeError("cure is True or False. For covariates of the share, use cure_formula.")
        if self.cure_formula is not None:
            raise TypeError("cure_formula goes with a formula. With arrays, use cure=True.")
        if self.cluster is not None:
            raise TypeError(
                'Without a formula, use fit(cov_type="cluster", cov_kwds={"groups": g}).'
            )
        given = {name: getattr(self, name) for name in ("weights", "sampling_weights", "offset")}
        if self.truncation is not None:
            if not isinstance(self.truncation, tuple | list) or len(self.truncation) != 2:
                raise ValueError("truncation is a pair (lower, upper), with None for an open end.")
            given["entry"], given["exit"] = self.truncation
        values = {}
        for name, value in {**given, "exog_scale": self.exog_scale}.items():
            if value is not None:
                what = "truncation" if name in ("entry", "exit") else name
                values[name] = np.array(table.numbers(table.option(value, what), what))
                if name == "exog_scale":
                    values[name] = values[name].reshape(len(table), -1)
                elif values[name].ndim != 1:
                    raise DataError(f"{what} must have one number for each row.")
        if self.sampling_strata is not None:  # These are NaN where the stratum is missing.
            values["sampling_strata"] = table.column(DESIGN)["size"].to_numpy()
        return values


def _reusable(name: str, option: Any) -> Any:
    if name == "truncation":
        return tuple(option) if all(x is None or np.isscalar(x) for x in option) else None
    return option if isinstance(option, str) else None


def spell(**given: Any) -> dict[str, str]:
    """Python for each value that is not None. An array's is a variable named after its option."""

    def source(value: Any, name: str) -> str:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not np.isfinite(value):
            return f'float("{value}")'
        if name == "truncation" and isinstance(value, tuple | list):
            return f"({', '.join(map(source, value, ['truncated_below', 'truncated_above']))})"
        return repr(value) if isinstance(value, str | int | float | None) else name

    return {name: source(value, name) for name, value in given.items() if value is not None}
