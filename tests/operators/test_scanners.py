"""CT and off-grid MRI, against their formulas, and as PatchMixture uses them."""

import pickle

import numpy as np
import pytest
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator

import sklearn_blocksparse as sb
from sklearn_blocksparse.metrics import snr
from sklearn_blocksparse.operators import (
    MultiCoil,
    NonUniformFourier,
    Radon,
    as_indexable,
)
from tests.catalogue import assert_close

RNG = np.random.default_rng(0)
POINTS, MAPS = RNG.uniform(-3, 3, (4, 5, 2)), np.exp(1j * RNG.random((3, 6, 7)))
ROW, COLUMN = np.mgrid[-20:20, -20:20]
PHANTOM = 1.0 * (np.hypot(ROW, COLUMN) < 16) + (np.hypot(ROW - 4, 2 * COLUMN) < 8)


def test_radon_sums_the_columns_of_the_rotated_image():
    image, angles = np.pad(RNG.random((11, 11)), 5), [0, 17, 90, 133.0]
    turned = [ndimage.rotate(image, -a, reshape=False, order=1) for a in angles]
    expected = np.column_stack([each.sum(axis=0) for each in turned])
    assert_close(Radon(image.shape, angles) @ image.ravel(), expected.ravel(), 1e-12)


def test_fourier_samples_are_the_centred_sum():
    image, places = RNG.random((6, 7)), (np.indices((6, 7)).T - 3).T
    waves = np.exp(-2j * np.pi * np.tensordot(POINTS / [6, 7], places, 1))
    expected = np.einsum("cij,pqij->cpq", MAPS * image, waves) / 42**0.5
    found = NonUniformFourier((6, 7), POINTS, MAPS) @ image.ravel()
    assert_close(found, expected.ravel(), 1e-10)


@pytest.mark.parametrize(
    "op",
    [
        Radon((9, 12), [0, 30, 100]),
        NonUniformFourier((6, 7), POINTS, MAPS),
        NonUniformFourier(8, POINTS[..., :1]),
        MultiCoil(MAPS, MAPS[0].real > 0.8, real=True),
    ],
)
def test_adjoints_rows_and_pickles(op):
    matrix = op @ np.eye(op.shape[1])
    assert_close(op.H @ np.eye(op.shape[0]), matrix.conj().T, 1e-10)
    some = pickle.loads(pickle.dumps(op))[[3, 1]]
    assert some.signal_shape == op.signal_shape
    assert_close(some @ np.eye(op.shape[1]), matrix[[3, 1]], 1e-10)


def test_real_coil_samples_are_the_parts_of_the_complex_ones():
    mask, image = MAPS[0].real > 0.8, RNG.random(42)
    samples, op = MultiCoil(MAPS, mask) @ image, MultiCoil(MAPS, mask, real=True)
    assert_close(op @ image, np.r_[samples.real, samples.imag])
    assert_close(op @ (1j * image), 1j * (op @ image))


def test_a_slice_from_twelve_views():
    op = Radon(PHANTOM.shape, np.arange(0, 180, 15))
    image = sb.PatchMixture(bounds=(0, None)).fit(op, op @ PHANTOM.ravel()).signal_
    assert snr(PHANTOM.ravel(), image.ravel()) > 20
    assert image.min() >= 0 and not image[np.hypot(ROW, COLUMN) > 20].any()


def test_a_scan_from_sixteen_spokes():
    angles = np.pi * np.arange(16) / 16
    directions = np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    points = np.arange(-20, 20, 0.5)[:, None, None] * directions
    op = NonUniformFourier(PHANTOM.shape, points)
    model = sb.ComplexRegressor(sb.PatchMixture()).fit(op, op @ PHANTOM.ravel())
    assert snr(PHANTOM.ravel(), abs(model.coef_)) > 20


class Linop:
    """As sigpy's operators, this has shapes, a call and an adjoint, but no matvec."""

    def __init__(self, matrix, ishape, oshape):
        self.matrix, self.ishape, self.oshape = matrix, ishape, oshape

    def __call__(self, array):
        return (self.matrix @ array.ravel()).reshape(self.oshape)

    @property
    def H(self):
        return Linop(self.matrix.conj().T, self.oshape, self.ishape)


def test_foreign_operators_are_told_what_to_do():
    matrix, coef = RNG.standard_normal((12, 6)) * 1j, np.arange(6.0)
    linop = Linop(matrix, [2, 3], [4, 3])
    model = sb.ComplexRegressor(sb.OracleLeastSquares(fit_intercept=False))
    with pytest.raises(TypeError, match="as_indexable"):
        model.fit(linop, matrix @ coef)
    assert as_indexable(linop).signal_shape == (2, 3)
    assert_close(model.fit(as_indexable(linop), matrix @ coef).coef_, coef)
    inverse = LinearOperator((3, 3), lambda x: 2 * x, lambda y: y / 2)
    with pytest.raises(ValueError, match="not an inverse.*Radon"):
        sb.BlockOMP().fit(inverse, np.ones(3))
