"""The parts of the patch solver, against literal formulas and planted models."""

from itertools import product

import numpy as np
import pytest

from sklearn_blocksparse.linalg import as_design
from sklearn_blocksparse.solvers.patches.data_term import DataTerm
from sklearn_blocksparse.solvers.patches.mixture import Mixture
from sklearn_blocksparse.solvers.patches.proximal import ProximalSolver
from sklearn_blocksparse.solvers.patches.smooth import gaussian_fit
from sklearn_blocksparse.solvers.patches.tiling import Tiling
from tests.catalogue import assert_close


@pytest.mark.parametrize(
    ("grid", "size", "stride"),
    [((23,), (8,), (3,)), ((9, 5), (4, 5), (2, 3)), ((5, 1, 6), (3, 1, 2), (2, 1, 2))],
)
def test_patches_are_averaged_as_a_loop_would(grid, size, stride):
    rng = np.random.default_rng(0)
    signal = rng.standard_normal((*grid, 2))
    for offset in product(*map(range, stride)):
        tiling = Tiling(grid, size, stride, offset)
        patches = tiling.extract(signal)
        weights = rng.uniform(1, 2, len(patches))
        assert_close(tiling.average(patches, weights), signal, 1e-12)

        patches = rng.standard_normal(patches.shape)
        total, cover = np.zeros(signal.shape), np.zeros((*grid, 1))
        for number, index in enumerate(np.ndindex(*tiling.counts)):
            corner = np.multiply(index, stride) + offset - np.array(size) + 1
            for place, inside in enumerate(np.ndindex(*size)):
                point = corner + inside
                if (point >= 0).all() and (point < grid).all():
                    total[tuple(point)] += weights[number] * patches[number, :, place]
                    cover[tuple(point)] += weights[number]
        assert_close(tiling.average(patches, weights), total / cover, 1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_the_mixture_finds_planted_subspaces(dtype):
    """Four planes in 16 dimensions: knowing each patch's leaves 2/16 of the noise."""
    rng = np.random.default_rng(0)

    def draw(*shape):
        if dtype == np.float32:
            return rng.standard_normal(shape)
        return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)

    clean = np.vstack([2 * draw(1000, 2) @ draw(2, 16) for _ in range(4)])
    noisy, errors = (clean + draw(4000, 16)).astype(dtype), {}
    for n_components in (1, 8):
        mixture = Mixture(n_components, rng, map)
        for _ in range(10):
            mixture(patches := noisy.copy(), 1.0)
        errors[n_components] = np.mean(np.abs(patches - clean) ** 2)
    assert errors[8] < 1.5 * 2 / 16 and errors[1] > 3 * 2 / 16


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_proximal_steps_reach_weighted_ridge_regression(fit_intercept):
    rng = np.random.default_rng(0)
    X, y, point = (rng.standard_normal(shape) for shape in [(30, 12), (30, 1), (12, 1)])
    weights = rng.uniform(0, 2, (30, 1))
    term = DataTerm(as_design(X), (12, 1), weights, fit_intercept, None)
    solver = ProximalSolver(term, y + 5 * fit_intercept, 20.0, 0 * point)
    solver(-point, 3.0)  # The gradient that it carries must hold for any next call.
    for _ in range(12):
        x = solver(point, 0.1)
    A = np.c_[X, np.full(30, 1.0 * fit_intercept)] * np.sqrt(weights / 20)
    penalty = np.sqrt(0.1) * np.eye(12, 13)
    rhs = np.r_[y * np.sqrt(weights / 20), np.sqrt(0.1) * point]
    assert_close(x, np.linalg.lstsq(np.r_[A, penalty], rhs, rcond=None)[0][:12], 1e-8)


def test_the_gaussian_prior_finds_smoothness_and_noise():
    rng, curve = np.random.default_rng(0), np.sin(np.linspace(0, 7, 400))
    X = np.eye(400)[::2]
    y = (X @ curve + 0.1 * rng.standard_normal(200))[:, None]
    signal, noise, error = gaussian_fit(as_design(X), (400, 1), y, None)
    assert np.std(signal[:, 0] - curve) < 0.05
    assert noise == pytest.approx(0.01, rel=0.4)
    assert error == pytest.approx(0.01 / np.mean(y**2), rel=0.5)
