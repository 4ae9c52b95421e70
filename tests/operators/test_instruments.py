"""The operators of real instruments, each against SciPy or a literal formula."""

import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, sparse

from sklearn_blocksparse import ComplexRegressor
from sklearn_blocksparse.operators import (
    CodedAperture,
    Convolution,
    Framewise,
    Mask,
    MultiCoil,
    SpreadSpectrum,
    SubsampledDCT,
    SubsampledFourier,
    as_indexable,
)
from tests.catalogue import NAMES, assert_close, build, small_problem

rng = np.random.default_rng(0)


def normal(*shape, dtype=float):
    real, imaginary = np.random.default_rng(shape).standard_normal((2, *shape))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(
        dtype
    )


def draw_mask(*shape, fraction=0.6):
    return np.random.default_rng(shape).random(shape) < fraction


def symmetric(*shape, dtype=float):
    kernel = normal(*shape, dtype=dtype)
    for axis in range(kernel.ndim):
        kernel = kernel + np.flip(kernel, axis)
    return kernel


def fourier(signal, centred):
    if centred:
        return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(signal), norm="ortho"))
    return np.fft.fftn(signal, norm="ortho")


# Each case is an operator, the shape of its signal with the channels, and a formula.
def mask_case(shape, n_channels):
    mask = draw_mask(*shape)
    return Mask(mask, n_channels), (*shape, n_channels), lambda x: x[mask]


def convolution_case(kernel, shape, n_channels=1):
    def formula(x):
        return ndimage.convolve(x, kernel[..., None], mode="reflect")

    return Convolution(kernel, shape, n_channels), (*shape, n_channels), formula


def framewise_case(Phi, n_samples, n_channels=1):
    dense = Phi.toarray() if sparse.issparse(Phi) else Phi

    def formula(x):
        frames = np.split(x, range(dense.shape[1], n_samples, dense.shape[1]))
        return [dense[:, : len(frame)] @ frame for frame in frames]

    return Framewise(Phi, n_samples, n_channels), (n_samples, n_channels), formula


def fourier_case(shape, real, centred):
    mask = draw_mask(*shape)

    def formula(x):
        samples = fourier(x[..., 0], centred)[mask]
        return [samples.real, samples.imag] if real else samples

    return SubsampledFourier(mask, real, centred), (*shape, 1), formula


def coil_case(shape, centred, dtype=complex):
    maps, mask = normal(3, *shape, dtype=dtype), draw_mask(*shape)

    def formula(x):
        return [fourier(each * x[..., 0], centred)[mask] for each in maps]

    return MultiCoil(maps, mask, centred), (*shape, 1), formula


def aperture_case(mask, step):
    def formula(cube):
        snapshot = np.zeros((4, 5 + 2 * step))
        for (row, column, band), value in np.ndenumerate(np.atleast_3d(mask) * cube):
            snapshot[row, column + step * band] += value
        return snapshot

    return CodedAperture(mask, 3, step), (4, 5, 3), formula


