from functools import cache
from itertools import combinations

import numpy as np
import pytest

from sklearn_blocksparse.structures import Clusters, WaveletTree


@cache
def parents(shape):
    coordinates = np.indices(shape).reshape(len(shape), -1)
    return np.ravel_multi_index(coordinates // 2, shape).tolist()


def is_tree(support, shape):
    return {parents(shape)[node] for node in support} <= set(support)


def count_runs(support):
    return sum(position - 1 not in support for position in support)


def energies(length):
    rng = np.random.default_rng(length)
    return [
        rng.exponential(size=length) ** 3,
        rng.integers(2, size=length) * 1.0,
        np.zeros(length),
    ]


def assert_best(structure, length, size, is_allowed):
    allowed = np.array([s for s in combinations(range(length), size) if is_allowed(s)])
    for energy in energies(length):
        support = structure.best_support(energy, size)
        assert len(set(support)) == size and is_allowed(support)
        assert energy[support].sum() == pytest.approx(energy[allowed].sum(axis=1).max())


@pytest.mark.parametrize("shape", [(16,), (12,), (13,), (4, 4), (2, 8), (3, 5)])
@pytest.mark.parametrize("size", [1, 2, 4, 6, 11])
def test_exact_tree_equals_brute_force(shape, size):
    tree = WaveletTree(shape, method="exact")
    assert_best(tree, int(np.prod(shape)), size, lambda s: is_tree(s, shape))


@pytest.mark.parametrize("n_clusters", [1, 2, 3, 20])
@pytest.mark.parametrize("size", [1, 3, 7, 12])
def test_clusters_equal_brute_force(n_clusters, size):
    assert_best(Clusters(n_clusters), 12, size, lambda s: count_runs(s) <= n_clusters)


@pytest.mark.parametrize("method", ["exact", "cssa", "lagrangian"])
@pytest.mark.parametrize("shape", [(256,), (97,), (16, 16), (8, 24), (9, 5, 3)])
@pytest.mark.parametrize("size", [1, 5, 40, 90])
def test_tree_projections_are_feasible_and_idempotent(method, shape, size):
    tree = WaveletTree(shape, method=method)
    for energy in energies(int(np.prod(shape))):
        support = tree.best_support(energy, size)
        assert len(support) == size and is_tree(support, shape)
        projection = tree.project(np.sqrt(energy), size)
        assert np.array_equal(tree.project(projection, size), projection)


@pytest.mark.parametrize("method", ["cssa", "lagrangian"])
def test_approximations_keep_nearly_all_of_a_decaying_tree(method):
    energy = np.random.default_rng(0).standard_normal(1024) ** 2 / np.arange(10, 1034)
    exact, near = (
        energy[WaveletTree(method=m).best_support(energy, 150)].sum()
        for m in ("exact", method)
    )
    assert 0.995 * exact < near <= exact * (1 + 1e-12)


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        (WaveletTree((3, 3)), "shape"),
        (WaveletTree(method="fast"), "method"),
        (Clusters(0), "n_clusters"),
    ],
)
def test_bad_parameters(structure, message):
    with pytest.raises(ValueError, match=message):
        structure.project(np.ones(8), 2)
