from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

import sklearn_blocksparse as sb
from benchmarks.matrices import planted
from sklearn_blocksparse.linalg import as_design
from sklearn_blocksparse.solvers.greedy.scores import GroupScores
from sklearn_blocksparse.solvers.greedy.span import Span
from sklearn_blocksparse.structures import Clusters, Groups
from tests.catalogue import assert_close


def correlated(seed, n_rows, n_columns):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n_rows, n_columns)).cumsum(axis=1), rng


def energy(X, y, columns):
    fit = np.linalg.lstsq(X[:, columns], y, rcond=None)[0]
    return np.sum((y - X[:, columns] @ fit) ** 2)


def test_a_span_predicts_what_refitting_gives():
    (X, rng), groups = correlated(0, 30, 14), Groups(np.array([1, 3, 2, 3, 1, 4]))
    X[:, 3], y = X[:, 2], rng.standard_normal((30, 2))
    span = Span.empty(GroupScores(as_design(X), groups), y)
    span = span.with_group(1).with_group(5).with_group(0).without_group(5).with_group(2)

    def refitted(*ids):
        return energy(X, y, groups.columns(np.array(ids)))

    assert span.energy == pytest.approx(refitted(0, 1, 2))
    assert span.energy_after_dropping(1) == pytest.approx(refitted(0, 2))
    assert_close(
        span.energies_after_adding()[3:], [refitted(0, 1, 2, g) for g in (3, 4, 5)]
    )
    swaps = span.energies_after_adding(dropped=1)[[1, 3, 4, 5]]
    assert_close(swaps, [refitted(0, 2, g) for g in (1, 3, 4, 5)])


def test_refining_nearly_always_finds_the_best_subset():
    hits = np.zeros(2)
    for seed in range(20):
        X, rng = correlated(seed, 40, 16)
        y = X[:, [2, 7, 12]] @ [1, -1, 1] + rng.standard_normal(40)
        best = min(combinations(range(16), 3), key=lambda c: energy(X, y, list(c)))
        for i, refine in enumerate((True, False)):
            model = sb.BlockOMP(n_nonzero=3, refine=refine, fit_intercept=False)
            hits[i] += tuple(model.fit(X, y).active_groups_) == best
    assert hits[0] >= max(19, hits[1] + 5)


@pytest.mark.parametrize("cls", [sb.SubspacePursuit, sb.ModelIHT, sb.BlockOMP])
def test_a_fit_on_a_gaussian_matrix_is_the_papers(cls):
    p = planted("gaussian", 0)
    fits = [cls(4, n_nonzero=6, refine=r).fit(p.X, p.y).coef_ for r in (True, False)]
    assert np.array_equal(*fits)


@pytest.mark.parametrize("cls", [sb.SubspacePursuit, sb.ModelIHT])
def test_a_structure_is_kept_and_helped(cls):
    p = planted("blur", 1)
    model = cls(n_nonzero=6, structure=Clusters(6), fit_intercept=False)
    assert p.error(model.fit(p.X, p.y).coef_) < 1e-3
    model.set_params(n_nonzero=3, structure=Clusters(2)).fit(p.X, p.y)
    assert np.count_nonzero(np.diff(model.active_groups_) > 1) <= 1


def test_an_open_count_shrinks_correlated_groups():
    errors = []
    for seed in range(10):
        X, rng = correlated(seed, 330, 60)
        y = X[:, 10:25].mean(axis=1) - X[:, 40:50].mean(axis=1)
        y[:30] += 0.5 * rng.standard_normal(30)
        models = [sb.BlockOMP(5, refine=refine) for refine in (True, False)]
        errors.append([1 - m.fit(X[:30], y[:30]).score(X[30:], y[30:]) for m in models])
    refined, plain = np.mean(errors, axis=0)
    assert refined < 0.7 * plain


@pytest.mark.parametrize("cls", [sb.SubspacePursuit, sb.ModelIHT, sb.BlockOMP])
def test_a_weak_effect_beats_an_idle_category_of_many_levels(cls):
    rng, n = np.random.default_rng(0), 3000
    levels = sparse.csr_array((np.ones(n), (np.arange(n), rng.integers(400, size=n))))
    X = sparse.hstack([levels, sparse.csr_array(rng.standard_normal((n, 9)))]).tocsr()
    y = 0.1 * X[:, 403:406].toarray().sum(axis=1) + rng.standard_normal(n)
    for count in (1, None):
        model = cls([400, 3, 3, 3], n_nonzero=count).fit(X, y)
        assert list(model.active_groups_) == [2]
