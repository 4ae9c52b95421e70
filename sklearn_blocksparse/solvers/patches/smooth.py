"""Gaussian priors that favour smooth signals: a start, and the fit of a tiny signal."""

import numpy as np
from scipy import fft

from ..._typing import Array
from ...linalg import Design
from .data_term import DataTerm
from .proximal import solve_for_signal

# The start's penalty on the squared gradient, beside a data term of unit gain. It is
# small enough to fit the data, and large enough to close holes in so many steps.
_SMOOTHING, _START_STEPS = 0.02, 25
# Where neighbouring channels share their detail, the gradient of their difference costs
# this many times more. Telling apart channels that X adds then takes so many steps.
_CHANNEL_COUPLING, _COUPLED_STEPS = 30.0, 150
# The preconditioner takes the data term for this multiple of the identity.
_SAMPLING_DENSITY = 0.05
# The ratios of noise to the prior's mean eigenvalue among which the evidence chooses.
_NOISE_RATIOS = 10.0 ** np.arange(-12, 4.1, 0.25)


def roughness(grid: tuple[int, ...]) -> Array:
    """Return the squared gradient of each cosine of the DCT on a grid."""
    axes = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in grid)
    return np.asarray(sum(np.ix_(*axes)))


def smooth_start(
    term: DataTerm, y: Array, gain: float, n_parts: int, is_coupled: bool
) -> Array:
    """Return least squares with a penalty on the gradient.

    From the back-projection instead, the holes in an image would never close. Coupled
    channels are first fitted with shared detail, and then each to what is left.
    """
    if not is_coupled:
        return _smooth_fit(term, y, gain, n_parts, 0.0)
    shared = _smooth_fit(term, y, gain, n_parts, _CHANNEL_COUPLING)
    return shared + _smooth_fit(term, y - term.forward(shared), gain, n_parts, 0.0)


def _smooth_fit(
    term: DataTerm, y: Array, gain: float, n_parts: int, coupling: float
) -> Array:
    grid, n_channels = term.shape[:-1], term.shape[-1] // n_parts
    across = 1 + coupling * roughness((n_channels,))
    penalty = (_SMOOTHING * roughness(grid)[..., None] * across).astype(y.dtype)
    penalty, shape = penalty[..., None], (*grid, n_channels, n_parts)
    axes = range(len(grid) + bool(coupling))

    def filtered(signal: Array, response: Array) -> Array:
        spectrum = fft.dctn(signal.reshape(shape), axes=axes, norm="ortho") * response
        return fft.idctn(spectrum, axes=axes, norm="ortho").reshape(signal.shape)

    return solve_for_signal(
        lambda signal: term.normal(signal) / gain + filtered(signal, penalty),
        term.back_project(term.centred(y)) / gain,
        1e-3,
        _COUPLED_STEPS if coupling else _START_STEPS,
        lambda residual: filtered(residual, 1 / (_SAMPLING_DENSITY + penalty)),
    )[0]


def gaussian_fit(
    design: Design, shape: tuple[int, ...], y: Array, lam: float | None
) -> tuple[Array, float, float]:
    """Return the posterior mean under a stationary Gaussian prior, for a column y.

    The evidence chooses how smooth the prior is, its scale, and the noise variance
    unless that is ``lam``. Also return that variance, and the leave-one-out error over
    the energy of y.
    """
    axes, n_rows = range(1, len(shape)), len(y)
    X = fft.dctn(design.to_array().reshape(-1, *shape), axes=axes, norm="ortho")
    frequencies = roughness(shape[:-1])[..., None] + 1 / max(shape) ** 2
    fits = []
    for order in range(4):
        prior_std = np.broadcast_to(frequencies ** (-order / 2), shape).ravel()
        weighted = X.reshape(n_rows, -1) * prior_std
        U, values, Vt = np.linalg.svd(weighted, full_matrices=False)
        inside = U.T @ y[:, 0]
        outside = y[:, 0] - U @ inside
        ridges = _NOISE_RATIOS * np.mean(values**2)
        spectra = values**2 + ridges[:, None]
        misfits = np.sum(inside**2 / spectra, axis=1) + outside @ outside / ridges
        log_dets = np.log(spectra).sum(axis=1) + (n_rows - len(values)) * np.log(ridges)
        scales = lam / ridges if lam else misfits / n_rows
        costs = log_dets + n_rows * np.log(scales) + misfits / scales
        best = 0 if lam == 0 else costs.argmin()
        coef = prior_std * (Vt.T @ (inside * values / spectra[best]))
        left = ridges[best] / spectra[best]
        unfitted = U**2 @ left + np.maximum(1 - np.sum(U**2, axis=1), 0)
        errors = (U @ (inside * left) + outside) / unfitted
        fits.append((costs[best], coef, scales[best] * ridges[best], errors @ errors))
    _, coef, noise, error = min(fits, key=lambda fit: fit[0])
    signal = fft.idctn(coef.reshape(1, *shape), axes=axes, norm="ortho")[0]
    return signal, float(noise), float(error / np.vdot(y, y))
