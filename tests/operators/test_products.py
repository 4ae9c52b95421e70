"""Products and multiples of operators keep what is known of the signal."""

import numpy as np
import pylops
import pytest
import pywt

from sklearn_blocksparse import BSBL, PatchMixture, RobustRegressor
from sklearn_blocksparse.exceptions import MeasurementWarning
from sklearn_blocksparse.operators import Convolution, Mask, SubsampledDCT
from tests.catalogue import assert_close

PHOTO = pywt.data.camera()[100:124, 230:260].astype(float)
KNOWN = np.random.default_rng(0).random(PHOTO.shape) < 0.6
MASK, BLUR = Mask(KNOWN), Convolution(np.ones((3, 3)) / 9, PHOTO.shape)
SUMS = SubsampledDCT(300, PHOTO.size, random_state=0)
FORMS = {
    "multiple": lambda mask, blur, sums: 2 * mask,
    "quotient": lambda mask, blur, sums: -(blur / 3) * 0.5,
    "complex": lambda mask, blur, sums: (1 + 2j) * mask,
    "mask of a blur": lambda mask, blur, sums: mask @ blur,
    "two blurs": lambda mask, blur, sums: blur @ blur,
    "sums of a blur": lambda mask, blur, sums: sums @ blur,
    "rows": lambda mask, blur, sums: 3 * blur[::2] @ blur,
}


@pytest.mark.parametrize("form", FORMS)
def test_it_is_the_matrix_and_keeps_the_shape_and_the_rows(form):
    identity = np.eye(PHOTO.size)
    X = FORMS[form](MASK, BLUR, SUMS)
    matrix = FORMS[form](MASK @ identity, BLUR @ identity, SUMS @ identity)
    assert_close(X @ identity, matrix)
    assert_close(X.H @ np.eye(len(matrix)), matrix.conj().T)
    assert_close(X[5:9] @ identity, matrix[5:9])
    assert X.signal_shape == X[5:9].signal_shape == PHOTO.shape


def test_a_multiple_gives_the_same_recovery():
    plain, scaled = (
        PatchMixture().fit(X, X @ PHOTO.ravel()).signal_ for X in (MASK, 50 * MASK)
    )
    assert np.std(scaled - plain) < 0.2 * np.std(plain - PHOTO)


def test_operators_of_other_sizes_are_not_multiplied():
    with pytest.raises(ValueError, match="Cannot multiply"):
        BLUR @ MASK


def test_a_foreign_operator_is_taken_at_its_dims():
    X = pylops.Restriction(PHOTO.shape, np.r_[0:30:2, 1:30:4], axis=1)
    assert PatchMixture().fit(X, X @ PHOTO.ravel()).signal_.shape == PHOTO.shape


@pytest.mark.parametrize("model", [PatchMixture(), RobustRegressor(BSBL())], ids=repr)
@pytest.mark.parametrize(
    ("y", "advice"),
    [
        (PHOTO, "whole signal"),
        (PHOTO.ravel(), "whole signal"),
        (PHOTO[~KNOWN], "~mask"),
    ],
)
def test_the_advice_fits_the_mistake(model, y, advice):
    with pytest.raises(ValueError, match=advice) as raised:
        model.fit(MASK, y)
    assert "transpose" not in str(raised.value)


def test_the_warning_of_a_gap_gives_its_length():
    ecg, known = pywt.data.ecg()[:400], (np.arange(400) - 100) // 57 != 0
    with pytest.warns(MeasurementWarning, match="a gap of 57 samples"):
        PatchMixture().fit(Mask(known), ecg[known])
    known = np.ones(PHOTO.shape, bool)
    known[3:20, 4:25] = False
    with pytest.warns(MeasurementWarning, match="about 17 samples across.*detail.$"):
        PatchMixture().fit(Mask(known), PHOTO[known])
