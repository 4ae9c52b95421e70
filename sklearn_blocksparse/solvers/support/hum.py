"""Finding mains hum: a few steady tones, at frequencies that the samples determine.

Frequencies are in radians per sample.
"""

from typing import TypeAlias

import numpy as np
from scipy import fft

from ..._typing import Array
from ...linalg.cholesky import inverse_or_zero
from ...linalg.krylov import column_energies
from .baseline import Baselines

Hum: TypeAlias = tuple[float, ...]

# The first tone must explain this share of what the drift leaves of y. Its harmonics
# need only stand out from chance.
_MIN_SHARE = 0.2
# A slower tone is left to the drift.
_MIN_CYCLES = 8
# Bounds on the time: the tones, and the Gauss-Newton steps for their frequencies.
_MAX_TONES, _TUNING_STEPS = 4, 2
# Spectra are so many times finer than the recording's length resolves.
_PADDING = 4
# The samples do not determine a tone that has an alias with this share of its energy.
_ALIAS_SHARE = 0.7


def tone_curves(hum: Hum, length: int) -> Array:
    """Return the tones' cosines and sines, and both times a ramp, at norms near one.

    The last two are the derivatives by the frequency, and absorb an error in it.
    """
    time = np.arange(length) - (length - 1) / 2
    phases, ramp = np.outer(time, hum), time[:, None] / time.std()
    waves = np.hstack([np.cos(phases), np.sin(phases)]) * np.sqrt(2 / length)
    return np.hstack([waves, ramp * waves])


def find_hums(baselines: Baselines, y: Array, n_signals: int = 1) -> list[Hum]:
    """Return the hum of each signal. There is one for each column of y, or for all."""
    residual = baselines.fit_with_drift(y, np.zeros(0)).residual
    frequencies, shares = _strongest_tones(baselines, residual, n_signals)
    return [
        _with_harmonics(baselines, signal, frequency, share)
        if share > _MIN_SHARE
        else ()
        for signal, frequency, share in zip(
            np.hsplit(y, n_signals), frequencies, shares, strict=True
        )
    ]


def _with_harmonics(
    baselines: Baselines, y: Array, frequency: float, share: float
) -> Hum:
    """Add tones from this one on, for as long as they are real and determined."""
    # White noise gives some tone this share in one recording of a thousand.
    by_chance = 2 * np.log(1000 * baselines.shape[0]) / len(y)
    hum: Hum = ()
    while (
        len(hum) < _MAX_TONES
        and share > by_chance
        and _is_determined(baselines, frequency)
    ):
        hum, residual = _tuned(baselines, y, (*hum, frequency))
        (frequency,), (share,) = _strongest_tones(baselines, residual, 1)
    return hum


def _strongest_tones(
    baselines: Baselines, residual: Array, n_signals: int
) -> tuple[Array, Array]:
    """Return the peak of each signal's periodogram, and the share that it explains."""
    design, length = baselines.design, baselines.shape[0]
    back_projection = design.tdot(residual).reshape(length, -1, n_signals)
    padded = fft.next_fast_len(_PADDING * length, real=True)
    spectrum = fft.rfft(back_projection, padded, axis=0)
    power = np.sum(spectrum.real**2 + spectrum.imag**2, axis=1)
    power[: _MIN_CYCLES * _PADDING] = 0.0
    peaks = power.argmax(axis=0)
    frequencies = 2 * np.pi * peaks / padded

    phasors = spectrum[peaks, :, np.arange(n_signals)].T
    waves = np.exp(1j * np.outer(np.arange(length), frequencies))
    tones = (waves[:, None] * phasors).real.reshape(-1, residual.shape[1])
    images = design.dot(tones).reshape(-1, n_signals)
    residual = residual.reshape(-1, n_signals)
    energies = column_energies(images) * column_energies(residual)
    overlaps = np.sum(images * residual, axis=0)
    return frequencies, overlaps**2 * inverse_or_zero(energies)


def _is_determined(baselines: Baselines, frequency: float) -> bool:
    """Whether X tells a tone from all others, which a regular grid does not."""
    design, (length, n_channels) = baselines.design, baselines.shape
    wave = np.exp(1j * frequency * np.arange(length))[:, None]
    parts = np.hstack([wave.real, wave.imag]).repeat(n_channels, axis=0)
    seen = (design.tdot(design.dot(parts)) @ [1, 1j]).reshape(baselines.shape)
    # Divided by the wave, the tone itself lies within one bin of the zero frequency.
    spectrum = fft.fft(seen / wave, _PADDING * length, axis=0)
    power = np.sum(np.abs(spectrum) ** 2, axis=1)
    return bool(power[_PADDING:-_PADDING].max() < _ALIAS_SHARE * power[0])


def _tuned(baselines: Baselines, y: Array, hum: Hum) -> tuple[Hum, Array]:
    """Refine the frequencies by Gauss-Newton steps; also return the residual."""
    length = baselines.shape[0]
    for _ in range(_TUNING_STEPS):
        fit = baselines.fit_with_drift(y, tone_curves(hum, length))
        cos, sin, ramp_cos, ramp_sin = np.split(fit.amplitudes[: 4 * len(hum)], 4)
        # The phase by which each tone runs ahead, for each unit of the ramp.
        lead = np.sum(sin * ramp_cos - cos * ramp_sin, axis=1)
        lead *= inverse_or_zero(np.sum(cos**2 + sin**2, axis=1))
        hum = tuple(np.add(hum, lead / np.arange(length).std()))
    return hum, fit.residual
