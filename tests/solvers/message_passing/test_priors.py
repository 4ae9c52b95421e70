"""Each prior's posterior, and the denoiser's, against brute-force enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from sklearn_blocksparse.solvers.message_passing.denoiser import Denoiser
from sklearn_blocksparse.solvers.message_passing.gaussian import Gaussian
from sklearn_blocksparse.solvers.message_passing.priors import (
    ClusterPrior,
    IndependentPrior,
    TreePrior,
    tree,
)
from sklearn_blocksparse.structures import Groups
from tests.catalogue import assert_close

rng = np.random.default_rng(0)


def table(*shape):
    values = rng.uniform(0.05, 1, shape).astype(np.float32)
    return values / values.sum(axis=-1, keepdims=True)


def weights(n_states):
    return table(1, 1, n_states).swapaxes(1, 2)


def enumerated(likelihood, probability):
    """Sum ``probability(states)`` times the likelihood over all assignments."""
    n_states, n_groups = likelihood.shape
    states = np.array(list(product(range(n_states), repeat=n_groups))).T
    joint = probability(states) * likelihood[states, np.arange(n_groups)[:, None]].prod(
        axis=0
    )
    return np.array([(states == s) @ joint for s in range(n_states)]) / joint.sum()


def test_independent(monkeypatch):
    monkeypatch.setattr(IndependentPrior, "n_em_steps", 1)
    first, likelihood = weights(3), table(1, 3, 5)
    expected = enumerated(likelihood[0], lambda s: first[0, s, 0].prod(axis=0))
    assert_close(
        IndependentPrior((5,), first, False).posterior(likelihood)[0], expected
    )


@pytest.mark.parametrize("grid", [(5,), (1, 5), (5, 1)])
def test_chain(grid):
    prior, likelihood = ClusterPrior(grid, weights(3), False), table(1, 3, 5)
    pairs = prior.memory["pairs"][0].astype(float)
    first = pairs.sum(axis=1)
    expected = enumerated(
        likelihood[0],
        lambda s: first[s[0]] * (pairs[s[:-1], s[1:]] / first[s[:-1]]).prod(axis=0),
    )
    assert_close(prior.posterior(likelihood)[0], expected)


# Each coefficient's level and parent, in the order of WaveletBasis; None for a root.
TREES = {
    (16,): [(i.bit_length(), i // 2 if i > 1 else None) for i in range(16)],
    (4, 4): [
        (max(i, j).bit_length(), i // 2 * 4 + j // 2 if max(i, j) > 1 else None)
        for i, j in np.ndindex(4, 4)
    ],
    # Lengths 13, 6, 3 and 1: coefficients 2 and 12 are odd samples.
    (13,): [(0, None), (1, None), (1, None), (2, 1), (2, 1), (2, None)]
    + [*((3, parent) for parent in (3, 3, 4, 4, 5, 5)), (3, None)],
    # The rows are used up after one level, so the second row has no parents.
    (2, 4): [(0, None), (1, None), (2, 1), (2, 1), *[(2, None)] * 4],
}


@pytest.mark.parametrize("grid", list(TREES))
def test_tree(grid, monkeypatch):
    monkeypatch.setattr(tree, "_COARSE_SIDE", 1)
    monkeypatch.setattr(tree, "_levels", tree._levels.__wrapped__)
    prior, likelihood = TreePrior(grid, weights(2), False), table(1, 2, np.prod(grid))
    tables = {k: weights(2) if "weights" in k else table(1, 2, 2) for k in prior.memory}
    prior.memory = dict(tables)

    def probability(states):
        total = 1.0
        for own, (level, parent) in zip(states, TREES[grid], strict=True):
            if parent is None:
                total *= tables[f"weights {level}"][0, own, 0]
            else:
                total *= tables[f"transition {level}"][0, states[parent], own]
        return total

    order = TreePrior.order(grid)
    expected = enumerated(likelihood[0], probability)
    assert_close(prior.posterior(likelihood[:, :, order].copy())[0], expected[:, order])


@pytest.mark.parametrize("n_parts", [1, 2])
def test_the_denoiser_is_the_mixture_of_gaussian_posteriors(n_parts, monkeypatch):
    monkeypatch.setattr(IndependentPrior, "n_em_steps", 1)
    groups = Groups(np.array([3, 1, 3]), np.array([6, 5, 4, 3, 0, 1, 2]))
    groups = groups.paired() if n_parts == 2 else groups
    denoiser = Denoiser(
        groups,
        IndependentPrior,
        (3,),
        n_parts=n_parts,
        n_joint_signals=1,
        is_shared=False,
        learn_correlation=True,
    )
    denoiser.correlation_steps[:] = 40
    first, noise = denoiser.prior.memory["weights"].ravel(), 0.3
    message = Gaussian(rng.standard_normal((1, 7 * n_parts)), np.array([[noise]]))
    mixtures = denoiser.mixtures(message)
    responsibilities = denoiser.prior.posterior(denoiser.likelihood(mixtures, 0.0))
    mean, variance = denoiser.moments(
        message, mixtures, responsibilities, per_feature=True
    )
    for group in range(3):
        at = groups.columns(np.array([group]))
        lags, seen = np.arange(len(at) // n_parts), message.mean[0, at]
        B = np.kron(np.tanh(0.8) ** np.abs(lags[:, None] - lags), np.eye(n_parts))
        totals = [noise * (scale * B + np.eye(len(at))) for scale in denoiser.scales]
        joint = first * [multivariate_normal(cov=C).pdf(seen) for C in totals]
        gains = np.array([np.eye(len(at)) - noise * np.linalg.inv(C) for C in totals])
        expected = joint @ (gains @ seen) / joint.sum()
        second = joint @ ((gains @ seen) ** 2 + noise * np.einsum("sii->si", gains))
        assert_close(mean[0, at], expected, 1e-4)
        assert_close(variance[0, at], second / joint.sum() - expected**2, 1e-4)
