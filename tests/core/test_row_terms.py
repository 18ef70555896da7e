"""Every law's rows against arithmetic with many digits, far into the tails."""

import mpmath as mp
import numpy as np
import pytest

from intervalml._core.laws import standard
from intervalml._core.models.location_scale.standard_terms import standard_terms
from intervalml._core.rows import EXACT, INTERVAL, LEFT, RIGHT

from ..support import close


def t_sf(z):
    outer = mp.betainc(2, 0.5, 0, 4 / (4 + z * z), regularized=True) / 2
    return outer if z > 0 else 1 - outer


def laplace_sf(z):
    return mp.exp(-z) / 2 if z > 0 else 1 - mp.exp(z) / 2


def symmetric(pdf, sf):
    return pdf, sf, lambda z: sf(-z)


# The density, the upper tail and the lower tail.
EXACT_LAWS = {
    standard.Normal(): symmetric(mp.npdf, lambda z: mp.ncdf(-z)),
    standard.Logistic(): symmetric(
        lambda z: mp.sech(z / 2) ** 2 / 4, lambda z: 1 / (1 + mp.exp(z))
    ),
    standard.Laplace(): symmetric(lambda z: mp.exp(-abs(z)) / 2, laplace_sf),
    standard.StudentT(4): symmetric(lambda z: 12 / (4 + z * z) ** 2.5, t_sf),
    standard.SmallestExtreme(): (
        lambda z: mp.exp(z - mp.exp(z)),
        lambda z: mp.exp(-mp.exp(z)),
        lambda z: -mp.expm1(-mp.exp(z)),
    ),
    standard.LargestExtreme(): (
        lambda z: mp.exp(-z - mp.exp(-z)),
        lambda z: -mp.expm1(-mp.exp(-z)),
        lambda z: mp.exp(-mp.exp(-z)),
    ),
}
ROWS = [
    (EXACT, 1.0),
    (RIGHT, np.inf),
    (LEFT, np.inf),
    *((INTERVAL, w) for w in (3, 0.1, 1e-4, 1e-9)),
]


def expected(functions, kind, z, width):
    pdf, sf, cdf = functions

    def loglike(shift, stretch):
        a, b = ((1 + stretch) * x + shift for x in (mp.mpf(z), mp.mpf(z) + width))
        if kind == EXACT:
            return mp.log(pdf(a) * (1 + stretch))
        if kind == INTERVAL:
            return mp.log(sf(a) - sf(b) if z > 0 else cdf(b) - cdf(a))
        return mp.log(sf(a) if kind == RIGHT else cdf(a))

    with mp.workdps(90):
        h = mp.mpf(10) ** -30
        at = {(i, j): loglike(i * h, j * h) for i in (-1, 0, 1) for j in (-1, 0, 1)}
        return [
            at[0, 0],
            (at[1, 0] - at[-1, 0]) / (2 * h),
            (at[0, 1] - at[0, -1]) / (2 * h),
            (at[1, 0] - 2 * at[0, 0] + at[-1, 0]) / h**2,
            (at[1, 1] - at[1, -1] - at[-1, 1] + at[-1, -1]) / (4 * h**2),
            (at[0, 1] - 2 * at[0, 0] + at[0, -1]) / h**2,
        ]


@pytest.mark.parametrize("law", EXACT_LAWS, ids=lambda law: type(law).__name__)
@pytest.mark.parametrize(("kind", "width"), ROWS)
def test_terms(law, kind, width):
    z = np.array([-40, -12.5, -2.2, -0.05, 0.7, 5.1, 17, 40])
    with np.errstate(all="ignore"):
        found = standard_terms(law, z, np.full(len(z), width), [(kind, slice(None))])
    for at, value in enumerate(z):
        want = np.array(expected(EXACT_LAWS[law], kind, value, width), float)
        close(found[0, at], want[0], 1e-9, 1e-12)
        close(found[1:, at], want[1:], 1e-5, 1e-6)


@pytest.mark.parametrize("law", EXACT_LAWS, ids=lambda law: type(law).__name__)
def test_quantiles_invert_the_tails(law):
    p = np.array([1e-15, 1e-4, 0.3, 0.5, 0.9])
    _, sf, cdf = EXACT_LAWS[law]
    close([cdf(mp.mpf(z)) for z in law.ppf(p)], p, 1e-7)
    close([sf(mp.mpf(z)) for z in law.isf(p)], p, 1e-7)
