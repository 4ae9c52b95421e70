"""Wavelet bases and trees at sizes that are not powers of two."""

import pickle
from itertools import product

import numpy as np
import pytest
import pywt
from sklearn.base import clone

import sklearn_blocksparse as sb
from sklearn_blocksparse.metrics import snr
from sklearn_blocksparse.operators import (
    SubsampledDCT,
    WaveletBasis,
    make_sparse_binary_matrix,
)
from sklearn_blocksparse.solvers.message_passing.priors import TreePrior
from sklearn_blocksparse.solvers.support.local_search import LocalSearch
from sklearn_blocksparse.structures import WaveletTree
from tests.catalogue import assert_close

SHAPES = [(n,) for n in (1, 2, 3, 7, 18, 31, 97, 250)]
SHAPES += [(1, 9), (7, 7), (6, 37), (19, 2), (5, 6, 3)]


@pytest.mark.parametrize("wavelet", ["haar", "db3", "sym6"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_basis_is_orthonormal_and_an_offset_is_one_coefficient(wavelet, shape):
    basis, identity = WaveletBasis(wavelet, shape=shape), np.eye(np.prod(shape))
    Psi = basis.analyse(identity)
    assert_close(Psi.T @ Psi, identity, 1e-9)
    assert_close(basis.inverse_transform(identity), Psi.T, 1e-12)
    assert_close(Psi.sum(axis=0), len(Psi) ** 0.5 * identity[0], 1e-9)


def test_an_odd_length_has_the_details_of_its_pairs_and_one_more():
    signal = np.random.default_rng(0).standard_normal((37, 2)) @ [1, 1j]
    coef = WaveletBasis("db2", 1).analyse(signal)
    assert_close(coef[18:36], pywt.dwt(signal[:36], "db2", "periodization")[1], 1e-12)
    assert coef[36] == pytest.approx(
        (signal[36] - signal[:36].mean()) * (36 / 37) ** 0.5
    )


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize(
    ("shape", "level", "n_levels"),
    [((250,), None, 1), ((1000,), 3, 3), ((20, 12), None, 2), ((4, 32), "auto", 2)],
)
def test_released_layouts_survive_pickling_and_cloning(shape, level, n_levels):
    signal = np.random.default_rng(0).standard_normal(shape)
    parts = pywt.wavedecn(signal, "db4", "periodization", n_levels)
    basis = clone(pickle.loads(pickle.dumps(WaveletBasis("db4", level, shape))))
    coef = basis.operator(signal.size).rmatvec(signal.ravel())
    assert_close(coef, pywt.coeffs_to_array(parts)[0].ravel(), 1e-12)


def test_the_tree_prior_holds_each_coefficient_once():
    for grid in [*product(range(2, 24)), *product((2, 3, 7, 12, 21), repeat=2)]:
        assert np.array_equal(np.sort(TreePrior.order(grid)), np.arange(np.prod(grid)))


def recovery_snr(model, signal):
    """The SNR, about the mean, of a recovery from half as many random measurements."""
    shape, flat = signal.shape, signal.ravel()
    basis, errors = WaveletBasis("sym4", shape=shape), []
    for seed in range(2 if signal.ndim == 1 else 1):
        Phi = SubsampledDCT(flat.size // 2, flat.size, seed)
        if model == "pursuit":
            tree = WaveletTree(shape, "lagrangian")
            fit = sb.SubspacePursuit(n_nonzero=flat.size // 10, structure=tree)
            fit.set_params(fit_intercept=False).fit(basis.transform(Phi), Phi @ flat)
            found = basis.inverse_transform(fit.coef_)
        else:
            fit = sb.BlockVAMP(prior="tree", basis=basis, n_shifts=model)
            found = fit.set_params(fit_intercept=False).fit(Phi, Phi @ flat).coef_
        errors.append(snr(flat - flat.mean(), found - flat.mean()))
    return np.mean(errors)


@pytest.mark.parametrize("model", [1, 2, "pursuit"])
@pytest.mark.parametrize(
    ("dyadic", "others"),
    [((512,), [(500,), (509,), (511,)]), ((64, 64), [(62, 62), (63, 67)])],
)
def test_recovery_is_as_good_as_at_a_power_of_two(model, dyadic, others):
    whole = pywt.data.ecg() if len(dyadic) == 1 else pywt.data.aero()[::4, ::4]
    usual, *rest = (
        recovery_snr(model, whole[tuple(map(slice, shape))].astype(float))
        for shape in (dyadic, *others)
    )
    assert min(rest) > usual - 2


def test_a_frame_of_1000_needs_no_local_search(monkeypatch):
    monkeypatch.delattr(LocalSearch, "search")
    ecg, Phi = (
        pywt.data.ecg()[:1000],
        make_sparse_binary_matrix(500, 1000, random_state=0),
    )
    model = sb.BlockVAMP(prior="tree", basis=WaveletBasis("sym6"), fit_intercept=False)
    assert snr(ecg, model.fit(Phi, Phi @ ecg).coef_) > 28
