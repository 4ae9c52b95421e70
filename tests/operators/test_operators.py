import pickle

import numpy as np
import pytest
import pywt
from scipy import sparse
from sklearn.pipeline import make_pipeline

from sklearn_blocksparse import BSBL
from sklearn_blocksparse.operators import (
    CodedAperture,
    DCTBasis,
    SpreadSpectrum,
    SubsampledDCT,
    SubsampledFourier,
    WaveletBasis,
    as_indexable,
    make_gaussian_matrix,
    make_sparse_binary_matrix,
)
from tests.catalogue import assert_close

BASES = [
    DCTBasis(),
    DCTBasis((4, 12)),
    DCTBasis((4, 4, 3)),
    WaveletBasis("haar", shape=(4, 2, 6)),
    WaveletBasis(),
    WaveletBasis("sym4", 2),
    WaveletBasis("coif1", shape=(4, 12)),
]
SENSING = [
    SubsampledDCT(20, 48, 0),
    SpreadSpectrum(10, 48, 0),
    SpreadSpectrum(10, (6, 8), 0),
]


@pytest.mark.parametrize(
    "op",
    [
        *SENSING,
        SENSING[0][[3, 1, 8], ...],
        *(basis.transform(SENSING[1]) for basis in BASES),
    ],
)
def test_adjoint_and_orthonormal_rows(op):
    op = pickle.loads(pickle.dumps(op))
    dense = op @ np.eye(48)
    assert_close(op.T @ np.eye(len(dense)), dense.T, 1e-12)
    assert_close(op.rmatvec(dense[:, 0]), dense.T @ dense[:, 0], 1e-12)
    assert_close(dense @ dense.T, np.eye(len(dense)), 1e-9)


def test_spread_spectrum_takes_fourier_samples():
    op, image = SpreadSpectrum(40, (6, 8), 0), np.arange(48.0)
    spectrum = np.fft.fft2((op.signs[:, 0] * image).reshape(6, 8)).ravel()[
        op.frequencies
    ]
    assert_close(op @ image, np.r_[spectrum.real, spectrum.imag] / np.sqrt(24))


@pytest.mark.parametrize("shape", [(48,), (6, 8), (4, 4, 3)])
@pytest.mark.parametrize("real", [False, True])
def test_subsampled_fourier_is_a_masked_transform(shape, real):
    mask = np.random.default_rng(0).random(shape) < 0.4
    units = np.eye(48).reshape(48, *shape)
    dense = np.array([np.fft.fftn(unit, norm="ortho")[mask] for unit in units]).T
    dense = np.r_[dense.real, dense.imag] if real else dense
    op = SubsampledFourier(mask, real)
    assert_close(op @ np.eye(48), dense, 1e-12)
    assert_close(op[[2, 0]].H @ np.eye(2), dense[[2, 0]].conj().T, 1e-12)


def test_coded_aperture_masks_shifts_and_adds():
    rng, snapshot = np.random.default_rng(0), np.zeros((4, 7))
    mask, cube = rng.random((4, 5)), rng.random((4, 5, 3))
    for row, column, band in np.ndindex(cube.shape):
        snapshot[row, column + band] += mask[row, column] * cube[row, column, band]
    op = CodedAperture(mask, 3)
    assert_close(op @ cube.ravel(), snapshot.ravel(), 1e-12)
    assert_close(op.T @ np.eye(28), (op @ np.eye(60)).T, 1e-12)


@pytest.mark.parametrize(
    "make", [lambda: SubsampledFourier([0, 3, 5]), lambda: CodedAperture([1, 0], 2)]
)
def test_bad_masks(make):
    with pytest.raises(ValueError, match="mask must be"):
        make()


def test_repeated_rows_have_the_right_adjoint():
    X = make_gaussian_matrix(5, 3, random_state=0)
    assert_close(as_indexable(X)[[1, 1, 4]].T @ np.eye(3), X[[1, 1, 4]].T)


@pytest.mark.parametrize("basis", BASES)
def test_transform_is_phi_times_psi(basis):
    Psi = basis.inverse_transform(np.eye(48)).T
    Phi = make_gaussian_matrix(7, 48, random_state=0)
    assert_close(Psi.T @ Psi, np.eye(48), 1e-9)
    for form in (Phi, sparse.csr_array(Phi), as_indexable(Phi)):
        assert_close(basis.transform(form) @ np.eye(48), Phi @ Psi, 1e-9)


def test_wavelet_layout_is_that_of_pywavelets():
    image = np.random.default_rng(0).standard_normal((32, 32))
    theirs = pywt.coeffs_to_array(pywt.wavedec2(image, "db2", "periodization", 3))[0]
    assert_close(
        WaveletBasis("db2", 3, (32, 32)).analyse(image.ravel()), theirs.ravel()
    )


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("wavelet", ["haar", "db2", "db3", "sym4", "coif5"])
@pytest.mark.parametrize("shape", [(4,), (12,), (96,), (8, 20), (64, 4), (4, 36, 8)])
def test_wavelet_filters_are_those_of_pywavelets(wavelet, shape):
    real, imaginary = np.random.default_rng(0).standard_normal((2, 3, *shape))
    signals, basis = real + 1j * imaginary, WaveletBasis(wavelet, 2, shape)
    theirs = [
        pywt.coeffs_to_array(pywt.wavedecn(each, wavelet, "periodization", 2))[0]
        for each in signals
    ]
    flat, theirs = signals.reshape(3, -1), np.reshape(theirs, (3, -1))
    assert_close(basis.analyse(flat), theirs, 1e-12)
    assert_close(basis.inverse_transform(theirs), flat, 1e-9)


def test_basis_in_a_pipeline():
    Phi = make_sparse_binary_matrix(40, 128, random_state=0)
    signal = DCTBasis().inverse_transform(np.r_[np.arange(8.0), np.zeros(120)])
    pipeline = make_pipeline(DCTBasis(), BSBL(8)).fit(Phi, Phi @ signal)
    assert_close(pipeline[0].inverse_transform(pipeline[-1].coef_), signal)


@pytest.mark.parametrize(
    ("basis", "length", "message"),
    [
        (WaveletBasis(level=7), 100, "from 1 to 6"),
        (WaveletBasis(level="all"), 100, '"auto"'),
        (WaveletBasis("bior2.2"), 32, "db4"),
        (WaveletBasis("dmey"), 32, "db4"),
        (WaveletBasis("morl"), 32, "db4"),
        (DCTBasis((5, 5)), 32, "25 values.*32 features"),
    ],
)
def test_impossible_bases_say_what_would_work(basis, length, message):
    with pytest.raises(ValueError, match=message):
        basis.fit(np.ones((2, length)))