SOLVABLE = {
    "mask-1d": mask_case((9,), 2),
    "mask-2d": mask_case((5, 4), 3),
    "mask-3d": mask_case((3, 4, 5), 1),
    "blur-1d": convolution_case(symmetric(5), (9,), 2),
    "blur-2d": convolution_case(symmetric(3, 5, dtype=np.float32), (5, 4), 3),
    "blur-3d": convolution_case(symmetric(3, 1, 3), (4, 3, 5)),
    "blur-long": convolution_case(symmetric(13, 9), (4, 3)),
    "blur-complex": convolution_case(symmetric(3, 3, dtype=complex), (4, 5)),
    "frames": framewise_case(normal(3, 5, dtype=np.float32), 14, 2),
    "frames-whole": framewise_case(normal(3, 5), 10),
    "frames-short": framewise_case(normal(3, 5), 2, 3),
    "frames-tall": framewise_case(normal(6, 4), 9),
    "frames-complex": framewise_case(normal(3, 5, dtype=complex), 12, 2),
    "frames-sparse": framewise_case(sparse.coo_matrix(draw_mask(3, 5)), 11, 2),
    "frames-sparse-complex": framewise_case(sparse.csc_array(1j * np.eye(2, 4)), 7),
    **{
        f"fourier-{len(shape)}d-{real=}-{centred=}": fourier_case(shape, real, centred)
        for shape in [(13,), (5, 6), (4, 2, 3)]
        for real in (False, True)
        for centred in (False, True)
    },
    **{
        f"aperture-{mask.ndim}d-{step=}": aperture_case(mask, step)
        for mask in (draw_mask(4, 5), rng.random((4, 5, 3), np.float32))
        for step in (0, 1, 2, 7)
    },
}
UNSOLVABLE = {
    "blur-even": convolution_case(np.ones((2, 4)), (5, 4), 3),
    "blur-asymmetric": convolution_case(normal(3, 2, 5), (4, 3, 5)),
    "blur-diagonal": convolution_case(np.eye(3), (4, 5)),
    "blur-long-even": convolution_case(normal(12), (4,)),
    "blur-complex-even": convolution_case(normal(4, 3, dtype=complex), (4, 5), 2),
    "coils-odd": coil_case((5, 7), True, np.complex64),
    "coils-even": coil_case((4, 6), True),
    "coils-plain": coil_case((5, 4), False),
    "coils-3d": coil_case((3, 4, 5), True, float),
}
CASES = SOLVABLE | UNSOLVABLE
OPERATORS = {name: case[0] for name, case in CASES.items()} | {
    "dct": SubsampledDCT(5, 9, 0),
    "spread": SpreadSpectrum(4, (3, 5), 0),
}
TOLERANCES = {np.float32: 2e-5, np.complex64: 2e-5, float: 1e-13, complex: 1e-13}


def to_dense(op):
    return op @ np.eye(op.shape[1])


@pytest.mark.parametrize("name", CASES)
def test_formula_and_shape(name):
    op, shape, formula = CASES[name]
    signal = normal(*shape)
    assert_close(op @ signal.ravel(), np.ravel(formula(signal)), 1e-13)
    for each in (op, op[::2], op[::2][[0]], pickle.loads(pickle.dumps(op[1:]))):
        assert (*each.signal_shape, each.n_channels) == shape


@pytest.mark.parametrize("name", OPERATORS)
def test_products_and_adjoints_keep_the_precision_of_the_vectors(name):
    op = pickle.loads(pickle.dumps(OPERATORS[name]))
    dense = to_dense(op)
    for each, matrix in [
        (op, dense),
        (op.H, dense.conj().T),
        (op[[2, 0]].H, dense[[2, 0]].conj().T),
        (op[[2, 0, 2]].H, dense[[2, 0, 2]].conj().T),
    ]:
        for dtype, tol in TOLERANCES.items():
            vectors = normal(2, each.shape[1], dtype=dtype).T
            vectors.flags.writeable = False
            product = each @ vectors
            assert_close(product, matrix @ vectors, tol)
            least = np.complex64 if op.dtype.kind == "c" else np.float32
            assert product.dtype == np.result_type(dtype, least)
            assert not np.shares_memory(product, vectors)
        integers = np.arange(200, 200 + each.shape[1]).astype(np.uint8)
        assert_close(each @ integers, matrix @ integers, 1e-13)


@pytest.mark.parametrize("name", SOLVABLE)
def test_ridge_solver_is_a_dense_solve(name):
    op = OPERATORS[name]
    dense, solve = to_dense(op), op._ridge_solver()
    for shift in np.array([0.3, 20.0]):
        matrix = dense.conj().T @ dense + shift * np.eye(op.shape[1])
        for dtype, tol in TOLERANCES.items():
            vectors = normal(op.shape[1], 2, dtype=dtype)
            vectors.flags.writeable = False
            solved = solve(vectors, shift)
            assert_close(solved, np.linalg.solve(matrix, vectors), 10 * tol)
            assert solved.real.dtype == vectors.real.dtype
            assert np.isrealobj(solved) or np.iscomplexobj(dense @ vectors)


def test_other_operators_have_no_ridge_solver():
    others = [OPERATORS["mask-1d"][:3], as_indexable(np.eye(3))]
    others.append(Framewise(sparse.eye(5000), 10**4))
    for op in others + [OPERATORS[name] for name in UNSOLVABLE]:
        assert op._ridge_solver() is None


