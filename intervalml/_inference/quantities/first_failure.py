"""The distribution of the least of independent variables, such as the first of several failures.

The whole survives only if every part does, so with S a survival function and h a hazard::

    S(t) = product of S_i(t),    h(t) = sum of h_i(t),    mean = integral of S(t) dt

This is a series system, or competing risks (Meeker and Escobar, 1998, chapter 15). The whole never
fails only if every part is cured.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._core.distributions import probabilities
from ..._core.distributions.probabilities import log_tails, probit
from ..._core.distributions.protocol import Distribution
from ..._core.quantity import EXP, Quantities, link_of
from . import catalogue
from .independent import Independent, column, false_position, quantile_breaks

# Gauss's rule on (0, 1). Between two of the parts' breaks, it takes a mean to about twelve digits.
_NODES, _WEIGHTS = special.roots_sh_legendre(16)
_FAR_UP = np.array(600.0)  # At this log of Y, a tail has its final power.
_FARTHEST = 1e300  # By this value every susceptible unit has failed.
_NO_SHARE = -25.0  # A cured share with a lower logit counts as 0, as a part's own does.
_MOST_DOUBLINGS = 12  # So many take the upper end of a bracket past any float.


def _log_tails(parts: list[Distribution], t: Array) -> tuple[Array, Array]:
    """Those of the whole. F is summed as ``F_1 + S_1 F_2 + ...``, which keeps a tiny F's digits."""
    below, above = log_tails(parts[0], t)
    for part in parts[1:]:
        own_below, own_above = log_tails(part, t)
        below, above = np.logaddexp(below, above + own_below), above + own_above
    return np.minimum(below, 0), above


def _tail_power(parts: list[Distribution]) -> Array:
    """The a for which S(t) falls as ``t ** -a`` in the end. It is vast for a light tail."""
    slopes = (x.log_tail(_FAR_UP, True)[1] if x.transform.positive else np.nan for x in parts)
    return np.asarray(sum(np.nan_to_num(-x, nan=_FARTHEST, posinf=_FARTHEST) for x in slopes))


@dataclass(frozen=True)
class FirstFailure(Independent):
    @staticmethod
    def whole(values: list[Array]) -> Array:
        return np.asarray(np.min(np.broadcast_arrays(*values), axis=0))

    @property
    def has_cure(self) -> bool:
        return all(map(catalogue.has_cure, self.parts))

    def cured_logit(self, eta: Array) -> Array:
        cured = (part.never_fails() for part in self.distributions(eta))
        log_share = sum(
            np.full(len(eta), -np.inf) if x is None else special.log_expit(x[1]) for x in cured
        )
        return log_share - np.log(-np.expm1(log_share))

    def normal_score(self, eta: Array, t: Array) -> Array:
        t = np.minimum(t, _FARTHEST) if self.has_cure else t
        return probit(*_log_tails(self.distributions(eta), t))

    def bracket(self, eta: Array, p: Array) -> tuple[Array, Array]:
        """Of m parts, one has reached ``1 - (1 - p) ** (1 / m)``, and none has passed p."""
        parts = self.distributions(eta)
        low, high = (
            self.transform.to_linear(self.whole([probabilities.quantile(x, share) for x in parts]))
            for share in (-np.expm1(np.log1p(-p) / len(parts)), p)
        )
        # With cured shares, the whole may reach a p that no part does.
        width = np.where(np.isfinite(low) & (high == np.inf), 1 + np.abs(low) / 8, np.nan)
        for _ in range(_MOST_DOUBLINGS * bool(np.isfinite(width).any())):
            score = self.normal_score(eta, self.transform.from_linear(low + width))
            high = np.where((high == np.inf) & (score > special.ndtri(p)), low + width, high)
            width = 2 * width
        return low, high

    def solve(self, eta: Array, p: Array) -> Array:
        a, b = self.bracket(eta, p)
        found = np.where(np.isfinite(a) & (p < 1), b, np.where(p == 1, np.inf, a))
        some = np.flatnonzero(np.isfinite(a + b) & (a < b) & (p < 1))

        def residual(at: Array, value: Array) -> Array:
            score = self.normal_score(eta[some[at]], self.transform.from_linear(value))
            return score - special.ndtri(p[some[at]])

        found[some] = false_position(residual, a[some], b[some])
        return found

    def hazard(self, t: Array) -> Quantities:
        if not ((t > self.transform.floor) & (t < np.inf)).all():
            raise ValueError(
                f"The hazard needs finite times{' above 0' * self.transform.positive}."
            )

        def log_hazard(eta: Array, at: Array) -> Array:
            logs = [catalogue.log_hazard(part, t[at]) for part in self.distributions(eta)]
            return np.logaddexp.reduce(logs)

        return self.before_threshold(self.quantities(len(t), log_hazard, EXP), t, -1)

    def _mean(self, eta: Array) -> Array:
        """``m + integral above m of S - integral below m of F``, for the least median m."""
        transform = self.transform
        whole_parts = self.distributions(eta)
        parts = [column(part, np.arange(len(eta))) for part in whole_parts]
        failing = [(part.never_fails() or [part])[0] for part in parts]
        breaks = np.hstack([x.transform.from_linear(quantile_breaks(x)) for x in failing])
        middle = self.whole([probabilities.quantile(x, np.full(1, 0.5)) for x in failing])
        breaks = transform.to_linear(breaks)
        breaks = np.sort(np.where(np.isfinite(breaks), breaks, transform.to_linear(middle)), axis=1)
        widths = np.diff(breaks)[..., None]
        shape = len(eta), widths.shape[1] * len(_NODES)
        values = (breaks[:, :-1, None] + widths * _NODES).reshape(shape)
        t = transform.from_linear(values)
        below, above = _log_tails(parts, t)
        log_jacobian = values if transform.positive else 0.0
        heights = np.where(t < middle, -np.exp(below + log_jacobian), np.exp(above + log_jacobian))
        found = middle[:, 0] + (heights * (widths * _WEIGHTS).reshape(shape)).sum(axis=1)

        # Beyond the last break, only a tail that falls as a power adds anything.
        last = transform.from_linear(breaks[:, -1])
        power = _tail_power(whole_parts)
        rest = last * np.exp(_log_tails(whole_parts, last)[1]) / (power - 1)
        means = np.array([part.moment(1) for part in whole_parts])
        found += np.where(power > 1, rest, np.where((means < np.inf).any(axis=0), 0, np.inf))
        # A part with no mean for its heavy lower tail leaves the whole with none.
        found = np.where(np.isnan(means).any(axis=0), np.nan, found)
        return np.where(np.isfinite(middle[:, 0]), found, middle[:, 0])

    def mean(self) -> Quantities:
        """It is infinite only if every part's is, and their tails together are still too heavy."""
        margins = []
        if self.has_cure:
            margins.append(self.quantities(1, lambda eta, _: self.cured_logit(eta) - _NO_SHARE))
        elif all(catalogue.mean(part).infinite_beyond for part in self.parts):
            margins.append(
                self.quantities(1, lambda eta, _: 1 - _tail_power(self.distributions(eta)))
            )
        return self.quantities(
            1,
            lambda eta, _: self.transform.to_linear(self._mean(eta)),
            link_of(self.transform),
            infinite_beyond=margins,
        )
