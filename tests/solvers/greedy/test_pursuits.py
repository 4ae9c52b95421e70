import numpy as np
import pytest

import sklearn_blocksparse as sb
from benchmarks import problems
from sklearn_blocksparse.datasets import make_clustered_sparse, make_tree_sparse
from sklearn_blocksparse.metrics import nmse, snr
from sklearn_blocksparse.operators import SpreadSpectrum, SubsampledDCT, WaveletBasis
from sklearn_blocksparse.structures import Clusters, TVBall, WaveletTree
from tests.catalogue import assert_close

THREE = [sb.ModelCoSaMP, sb.ModelIHT, sb.SubspacePursuit]


class OnePerDecade:
    """A user's structure: at most one non-zero in each ten."""

    def best_support(self, energy, size):
        winners = energy.reshape(-1, 10).argmax(axis=1) + np.arange(0, len(energy), 10)
        return winners[np.argsort(-energy[winners])[:size]]


def planted(structure):
    if isinstance(structure, WaveletTree):
        return make_tree_sparse(80, 128, n_nonzero=12, random_state=0)
    Phi, y, w = make_clustered_sparse(
        80, 120, n_nonzero=12, n_clusters=2, random_state=0
    )
    if isinstance(structure, OnePerDecade):
        w = np.kron(w[w != 0], np.eye(10)[3])
    return Phi, Phi @ w, w


@pytest.mark.parametrize("cls", [*THREE, sb.CLASH, sb.NormedPursuit])
@pytest.mark.parametrize(
    "structure",
    [
        None,
        Clusters(2),
        OnePerDecade(),
        *(WaveletTree(method=m) for m in ("exact", "cssa", "lagrangian")),
    ],
)
def test_every_algorithm_works_with_every_structure(cls, structure):
    Phi, y, w = planted(structure)
    bound = {
        sb.CLASH: {"lam": np.abs(w).sum()},
        sb.NormedPursuit: {"norm": "l2", "lam": np.linalg.norm(w)},
    }
    model = cls(n_nonzero=12, structure=structure, **bound.get(cls, {}))
    assert_close(model.fit(Phi, y).coef_, w)


@pytest.mark.parametrize("cls", THREE)
def test_clusters_of_blocks_follow_the_columns_not_the_labels(cls):
    Phi, w = planted(None)[0], np.zeros(120)
    w[12:24], w[60:64] = 1, 0.9
    labels = np.random.default_rng(0).permutation(30).repeat(4)
    model = cls(labels, n_nonzero=3, structure=Clusters(1)).fit(Phi, Phi @ w)
    assert list(model.coef_.nonzero()[0]) == list(range(12, 24))


@pytest.mark.parametrize("cls", THREE)
def test_unknown_count_is_found(cls):
    Phi, y, w = problems.zap_blocks(0, 3, snr=30)
    assert np.array_equal(cls(4).fit(Phi, y).coef_ != 0, w != 0)


def test_faulty_structure_is_named():
    class Greedy:
        def best_support(self, energy, size):
            return range(len(energy))

    with pytest.raises(ValueError, match="best_support must return at most"):
        sb.ModelIHT(n_nonzero=2, structure=Greedy()).fit(*planted(None)[:2])


@pytest.mark.parametrize(
    ("cls", "limit"), [(sb.ModelCoSaMP, 0.045), (sb.ModelIHT, 0.06)]
)
def test_heavisine(cls, limit):
    model = cls(n_nonzero=26, structure=WaveletTree(), fit_intercept=False)
    trials = map(problems.heavisine, range(11))
    assert (
        np.median([nmse(w, model.fit(Phi, y).coef_) for Phi, y, w in trials]) < limit**2
    )


@pytest.mark.parametrize(
    ("problem", "norm", "measure", "trials"),
    [
        (problems.clash_gaussian, "l1", lambda w: np.abs(w).sum(), 30),
        (problems.clash_signs, "linf", lambda w: 1.0, 30),
        (problems.flat_clusters, "tv", TVBall(1).norm, 8),
    ],
)
def test_a_norm_bound_beats_subspace_pursuit(problem, norm, measure, trials):
    wins = np.zeros(3)
    for Phi, y, w in map(problem, range(trials)):
        model = sb.NormedPursuit(
            n_nonzero=np.count_nonzero(w), norm=norm, fit_intercept=False
        )
        # A loose bound keeps the extra start, so what is left is due to the bound.
        wins += [
            nmse(w, model.set_params(lam=lam).fit(Phi, y).coef_) < 1e-3
            for lam in (measure(w), 1e9, None)
        ]
    assert wins[0] >= max(0.6 * trials, wins[1:].max() + 2)


def test_tree_beats_plain_on_an_image():
    image, basis = problems.camera(64).ravel(), WaveletBasis(shape=(64, 64))
    Phi = SubsampledDCT(1250, 64**2, random_state=0)
    errors = []
    for structure in (WaveletTree((64, 64)), None):
        model = sb.SubspacePursuit(n_nonzero=260, structure=structure)
        model.fit(basis.transform(Phi), Phi @ image)
        errors.append(nmse(image, basis.inverse_transform(model.coef_)))
    assert errors[0] < 0.85**2 * errors[1]


def test_tv_on_the_signal_and_sparsity_in_the_basis():
    shape = (32, 64)
    image, basis = problems.camera(64)[:32].ravel(), WaveletBasis(shape=shape)
    Phi, ball = SpreadSpectrum(640, shape, random_state=0), TVBall(1, shape)
    lam = 0.9 * ball.norm(image)
    model = sb.NormedPursuit(n_nonzero=640, norm="tv", lam=lam, basis=basis)
    model.fit(Phi, Phi @ image)
    assert ball.norm(model.coef_) <= lam * (1 + 1e-9)
    assert np.count_nonzero(model.basis_coef_) <= 640
    assert_close(basis.analyse(model.coef_), model.basis_coef_, 1e-10)
    assert snr(image, model.coef_) > 27
