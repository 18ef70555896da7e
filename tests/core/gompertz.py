"""A toy second kind of model, which shares no law, likelihood or distribution with the package.

The Gompertz hazard is ``exp(growth * y - x'beta)``, so no transform of Y is location-scale.
Theta is beta, then the log of the growth.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

import intervalml as iml
from intervalml._core.distributions.protocol import Distribution, Predictors
from intervalml._core.laws.transform import Transform
from intervalml._core.likelihoods.chunks import ALL, linear_predictor
from intervalml._core.model import Model
from intervalml._core.parameters import Basis, Block
from intervalml._core.quantity import LinearPredictor
from intervalml._core.rows import EXACT, INTERVAL, LEFT, RIGHT
from intervalml._core.sums import Terms

LOG = Transform(positive=True)
STEP = 1e-5  # for differences
IMAGINARY_STEP = 1e-30  # which gives a derivative with no cancellation


def cumulative_hazard(y, linear, log_growth):
    return np.exp(-linear - log_growth) * np.expm1(np.exp(log_growth) * y)


def log_probability(pieces, linear, log_growth):
    """The pieces are on the scale of log Y."""
    bound, kind = np.exp(pieces.y), pieces.kind
    lower = np.where(kind == LEFT, 0, bound)
    upper = np.where(kind == INTERVAL, bound * np.exp(pieces.width), bound)
    before, after = (cumulative_hazard(y, linear, log_growth) for y in (lower, upper))
    log_hazard = np.exp(log_growth) * lower - linear
    log_share = np.log(-np.expm1(before - after))
    return np.where(kind == EXACT, log_hazard, np.where(kind == RIGHT, 0, log_share)) - before


def slope(pieces, eta, at):
    moved = [x + 1j * IMAGINARY_STEP * (j == at) for j, x in enumerate(eta)]
    return log_probability(pieces, *moved).imag / IMAGINARY_STEP


def curvature(pieces, eta, one, other):
    up, down = ([x + step * (j == other) for j, x in enumerate(eta)] for step in (STEP, -STEP))
    return (slope(pieces, up, one) - slope(pieces, down, one)) / (2 * STEP)


@dataclass(frozen=True)
class Gompertz(Distribution):
    """Like every `Distribution`, it is that of g(Y): here, of log Y."""

    linear: np.ndarray
    log_growth: np.ndarray
    transform = LOG
    light_tailed = True

    @property
    def peak(self):
        return self.quantile(0.5)  # there is no corner

    def standardised(self, value):
        return np.log(cumulative_hazard(np.exp(value), self.linear, self.log_growth))

    def standard(self):
        return LogExponential()

    def log_density(self, value):
        log_hazard = np.exp(self.log_growth + value) - self.linear
        return value + log_hazard - np.exp(self.standardised(value))

    def log_tail(self, value, above):
        log_sf = -np.exp(self.standardised(value))
        found = log_sf if above else np.log(-np.expm1(log_sf))
        return found, (-1 if above else 1) * np.exp(self.log_density(value) - found)

    def quantile(self, p, above=False):
        hazard = -np.log(p) if above else -np.log1p(-p)
        return np.log(np.log1p(hazard * np.exp(self.linear + self.log_growth))) - self.log_growth

    def moment(self, order):
        """Only the first is exact. Of the others, it is enough to know that they are finite."""
        level = np.exp(-self.linear - self.log_growth)
        return (np.exp(level - self.log_growth) * special.exp1(level)) ** order


class LogExponential(Gompertz):
    """The distribution of the log of a cumulative hazard: a Gompertz with next to no growth."""

    transform = Transform(positive=False)

    def __init__(self):
        super().__init__(np.zeros(1), np.full(1, -100.0))


@dataclass(frozen=True)
class GompertzPredictors(Predictors):
    exog: np.ndarray
    transform = LOG

    @property
    def linear_predictors(self):
        n, p = self.exog.shape
        zero = np.zeros(n)
        return LinearPredictor(slice(0, p), self.exog, zero), LinearPredictor(
            slice(p, p + 1), np.ones((n, 1)), zero
        )

    def take(self, at):
        return GompertzPredictors(self.exog[at])

    def distribution(self, inputs, which=...):
        return Gompertz(*inputs)

    def differences(self, inputs, which):
        return np.full(inputs.shape, 10 * STEP)

    def shortcut(self, name, *arguments):
        return None


@dataclass(frozen=True)
class GompertzBaseline(Model):
    """A row model with two linear predictors. The log of the growth has the block of a scale."""

    transform = LOG
    has_corners = False

    def blocks(self, widths):
        return [Block("coef", widths["coef"]), Block("scale", 1)]

    def choose_basis(self, data):
        """Theta is the parameters themselves."""
        (p,) = data.shards.map(lambda rows: rows.exog.shape[1])
        identity = np.eye(p + 1)
        blocks = tuple(self.blocks({"coef": p}))
        return Basis(blocks, identity, np.zeros(p + 1), identity[0], True, 1.0, 1.0)

    def with_predictors(self, chunk, rows, basis):
        return chunk.extended(linear_predictor(basis, "scale", None))

    def terms(self, pieces, eta, n_varied=ALL):
        every = range(min(n_varied, len(eta)))
        first = [slope(pieces, eta, j) for j in every]
        second = [[curvature(pieces, eta, j, h) for h in range(j + 1)] for j in every]
        return Terms(log_probability(pieces, *eta), first, second)

    def starts(self, likelihood):
        return np.zeros((1, len(likelihood.basis.origin)))

    def predictors(self, basis, covariates):
        return GompertzPredictors(covariates.exog)


class GompertzModel(iml.IntervalRegression):
    """It has no family, so whatever reaches around the seams for one fails."""

    positive = True
    _core_model = GompertzBaseline()

    def __init__(self, data):
        self._data, self._basis = data, None

    @property
    def exog_names(self):
        return [*self._data.names.exog, "Log(growth)"]

    @property
    def _settings(self):
        return {}
