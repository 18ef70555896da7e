"""A toy second kind of model, which shares no law, likelihood or distribution with the package.

The Gompertz hazard is ``exp(growth * y - x'beta)``, so no transform of Y is location-scale.
Theta is beta, then the log of the growth.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

import intervalml as iml
from intervalml._core.distributions.protocol import Distribution, Predictors
from intervalml._core.kinds.protocol import Model
from intervalml._core.laws.transform import Transform
from intervalml._core.likelihoods.basis import Basis
from intervalml._core.likelihoods.protocol import RowLikelihood
from intervalml._core.likelihoods.steps import Steps
from intervalml._core.quantity import LinearPredictor
from intervalml._core.search.newton import MAXITER, maximise
from intervalml._core.search.outcomes import Solution

LOG = Transform(positive=True)
STEP = 1e-5  # for differences
IMAGINARY_STEP = 1e-30  # which gives a derivative with no cancellation


def cumulative_hazard(y, linear, log_growth):
    return np.exp(-linear - log_growth) * np.expm1(np.exp(log_growth) * y)


class GompertzLikelihood(RowLikelihood):
    def __init__(self, parts, basis):
        (self.rows,) = parts.map(lambda rows: rows)
        p = self.rows.exog.shape[1]
        self.parts, self.n_rows, self.steps = parts, len(self.rows), Steps.plain(p + 1)
        identity = np.eye(p + 1)  # theta is the parameters themselves
        self.basis = basis or Basis(identity, np.zeros(p + 1), p, 0, identity[0], True, 1.0, 1.0)

    def by_row(self, theta, members):
        """The log-likelihoods (b x n)."""
        lower, upper = (replicates(x, members) for x in (self.rows.lower, self.rows.upper))
        lower, is_open = np.maximum(lower, 0), np.isinf(upper)
        at = theta[:, :-1] @ self.rows.exog.T, theta[:, -1:]
        before, after = (cumulative_hazard(y, *at) for y in (lower, np.where(is_open, 0, upper)))
        log_hazard, log_share = np.exp(at[1]) * lower - at[0], np.log(-np.expm1(before - after))
        return np.where(lower == upper, log_hazard, np.where(is_open, 0, log_share)) - before

    def scores(self, theta, members):
        """Their gradients (b x n x k)."""
        steps = 1j * IMAGINARY_STEP * np.eye(theta.shape[1])
        return np.stack([self.by_row(theta + x, members).imag for x in steps], -1) / IMAGINARY_STEP

    def derivatives(self, theta, members=None):
        weights = replicates(self.rows.weights_or_ones, members)

        def gradient(point):
            return (self.scores(point, members) * weights[..., None]).sum(axis=1)

        changes = [gradient(theta + x) - gradient(theta - x) for x in STEP * np.eye(theta.shape[1])]
        value = (self.by_row(theta, members) * weights).sum(axis=1)
        return value, gradient(theta), np.stack(changes, axis=1) / (2 * STEP)

    def unit_scores(self, theta):
        return self.by_row(theta[None], None)[0], self.scores(theta[None], None)[0]


def replicates(values, members):
    return values[members] if values.ndim == 2 and members is not None else values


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

    def take(self, at):
        return Gompertz(self.linear[..., at], self.log_growth[..., at])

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
        (n, p), zero = self.exog.shape, np.zeros(len(self))
        return LinearPredictor(slice(0, p), self.exog, zero), LinearPredictor(
            slice(p, p + 1), np.ones((n, 1)), zero
        )

    def __len__(self):
        return len(self.exog)

    def take(self, at):
        return GompertzPredictors(self.exog[at])

    def distribution(self, inputs, which=...):
        return Gompertz(*inputs)

    def differences(self, inputs, which):
        return np.full(inputs.shape, 10 * STEP)

    def shortcut(self, name, *arguments):
        return None


@dataclass(frozen=True)
class GompertzKind(Model):
    transform = LOG

    def likelihood(self, parts, basis=None):
        return GompertzLikelihood(parts, basis)

    def predictors(self, basis, covariates):
        return GompertzPredictors(covariates.exog)

    def first_guesses(self, likelihood):
        return np.zeros((1, len(likelihood.basis.origin)))

    def climb(self, likelihood, start=None, maxiter=MAXITER):
        starts = self.first_guesses(likelihood) if start is None else start[None]
        return maximise(likelihood, starts, maxiter)

    def solve(self, likelihood, start, maxiter):
        with np.errstate(all="ignore"):
            theta, value, _, hessian, converged, iterations = self.climb(likelihood, start, maxiter)
        free = np.empty((theta.shape[1], 0))
        covariance = np.linalg.inv(-hessian[0])
        return Solution(theta[0], float(value[0]), covariance, free, bool(converged[0]), iterations)


class GompertzModel(iml.IntervalRegression):
    """It has no family, so whatever reaches around the seams for one fails."""

    positive = True
    _core_model = GompertzKind()

    def __init__(self, data):
        self._data, self._basis = data, None

    @property
    def exog_names(self):
        return [*self._data.names.exog, "Log(growth)"]

    @property
    def _settings(self):
        return {}
