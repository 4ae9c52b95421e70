from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

import sklearn_blocksparse as sb
from benchmarks.matrices import planted
from sklearn_blocksparse.linalg import as_design
from sklearn_blocksparse.solvers.support.incremental_fit import IncrementalFit
from sklearn_blocksparse.solvers.support.scores import GroupScores
from sklearn_blocksparse.structures import Clusters, Groups
from tests.catalogue import assert_close


def correlated(seed, n_rows, n_columns):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n_rows, n_columns)).cumsum(axis=1), rng


def rss(X, y, columns):
    fit = np.linalg.lstsq(X[:, columns], y, rcond=None)[0]
    return np.sum((y - X[:, columns] @ fit) ** 2)


def test_an_incremental_fit_predicts_what_refitting_gives():
    (X, rng), groups = correlated(0, 30, 14), Groups(np.array([1, 3, 2, 3, 1, 4]))
    X[:, 3], y = X[:, 2], rng.standard_normal((30, 2))
    fit = IncrementalFit.empty(GroupScores(as_design(X), groups), y)
    fit = fit.with_group(1).with_group(5).with_group(0).without_group(5).with_group(2)

    def refitted(*ids):
        return rss(X, y, groups.columns(np.array(ids)))

    assert fit.rss == pytest.approx(refitted(0, 1, 2))
    drops = [refitted(0, 2), refitted(1, 2), refitted(0, 1)]
    assert_close(fit.rss_after_dropping(), drops)
    assert_close(fit.rss_after_adding()[3:], [refitted(0, 1, 2, g) for g in (3, 4, 5)])
    swaps = fit.rss_after_adding(dropped=1)[[1, 3, 4, 5]]
    assert_close(swaps, [refitted(0, 2, g) for g in (1, 3, 4, 5)])


def test_refining_nearly_always_finds_the_best_subset():
    hits = np.zeros(2)
    for seed in range(20):
        X, rng = correlated(seed, 40, 16)
        y = X[:, [2, 7, 12]] @ [1, -1, 1] + rng.standard_normal(40)
        best = min(combinations(range(16), 3), key=lambda c: rss(X, y, list(c)))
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


def test_a_selected_count_shrinks_correlated_groups():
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
def test_a_weak_effect_beats_an_irrelevant_category_of_many_levels(cls):
    rng, n = np.random.default_rng(0), 3000
    levels = sparse.csr_array((np.ones(n), (np.arange(n), rng.integers(200, size=n))))
    X = sparse.hstack([levels, sparse.csr_array(rng.standard_normal((n, 9)))]).tocsr()
    y = 0.1 * X[:, 203:206].toarray().sum(axis=1) + rng.standard_normal(n)
    for count in (1, None):
        model = cls([200, 3, 3, 3], n_nonzero=count).fit(X, y)
        assert list(model.active_groups_) == [2]
