"""The optimiser gives one problem, and a problem among many, the same climb."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import intervalml as iml
from intervalml._core.search.newton import maximise, whiten

from ..support import close


@given(
    st.integers(0, 10**6),
    st.sampled_from([iml.WeibullModel, iml.LogLogisticModel, iml.StudentTModel]),
    st.sampled_from([0, 2, 5, 200]),
)
def test_a_climb_alone_is_the_climb_in_a_batch(seed, family, maxiter):
    rng = np.random.default_rng(seed)
    y, exog = rng.lognormal(size=20), np.column_stack([np.ones(20), rng.normal(size=20)])
    likelihood = family(np.column_stack([y, np.where(y > 2, np.inf, y)]), exog)._likelihood
    starts = 2 * rng.normal(size=(3, 3))  # so far out that steps are cut short and refused
    with np.errstate(all="ignore"):
        together = maximise(likelihood, starts, maxiter)
        alone = [maximise(likelihood, start[None], maxiter) for start in starts]
    close(
        [each.theta for each in alone], together.theta, 1e-5, 1e-5
    )  # a far start magnifies rounding
    assert [each.converged[0] for each in alone] == together.converged.tolist()
    assert max(each.iterations for each in alone) == together.iterations


@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([2, 100]))
def test_whitened_information_is_the_identity_but_for_its_signs(seed, size, count):
    root = np.random.default_rng(seed).normal(size=(count, size, size + 2))
    information = root @ root.transpose(0, 2, 1) - 0.5 * np.eye(size)
    with np.errstate(all="ignore"):
        axes, is_positive = whiten(information)
    whitened = axes.transpose(0, 2, 1) @ information @ axes
    close(np.abs(whitened), np.tile(np.eye(size), (count, 1, 1)), atol=1e-6)
    assert is_positive.tolist() == (np.linalg.eigvalsh(information)[:, 0] > 0).tolist()
