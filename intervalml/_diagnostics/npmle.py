"""Turnbull's estimate as users get it: with a warning where it is not to be trusted."""

from __future__ import annotations

from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._core.nonparametric.turnbull import Estimate, estimate
from .._errors import warn

__all__ = ["Estimate", "checked", "estimate"]


def checked(found: Estimate, what: str = "") -> Estimate:
    """Warn if it is not to be trusted. ``what`` names its values."""
    if not found.converged:
        warn(
            "The nonparametric estimate did not converge. With truncation on both sides it need "
            "not exist, or be unique. Use a family, or rows whose windows overlap more.",
            ConvergenceWarning,
        )
    if found.cut_short:
        side, at = (
            ("below", found.lower[0]) if found.sample.mirrored else ("above", found.upper[-1])
        )
        warn(
            f"The nonparametric estimate has no mass {side} {what}{at:g}, because truncation "
            "leaves no other row at risk there. Start from a limit at which more rows are at risk."
        )
    return found
