"""Telling from Fourier samples that they are not laid out as the operator says.

The evidence is the zero-filled signal, which has zeros for the frequencies that were
not measured.
"""

import numpy as np

from ..._typing import Array
from ...linalg.probes import probe_rng
from ...operators import IndexableOperator, MultiCoil, SubsampledFourier
from ...operators.paired import from_pairs
from .problem import Problem

# Neighbouring pixels correlate at about 0.9, and at -0.9 if the centre of k-space is
# taken for its edge. A few sparse values can reach the first limit by chance, so they
# get the second. With fewer rows than the last number, chance can reach either.
_ALTERNATING, _ALTERNATING_IF_SPARSE, _MIN_ROWS = -0.5, -0.85, 32
# An object's background has under these fractions of its energy and of its variance.
# An image with a shorter side than the last number does not show it.
_BACKGROUND_ENERGY, _BACKGROUND_VARIANCE, _MIN_SIDE = 0.3, 0.5, 16

_LAYOUTS = (
    "Take y = kspace[mask] with both in one layout: centred=False for fftn(x), and "
    "centred=True for fftshift(fftn(ifftshift(x))). For fftshift(fftn(x)), apply "
    "ifftshift to both k-space and the mask, and pass centred=False."
)


def layout_fault(
    problem: Problem,
    sensing: SubsampledFourier | MultiCoil,
    synthesis: IndexableOperator | None,
    is_signal: bool,
) -> str:
    """Describe what is wrong with the layout and its cure, or return ""."""
    if problem.n_samples < _MIN_ROWS:
        return ""
    grid, centred = sensing.signal_shape or (problem.n_features,), sensing.centred

    def zero_filled(targets: Array) -> Array:
        weights = problem.weights.repeat(problem.n_parts)[:, None]
        coef = problem.raw_design.tdot(weights * targets)
        coef = coef if problem.n_parts == 1 else from_pairs(coef)
        signals = coef if synthesis is None else synthesis.matmat(coef)
        return signals.reshape(*grid, -1)

    signals = zero_filled(problem.raw_targets)
    found = _neighbour_correlations(signals)
    if not is_signal or found.min() > 1 + _ALTERNATING:
        alternates = found.min() < _ALTERNATING_IF_SPARSE
    else:
        # A mask that favours low frequencies makes even a flat spectrum look smooth.
        signs = probe_rng().choice([-1.0, 1.0], (len(problem.raw_targets), 1))
        flat = _neighbour_correlations(zero_filled(signs))
        alternates = found.any() and (found - np.maximum(flat, 0) < _ALTERNATING).any()
    if alternates:
        return (
            "got k-space whose energy lies at what the operator, with "
            f"centred={centred}, takes for the highest frequencies. The mask or y "
            f"seems {'not ' if centred else ''}to be centred, which scrambles the "
            f"signal. {_LAYOUTS}"
        )
    if is_signal and _is_rolled(signals):
        return (
            "got k-space of an image whose borders seem to lie in its middle. The "
            f"operator, with centred={centred}, puts the image's origin in the "
            f"{'middle' if centred else 'corner'}, and y seems not to, which rolls the "
            f"result by half its size. {_LAYOUTS}"
        )
    return ""


def _neighbour_correlations(signals: Array) -> Array:
    """One for each axis but the last, which runs over the signals."""
    shifted = (np.roll(signals, 1, axis) for axis in range(signals.ndim - 1))
    products = np.array([np.vdot(signals, each).real for each in shifted])
    return products / (np.vdot(signals, signals).real or 1.0)


def _is_rolled(images: Array) -> bool:
    """Whether a dark and flat background crosses the middle of the images.

    Along a single axis, a pause would look the same.
    """
    axes = [axis for axis, side in enumerate(images.shape[:-1]) if side >= _MIN_SIDE]
    if len(axes) < 2:
        return False
    images = images / (np.abs(images).max() or 1.0)
    middles, borders = np.ones(2), np.ones(2)
    for axis in axes:
        side = images.shape[axis]
        band = np.arange(-(side // 8), side // 8)
        middle, border = (images.take(band + at, axis) for at in (side // 2, 0))
        middles *= np.mean(np.abs(middle) ** 2), middle.var()
        borders *= np.mean(np.abs(border) ** 2), border.var()
    limits = np.array([_BACKGROUND_ENERGY, _BACKGROUND_VARIANCE]) ** len(axes)
    return bool((middles < limits * borders).all())
