"""The semiparametric likelihood from its definition, with a height at every distinct bound.

It knows nothing of innermost intervals or of the support, and scipy maximises it.
"""

import numpy as np
import pandas as pd
from scipy import optimize, special

inf = np.inf


def awkward(seed):
    """A small sample with ties, exact rows, open ends, counts, an offset and strata."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([5, 8, 12, 20, 35]))
    x, z = rng.integers(0, 2, n), rng.normal(size=n).round(1)
    t = rng.weibull(1.5, n) * np.exp(rng.choice([0, 0.5, 2]) * x + 0.3 * z)
    visits = rng.uniform(0.05, 1.5, (n, rng.choice([1, 2, 5]))).cumsum(axis=1)
    visits = np.ceil(visits * 2) / 2 if rng.random() < 0.4 else visits.round(3)
    lower = np.where(visits < t[:, None], visits, 0).max(axis=1)
    upper = np.where(visits >= t[:, None], visits, inf).min(axis=1)
    is_exact = rng.random(n) < rng.choice([0, 0, 0.3, 0.9])
    lower, upper = (np.where(is_exact, np.ceil(t * 10) / 10, each) for each in (lower, upper))
    return pd.DataFrame(
        {
            "lower": lower,
            "upper": upper,
            "x": x,
            "z": z,
            "count": rng.integers(1, 4, n) if rng.random() < 0.3 else 1,
            "shift": rng.normal(size=n) * rng.choice([0, 0, 1]),
            "site": rng.integers(0, 2, n) * (n > 10 and rng.random() < 0.3),
        }
    )


class Brute:
    """Its parameters are the coefficients, and then the heights of each site in turn."""

    def __init__(self, data, columns, link, t=1.0):
        self.x, self.link = data[columns].to_numpy(float), link
        self.counts, self.offset = data["count"].to_numpy(float), data["shift"].to_numpy()
        is_exact = data.lower == data.upper
        lower, upper = np.where(is_exact, data.lower - 1e-9, data.lower), data.upper.to_numpy()
        self.ends, self.chains, self.at_t = np.zeros((2, len(data)), int), [], None
        size = len(columns)
        for site in np.unique(data.site):
            own = (data.site == site).to_numpy()
            grid = np.unique(np.r_[lower[own], upper[own], t])
            grid = grid[(grid > 0) & (grid < inf)]
            self.ends[:, own] = size + grid.searchsorted([lower[own], upper[own]])
            self.at_t = self.at_t or size + grid.searchsorted(t)
            self.chains.append(np.arange(size, size := size + len(grid)))
        self.is_open, self.size = np.array([lower == 0, upper == inf]), size
        self.ends[self.is_open] = 0

    def _loss(self, theta):
        """Minus the log-likelihood, and its gradient."""
        z = np.clip(theta[self.ends] - self.x @ theta[: self.x.shape[1]] - self.offset, -200, 200)
        log_sf = -np.exp(z) if self.link == "hazard" else special.log_expit(-z)
        rate = np.exp(z) if self.link == "hazard" else special.expit(z)
        log_sf, rate = np.where(self.is_open, [[0], [-inf]], log_sf), rate * ~self.is_open
        share = np.maximum(-np.expm1(log_sf[1] - log_sf[0]), 1e-200)
        slopes = self.counts * np.array([rate[0], -rate[1] * (1 - share)]) / share
        gradient = np.bincount(self.ends.ravel(), slopes.ravel(), self.size)
        gradient[: self.x.shape[1]] -= slopes.sum(axis=0) @ self.x
        return -self.counts @ (log_sf[0] + np.log(share)), gradient

    def maximum(self, coefficient=None, z=None):
        """With ``(position, value)`` of a coefficient held, or ``(covariates, z)`` at t."""
        eye, n_coef = np.eye(self.size), self.x.shape[1]
        rises = np.vstack([np.diff(eye[chain], axis=0) for chain in self.chains])
        start = np.zeros(self.size)
        for chain in self.chains:
            start[chain] = np.linspace(-2, 0.5, len(chain))
        constraints = [optimize.LinearConstraint(rises, 0, inf)] if len(rises) else []
        if coefficient is not None:
            row, value = eye[coefficient[0]], coefficient[1]
            start[coefficient[0]] = value
            start[n_coef:] += (self.x[:, coefficient[0]] * value).min()
        elif z is not None:
            row, value = eye[self.at_t] - np.asarray(z[0]) @ eye[:n_coef], z[1]
            start[self.chains[0]] += value - start[self.at_t]
        if coefficient is not None or z is not None:
            constraints.append(optimize.LinearConstraint(row, value, value))
        best = inf
        with np.errstate(all="ignore"):
            for _ in range(3):  # A restart clears the search's memory of the curvature.
                options = {"ftol": 1e-13, "maxiter": 500}
                found = optimize.minimize(
                    self._loss,
                    start,
                    method="SLSQP",
                    jac=True,
                    constraints=constraints,
                    options=options,
                )
                start = found.x
                if all(np.min(each.residual(start)) > -1e-7 for each in constraints):
                    best = min(best, found.fun)
        return -best

    def runs_away(self, position, sign):
        """Whether no row need lose as a coefficient goes to infinity on one side."""
        eye, n_coef = np.eye(self.size), self.x.shape[1]
        z = eye[self.ends] - self.x @ eye[:n_coef]
        falls = [-np.diff(eye[chain], axis=0) for chain in self.chains]
        losses = np.vstack([z[0, ~self.is_open[0]], -z[1, ~self.is_open[1]], *falls])
        bounds = [(-1, 1)] * n_coef + [(None, None)] * (self.size - n_coef)
        found = optimize.linprog(-sign * eye[position], losses, 0 * losses[:, 0], bounds=bounds)
        return found.fun < -1e-7
