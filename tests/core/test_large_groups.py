"""Random effects where the short cuts apply: rough rules, long scans and close corners."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import intervalml as iml

from ..support import BOUNDS, FAMILIES, close


def make_groups(n_groups, size, slope=0.0):
    rng, g = np.random.default_rng(size), np.arange(n_groups).repeat(size)
    x, (a, b) = rng.normal(size=len(g)), rng.normal(size=(2, n_groups))[:, g]
    y = (0.5 + slope * b) * x + 0.8 * a + rng.standard_t(5, len(g))
    return pd.DataFrame(
        {"lower": np.minimum(y, 1), "upper": np.where(y > 1, np.inf, y), "x": x, "g": g}
    )


def on_grid(data, law, params, inner, outer=(0.0,)):
    """The log-likelihood, by a plain sum over evenly spaced values of the normal variables."""
    intercept, slope, log_scale, *loadings = params
    a, b, c = loadings if len(loadings) == 3 else (0, *loadings, 0)
    u, v = (each.reshape(-1, 1) for each in np.meshgrid(inner, outer))
    log_weights = special.log_softmax(-(u**2 + v**2) / 2)[:, 0]
    total = 0
    for _, rows in data.groupby("g"):
        x, is_open = rows.x.to_numpy(), np.isinf(rows.upper.to_numpy())
        z = (rows.lower.to_numpy() - intercept - (slope + c * v) * x - a * v - b * u) / np.exp(
            log_scale
        )
        logs = law.logsf(z[:, is_open]).sum(1) + (law.logpdf(z[:, ~is_open]) - log_scale).sum(1)
        total += special.logsumexp(logs + log_weights)
    return total


def derivatives(function, point, step):
    """The gradient and the diagonal of the Hessian, by central differences."""
    up, down = (
        np.array([function(point + s * x) for x in np.eye(len(point))]) for s in (step, -step)
    )
    return (up - down) / (2 * step), (up + down - 2 * function(point)) / step**2


@pytest.mark.parametrize("dist", ["logistic", "extreme"])
def test_a_slope_fit_by_way_of_rough_rules_is_the_maximum(dist):
    data = make_groups(12, 8, slope=0.5)
    res = iml.survreg(BOUNDS + "x + (1 + x | g)", data, dist)
    grid, params = np.linspace(-7, 7, 121), res.params.to_numpy()

    def loglike(params):
        return on_grid(data, FAMILIES[dist][0], params, grid, grid)

    gradient, curvature = derivatives(loglike, params, 3e-4)
    close(res.llf, loglike(params), 0, 1e-6)
    assert np.abs(gradient * res.bse).max() < 1e-4
    close(res.model.hessian(params).diagonal(), curvature, 1e-4)


def test_a_laplace_group_with_many_corners_has_its_value_and_curvature():
    data = make_groups(3, 60)
    model = iml.LaplaceModel.from_formula(BOUNDS + "x + (1 | g)", data)
    params = np.array([0.1, 0.45, -0.1, 0.7])
    want = on_grid(data, stats.laplace, params, np.linspace(-6, 6, 60_001))
    close(model.loglike(params), want, 0, 1e-6)
    close(model.score(params), derivatives(model.loglike, params, 1e-4)[0], 1e-4, 1e-4)
    by_differences = [
        (model.score(params + x) - model.score(params - x)) / 2e-5 for x in 1e-5 * np.eye(4)
    ]
    close(model.hessian(params), by_differences, 1e-3, 1e-3)


@pytest.mark.parametrize("apart", [6, 25])
def test_the_second_mode_of_a_large_group_is_found(apart):
    """Its values lie in two clusters, and Student's t takes either for outliers."""
    half = np.random.default_rng(0).normal(size=300)
    y = np.r_[half - apart / 2, apart / 2 - half, half]
    data = pd.DataFrame(
        {"lower": y, "upper": y, "x": np.resize([0, 1], 900), "g": np.arange(900) // 600}
    )
    params = np.array([1.0, 0, 0, apart / 4])
    got = iml.StudentTModel.from_formula(BOUNDS + "x + (1 | g)", data).loglike(params)
    close(got, on_grid(data, stats.t(4), params, np.linspace(-8, 8, 4001)), 0, 1e-6)


@pytest.mark.parametrize("dist", ["weibull", "loglogistic", "logistic"])
@pytest.mark.parametrize("spread", [0.03, 0.6])
def test_a_clipped_mean_of_the_population_is_the_integral_of_its_survival(dist, spread):
    rng, g = np.random.default_rng(3), np.arange(30).repeat(60)
    y = np.exp(1 + spread * rng.normal(size=30)[g]) * rng.weibull(2, len(g))
    res = iml.survreg("y ~ 1 + (1 | g)", {"y": y, "g": g}, dist)
    (law, is_positive), (location, log_scale, sd) = FAMILIES[dist], res.params
    points, weights = special.roots_hermitenorm(150)

    def survival(t):
        z = ((np.log(t) if is_positive else t) - location - sd * points) / np.exp(log_scale)
        return law.sf(z) @ weights / weights.sum()

    want = 1 + integrate.quad(survival, 1, 4, epsabs=1e-11)[0]
    close(res.mean(left=1, right=4, method="wald").estimate, want, 1e-8)