@pytest.mark.parametrize(("length", "side"), [(41, 3), (40, 3), (6, 1)])
def test_a_kernel_that_spans_many_reflections(length, side):
    kernel, dense = normal(length), np.zeros((side, side))
    period = np.r_[:side, side - 1 : -1 : -1]
    for row, tap in np.ndindex(side, length):
        dense[row, period[(row + length // 2 - tap) % (2 * side)]] += kernel[tap]
    assert_close(to_dense(Convolution(kernel, side)), dense, 1e-13)
    assert_close(to_dense(Convolution(kernel, side).T), dense.T, 1e-13)


@pytest.mark.parametrize(
    ("make", "array"),
    [
        (Mask, draw_mask(4, 5)),
        (SubsampledFourier, draw_mask(4, 5)),
        (partial(Convolution, shape=6), normal(3)),
        (partial(Framewise, n_samples=7), normal(2, 3)),
        (partial(Framewise, n_samples=7), sparse.csr_array(normal(2, 3))),
        (partial(MultiCoil, mask=draw_mask(4, 5)), normal(2, 4, 5, dtype=complex)),
        (partial(MultiCoil, normal(2, 4, 5)), draw_mask(4, 5)),
        (partial(CodedAperture, n_bands=2), rng.random((4, 5, 2))),
    ],
)
def test_the_arrays_of_the_caller_are_copied(make, array):
    op, original = make(array), array.copy()
    stored = pickle.dumps(op)
    assert (array != original).sum() == 0
    (array.data if sparse.issparse(array) else array)[...] = 0
    assert pickle.dumps(op) == stored


@pytest.mark.filterwarnings("ignore:numpy.core:DeprecationWarning")
def test_released_pickles_know_their_signal():
    path = Path(__file__).parents[1] / "stored" / "format_2.pickle"
    expected = {
        "SubsampledDCT": (16, 1),
        "_RowSubset": (16, 1),
        "SpreadSpectrum": (4, 4, 1),
        "SubsampledFourier": (4, 4, 1),
        "CodedAperture": (2, 4, 2),
    }
    records = [r for r in pickle.loads(path.read_bytes()) if r["repr"] in expected]
    assert {record["repr"] for record in records} == set(expected)
    for record in records:
        op = pickle.loads(record["pickle"])
        for each in (op, op[:2]):
            assert (*each.signal_shape, each.n_channels) == expected[record["repr"]]
        if isinstance(op, SubsampledFourier | CodedAperture):
            assert op.step == 1 if isinstance(op, CodedAperture) else not op.centred
            solved = op._ridge_solver()(np.eye(16), 0.5)
            assert_close(op.H @ (op @ solved) + 0.5 * solved, np.eye(16), 1e-12)


KNOWN = np.ones((6, 8), bool)


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (Mask, [[1.0, np.nan]], "holds NaN.*isnan"),
        (Mask, [[0, 3, 5]], "boolean.*not weights or indices"),
        (Mask, [["a", "b"]], "boolean"),
        (Mask, [~KNOWN], "empty"),
        (Mask, [[]], "empty"),
        (Mask, [True], "one to three dimensions"),
        (Mask, [np.ones((2, 2, 2, 3)), 3], "without channels"),
        (Mask, [np.ones((6, 8, 3)), 3], r"channels.*mask\[\.\.\., 0\]"),
        (Mask, [np.ones((3, 6, 8)), 3], r"channels.*mask\[0\]"),
        (Mask, [np.ones((100, 2)), 2], "axis of the 2 channels"),
        (Mask, [KNOWN, 0], "n_channels"),
        (Convolution, [KNOWN, (9, 9, 3)], "n_channels"),
        (Convolution, [KNOWN, (9, 9, 3), 3], "axis of the 3 channels"),
        (Convolution, [np.ones((3, 3, 1)), (3, 9, 9), 3], "axis of the 3 channels"),
        (Convolution, [np.ones((5, 5, 3)), (9, 9), 3], "Neither includes"),
        (Convolution, [[1, np.inf], 9], "kernel must be finite"),
        (Convolution, [[], 9], "not empty"),
        (Convolution, [[1], 0], "shape must be"),
        (Framewise, [np.ones(4), 9], "matrix of one frame"),
        (Framewise, [[[1, np.nan]], 9], "Phi must be finite"),
        (Framewise, [sparse.csr_array([[1, np.nan]]), 9], "Phi must be finite"),
        (Framewise, [SubsampledDCT(2, 4, 0), 9], "not an operator"),
        (Framewise, [KNOWN, (9, 2)], "n_samples"),
        (MultiCoil, [np.ones((6, 8, 4)), KNOWN], "coils seem to be last"),
        (MultiCoil, [np.ones((6, 8)), KNOWN], r"maps\[None\]"),
        (MultiCoil, [np.ones((4, 6, 8)), KNOWN[0]], "full shape"),
        (MultiCoil, [np.full((4, 6, 8), np.nan), KNOWN], "maps must be finite"),
        (MultiCoil, [np.ones((4, 6, 8)), 0.5 * KNOWN], "boolean"),
        (MultiCoil, [np.ones((4, 6, 8)), KNOWN, "yes"], "centred"),
        (SubsampledFourier, [KNOWN, False, "yes"], "centred"),
        (CodedAperture, [np.ones((3, 6, 8)), 3], "bands seem to be first"),
        (CodedAperture, [np.ones((6, 8, 4)), 3], r"\(height, width, 3\)"),
        (CodedAperture, [np.nan * KNOWN, 3], "NaN"),
        (CodedAperture, [1j * KNOWN, 3], "real"),
        (CodedAperture, [KNOWN, 3, -1], "step"),
    ],
)
def test_errors_say_what_to_do(make, arguments, message):
    with pytest.raises(ValueError, match=message):
        make(*arguments)


@pytest.mark.parametrize("shape", [(6, 8), (8, 8), (8, 8, 8)])
def test_a_small_image_may_have_as_many_channels_as_columns(shape):
    assert Mask(np.ones(shape, bool), n_channels=8).signal_shape == shape


@pytest.mark.parametrize("shape", [(48,), (48, 3), (6, 8, 3)])
def test_a_wrong_signal_is_told_the_right_shape(shape):
    for op in (Mask(KNOWN, 3), Mask(KNOWN, 3)[:5]):
        with pytest.raises(ValueError, match=r"144 values.*\(6, 8, 3\).*ravel"):
            op @ np.ones(shape)


# Two active blocks of four among 12 features, which every instrument determines.
COEF = np.r_[small_problem()[2][:4], small_problem()[2][16:24]]
SEEN = (np.arange(12) != 5).reshape(3, 4)
INSTRUMENTS = {
    "Mask": Mask(SEEN),
    "Convolution": Convolution([-0.1, 1.0], 6, 2),
    "Framewise": Framewise(np.linalg.qr(normal(4, 4))[0], 6, 2),
    "SubsampledFourier": SubsampledFourier(SEEN, real=True, centred=True),
    "MultiCoil": MultiCoil(np.exp(1j * normal(2, 3, 4)) / 2**0.5, SEEN),
    "CodedAperture": CodedAperture(rng.uniform(0.9, 1, (3, 2, 2)), 2, step=2),
}


@pytest.mark.parametrize("instrument", INSTRUMENTS)
@pytest.mark.parametrize("name", [name for name in NAMES if "BSBL" not in name])
def test_estimators_fit_an_instrument_as_they_fit_its_matrix(name, instrument):
    op = INSTRUMENTS[instrument]
    y = op @ COEF + 0.01 * normal(op.shape[0], dtype=op.dtype)
    model = build(name, fit_intercept=False)
    if name == "GroupLassoCV":  # So few rows give a flat curve, with near ties.
        model.set_params(tol=1e-10)
    model = ComplexRegressor(model) if op.dtype.kind == "c" else model
    if name == "PatchMixture":  # A matrix cannot tell the shape of its signal.
        getattr(model, "estimator", model).set_params(
            shape=op.signal_shape, n_channels=op.n_channels
        )
    expected = model.fit(to_dense(op), y).coef_
    assert_close(model.fit(op, y).coef_, expected, 1e-3)
