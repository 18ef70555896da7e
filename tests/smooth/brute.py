"""Penalised fits straight from their definitions, which share no code with the package."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import interpolate, linalg, optimize
from statsmodels.tools import numdiff

from ..support import FAMILIES, row_loglike


def sample(rng, n=80, dist="normal", size=0.7, exact=0.4, noise=0.5):
    """A wave in x and a line in z. The rest of the rows are in cells, whose ends are open."""
    x, z = rng.uniform(size=n), rng.normal(size=n)
    law, positive = FAMILIES[dist]
    y = size * np.sin(6 * x) + 0.3 * z + noise * law.rvs(size=n, random_state=rng)
    edges = np.r_[-np.inf, np.arange(-1.25, 1.5, 0.5), np.inf]
    cell, is_exact = edges.searchsorted(y), rng.random(n) < exact
    bounds = np.where(is_exact, y, [edges[cell - 1], edges[cell]])
    lower, upper = np.exp(bounds) if positive else bounds
    return pd.DataFrame({"lower": lower, "upper": upper, "x": x, "z": z})


def p_spline(x, n_parts, margin=0.0):
    """The cubic B-splines, and their second differences."""
    low, high = x.min() - margin * np.ptp(x), x.max() + margin * np.ptp(x)
    knots = low + (high - low) * np.arange(-3, n_parts + 4) / n_parts
    cardinal = [
        interpolate.BSpline.basis_element(knots[at : at + 5], False) for at in range(n_parts + 3)
    ]
    columns = np.nan_to_num(np.column_stack([each(x) for each in cardinal]))
    return columns, np.diff(np.eye(n_parts + 3), 2, axis=0)


def pspline(x, n_parts=10):
    columns, differences = p_spline(np.asarray(x), n_parts)
    return columns[:, 1:], differences[:, 1:]


def s(x, k=10):
    columns, differences = p_spline(np.asarray(x), k - 3, 1e-3)
    centred = linalg.null_space(columns.sum(axis=0)[None])
    return columns @ centred, differences @ centred


def ridge(*columns):
    matrix = np.column_stack(columns)
    return matrix, np.diag(matrix.std(axis=0, ddof=1))


class Fit(NamedTuple):
    params: np.ndarray
    loglike: float  # with the penalty
    information: np.ndarray
    penalty: np.ndarray

    @property
    def covariance(self):
        return np.linalg.inv(self.information + self.penalty)

    def edf(self, columns):
        v = self.covariance
        return np.trace(
            np.linalg.solve(v[columns, columns], (v @ self.information @ v)[columns, columns])
        )


class Model:
    """The parameters are those of the plain columns, of each term, and then the log scale."""

    def __init__(self, data, dist, plain, terms):
        self.dist, self.lower, self.upper = dist, data.lower.to_numpy(), data.upper.to_numpy()
        self.design = np.column_stack([np.ones(len(data)), *plain, *(x for x, _ in terms)])
        self.roots = [root for _, root in terms]
        ends = np.cumsum([1 + len(plain), *(x.shape[1] for x in self.roots)])
        self.spans = [slice(a, b) for a, b in itertools.pairwise(ends)]

    def rows(self, location, log_scale):
        return row_loglike(self.dist, self.lower, self.upper, location, np.exp(log_scale))

    def loglike(self, params):
        return self.rows(self.design @ params[:-1], params[-1]).sum()

    def derivatives(self, params):
        """By differences in each row's location and log scale."""
        location, log_scale = self.design @ params[:-1], params[-1]
        h, k = 3e-4 * np.exp(log_scale), 3e-4
        steps = -1, 0, 1
        f = np.array(
            [[self.rows(location + a * h, log_scale + b * k) for b in steps] for a in steps]
        )
        x = self.design
        score = np.r_[(f[2, 1] - f[0, 1]) / (2 * h) @ x, (f[1, 2] - f[1, 0]).sum() / (2 * k)]
        both = (f[2, 2] - f[2, 0] - f[0, 2] + f[0, 0]) / (4 * h * k) @ x
        twice = x.T * (f[2, 1] - 2 * f[1, 1] + f[0, 1]) / h**2 @ x
        last = (f[1, 2] - 2 * f[1, 1] + f[1, 0]).sum() / k**2
        return score, -np.block([[twice, both[:, None]], [both, last]])

    def penalty(self, weights):
        found = np.zeros([self.design.shape[1] + 1] * 2)
        for weight, root, span in zip(weights, self.roots, self.spans, strict=True):
            found[span, span] = weight * root.T @ root
        return found

    def fit(self, weights, start=None, constraint=None):
        """``constraint`` is a gradient of the parameters, and the value of their product."""
        penalty = self.penalty(weights)
        start = np.zeros(len(penalty)) if start is None else start
        free = np.eye(len(start))
        if constraint is not None:
            gradient, value = constraint
            start = start + gradient * (value - gradient @ start) / (gradient @ gradient)
            free = linalg.null_space(gradient[None])

        def loss(step):
            params = start + free @ step
            return np.nan_to_num(
                params @ penalty @ params / 2 - self.loglike(params), nan=1e100, posinf=1e100
            )

        def slope(step):
            params = start + free @ step
            return np.nan_to_num(
                (penalty @ params - self.derivatives(params)[0]) @ free, posinf=0, neginf=0
            )

        def curvature(step):
            found = self.derivatives(start + free @ step)[1] + penalty
            return np.nan_to_num(free.T @ found @ free, posinf=0, neginf=0)

        with np.errstate(all="ignore"):
            found = optimize.minimize(
                loss,
                np.zeros(free.shape[1]),
                jac=slope,
                hess=curvature,
                method="trust-exact",
                tol=1e-6,
            )
            params = start + free @ found.x
            return Fit(params, -found.fun, self.derivatives(params)[1], penalty)

    def criterion(self, weights, start=None):
        """Minus the log of the marginal likelihood, by Laplace's approximation."""
        fit = self.fit(weights, start)
        prior = sum(
            len(root) * np.log(weight) for root, weight in zip(self.roots, weights, strict=True)
        )
        return (np.linalg.slogdet(fit.information + fit.penalty)[1] - prior) / 2 - fit.loglike

    def location_start(self, res):
        """The parameters that give a fit's locations and scale."""
        # A little of the penalty settles the coefficients of columns that are collinear.
        slight = 1e-12 * self.penalty(np.ones(len(self.roots)))[:-1, :-1]
        located = self.design.T @ np.asarray(res.predict(which="linear"))
        coef = np.linalg.lstsq(self.design.T @ self.design + slight, located, rcond=None)[0]
        return np.r_[coef, np.log(res.scale)]


def weights_of(res):
    return res._fit.basis.penalties.weights


def penalised_loglike(res, loglike, penalty):
    """A fit's own parameters under another's likelihood: the value, its slope and its curvature."""
    params = res.params.to_numpy()

    def whole(x):
        return loglike(pd.Series(x, res.params.index)) - x @ penalty @ x / 2

    return (
        whole(params),
        numdiff.approx_fprime(params, whole, centered=True),
        numdiff.approx_hess(params, whole),
    )
