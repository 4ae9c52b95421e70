import numpy as np
import pytest

from sklearn_blocksparse import datasets
from sklearn_blocksparse.metrics import nmse, snr, support_precision, support_recall


@pytest.mark.parametrize("name", datasets.__all__)
def test_makers_are_seeded_and_meet_the_snr(name):
    make = getattr(datasets, name)
    Phi, y, coef = make(snr=12, random_state=3)
    assert snr(Phi @ coef.T, y) == pytest.approx(12)
    assert np.array_equal(y, make(snr=12, random_state=3)[1])
    assert not np.array_equal(y, make(snr=12, random_state=4)[1])
    with pytest.raises(ValueError, match="n_nonzero"):
        make(n_nonzero=5000)


def test_blocks_have_the_asked_correlation():
    coef = datasets.make_block_sparse(
        1, 8000, n_nonzero=1000, correlation=0.7, random_state=0
    )[2]
    blocks = coef.reshape(-1, 8)
    assert np.mean(blocks[:, 1:] * blocks[:, :-1]) == pytest.approx(0.7, abs=0.06)


@pytest.mark.parametrize("seed", range(5))
def test_clusters_do_not_touch(seed):
    coef = datasets.make_clustered_sparse(
        1, 14, n_nonzero=9, n_clusters=5, random_state=seed
    )[2]
    assert np.count_nonzero(coef) == 9
    assert np.count_nonzero(np.diff(1 * (coef != 0), prepend=0) == 1) == 5


def test_metrics():
    assert nmse(np.uint8([10, 0]), np.uint8([0, 10])) == 2
    assert snr([1j], [1j]) == np.inf
    true, estimate = [1, 1, 0, 0, 1, 0], [1, 0, 1e-9, 0, 0, 0]
    assert support_precision(true, estimate) == 0.5
    assert support_precision(true, estimate, tol=1e-6) == 1
    assert support_recall(true, estimate, groups=2) == 0.5
    for pair, message in [
        (([0], [1]), "all zero"),
        (([1], [1, 2]), "shape"),
        (([1], [np.nan]), "NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            nmse(*pair)
