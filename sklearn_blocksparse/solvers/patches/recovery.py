"""A whole fit: remove the baseline, hold out rows, iterate and restore the units."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft
from scipy.linalg import orth

from ..._typing import Array
from ...linalg import Centring
from ...linalg.threads import blas_threads
from ..solution import Solution, Tick, no_tick
from ..support.baseline import Baselines
from ..support.hum import find_hums, tone_curves
from .data_term import DataTerm
from .denoiser import PatchDenoiser
from .mixture import Mixture
from .noise import Noise
from .plug_and_play import Denoiser, PlugAndPlay, Step
from .proximal import project
from .sensors import Sensors
from .smooth import gaussian_fit, smooth_start

# The fraction of the rows that is held out. Fewer than so many would make the error too
# noisy to choose by, so a small problem holds out more, up to a limit.
_HELD_OUT, _MIN_HELD_OUT, _MAX_HELD_OUT = 0.05, 100, 0.15
# A row with this many times the mean energy, such as the centre of k-space, cannot be
# predicted from the others, and is never held out.
_INDISPENSABLE = 4.0
# If X treats the channels more unequally than this, each tells of what the others lack,
# and the start couples them. Otherwise that only blurs it, and gaps lose several dB.
_MAX_CHANNEL_ASYMMETRY = 0.3
# The search is repeated so often at most, as the levels of coils or channels emerge.
_MAX_REWEIGHTINGS = 2
# The gains of X whose products are safe in single precision.
_SINGLE_GAINS = 1e-15, 1e15


@dataclass(frozen=True)
class Settings:
    """The estimator's parameters, checked.

    Attributes
    ----------
    is_tiny : bool
        Whether the signal is too small for patches, and is only assumed smooth.
    denoiser : callable or None
        The user's own, which maps a signal and a noise level, in their units.
    """

    is_tiny: bool
    patch_size: tuple[int, ...]
    n_components: int
    lam: float | None
    denoiser: Callable[[Array, float], Array] | None
    seed: int
    n_threads: int


@dataclass
class Lesson:
    """What a recovery has learned, with which more of its kind can be recovered.

    ADMM's signal is the user's, less ``baseline`` and over ``units``. ``error`` is the
    held-out error's share of the power of y, and ``gain`` is that of the data term.
    """

    baseline: Array
    units: Array
    noise: Noise
    patches: PatchDenoiser
    steps: list[Step]
    gain: float
    error: float
    n_iter: int


@dataclass
class PatchRecovery:
    """The work on X that signals share, and the settings.

    Attributes
    ----------
    centring : Centring
        Applies the weights and the intercept to raw rows, as ``baselines`` needs them.
    bounds : (low, high) or None
        Arrays that broadcast to the signal, with its axis of channels.
    """

    sensors: Sensors
    centring: Centring
    baselines: Baselines
    n_parts: int
    bounds: tuple[Array, Array] | None
    settings: Settings

    @property
    def term(self) -> DataTerm:
        """The data term with the user's weights."""
        return self.sensors.term

    def __call__(self, targets: Array, tick: Tick = no_tick) -> Solution:
        """Recover one signal."""
        return self.learn(targets, tick)[0]

    def learn(self, targets: Array, tick: Tick) -> tuple[Solution, Lesson | None]:
        """Recover one signal. A constant or a tiny one leaves no lesson."""
        baselines, X = self.baselines, self.baselines.design
        whole = self.centring.apply(targets)
        baseline, tones = baselines.offsets(whole), np.zeros(0)
        varying = rest = whole - X.dot(baseline)
        if np.linalg.norm(rest) <= X.precision.rounding * np.linalg.norm(whole):
            rest = np.zeros(rest.shape)
        elif baselines.is_recording:
            tones, drift_and_hum = self._drift_and_hum(self._rest(targets, baseline))
            baseline = baseline + drift_and_hum
            rest = whole - X.dot(baseline)
        y = (
            rest
            if self.settings.is_tiny
            else self._rest(targets, baseline) * rest.any()
        )
        baseline = baseline.reshape(self.term.shape)
        solution, lesson = self._recover(targets, y, baseline, tones, tick)
        signal = solution.coef + baseline
        signal = signal if self.bounds is None else signal.clip(*self.bounds)
        solution.coef = signal.reshape(-1, 1)
        # What drift and hum explain counts towards the score.
        share = np.sum(rest**2) / np.sum(varying**2) if rest.any() else 1.0
        error = share * solution.details.pop("held_out_error")
        solution.details["held_out_score"] = float(1 - error)
        return solution, lesson

    def _rest(self, targets: Array, baseline: Array) -> Array:
        """Return the centred rows of y without a baseline; zero if without weight."""
        rows = (targets - self.term.design.dot(baseline)).reshape(-1, self.n_parts)
        return self.term.centred(rows * (self.term.weights > 0))

    def _drift_and_hum(self, y: Array) -> tuple[Array, Array]:
        """Return the tones' curves and the fit, for which all channels count alike."""
        sensors, baselines = self.sensors, self.baselines
        spreads = np.ones(sensors.n_channels)
        if sensors.channels is not None:
            spreads = np.sqrt(sensors.channel_means(np.mean(y**2, axis=1)))
            y = y / spreads[sensors.channels, None]
        y = self.centring.apply(y.reshape(-1, 1))
        (hum,) = find_hums(baselines, y)
        tones = tone_curves(hum, self.term.shape[0])
        fit = baselines.drift_and_hum(y, tones).reshape(self.term.shape)
        return tones, (fit * spreads.repeat(self.n_parts)).reshape(-1, 1)

    def _recover(
        self, targets: Array, y: Array, baseline: Array, tones: Array, tick: Tick
    ) -> tuple[Solution, Lesson | None]:
        """Recover the signal that y holds, which is the targets less a baseline's."""
        rng = np.random.default_rng(self.settings.seed)
        # Our threads replace those of BLAS, whose number could change the rounding.
        with (
            blas_threads((1, 1)),
            fft.set_workers(self.settings.n_threads),
            ThreadPoolExecutor(self.settings.n_threads) as pool,
        ):
            map_tasks = pool.map if self.settings.n_threads > 1 else map
            make_mixture = partial(Mixture, self.settings.n_components, rng, map_tasks)
            patches = PatchDenoiser(
                self.term.shape, self.n_parts, self.settings.patch_size, make_mixture
            )
            patches.learns &= (
                not self.settings.is_tiny and self.settings.denoiser is None
            )
            signal, lesson = np.zeros(self.term.shape), None
            if not y.any() or not self.term.gain:
                variance, error = float(np.mean(y**2)), float(y.any())
            elif self.settings.is_tiny:
                signal, variance, error = gaussian_fit(
                    self.baselines.design, signal.shape, y, self.settings.lam
                )
            else:
                keeps_units = self.settings.denoiser is not None
                noise = Noise.of(
                    self.sensors,
                    targets,
                    y,
                    self.settings.patch_size,
                    self.settings.lam,
                    keeps_units,
                )
                signal, lesson = self._iterate(
                    y, noise, baseline, tones, patches, rng, tick
                )
                variance, error = lesson.noise.mean_variance(), lesson.error
        details = patches.learned()
        details["patches"] = details["patches"] * (
            lesson.units if lesson else np.ones(1)
        )
        details["lam"] = (
            variance if self.settings.lam is None else float(self.settings.lam)
        )
        details["held_out_error"] = error
        return Solution(signal, lesson.n_iter if lesson else 1, True, details), lesson

    def _iterate(
        self,
        y: Array,
        noise: Noise,
        baseline: Array,
        tones: Array,
        patches: PatchDenoiser,
        rng: np.random.Generator,
        tick: Tick,
    ) -> tuple[Array, Lesson]:
        """Search for the noise on most rows, and then recover the signal from all."""
        y, n_iter = y / noise.row_scales, 0
        energies = noise.precisions[:, 0] * np.mean(y**2, axis=1)
        is_held_out = self._hold_out(energies / energies[energies > 0].mean(), rng)
        for _ in range(1 + _MAX_REWEIGHTINGS):
            searched = noise
            admm, unit = self._admm(
                y, noise, is_held_out, baseline, tones, patches, tick
            )
            admm.n_iter = n_iter
            choice = admm.search(is_held_out)
            n_iter = admm.n_iter
            noise = noise.with_levels_of(self.sensors, choice.errors)
            if noise is searched or not choice.noise:
                break
        noise, term = searched, admm.term
        variance_unit = term.gain * unit**2
        if self.settings.lam is None:
            noise = noise.at_least(choice.noise * variance_unit)
        # A NumPy scalar would turn the iterates into double precision.
        choice = choice._replace(noise=float(noise.level / variance_unit))
        if noise.spectrum is not None and noise.level:
            patches.coloured = noise.spectrum, choice.noise**0.5
        steps = admm.schedule(choice)
        signal = unit * admm.run(steps, term.gain)
        if not choice.noise:
            signal = project(term, y, term.gain, signal)
        error = choice.error * variance_unit / _power(term, y)
        signal *= noise.scales.repeat(self.n_parts)
        units = unit * noise.scales
        return signal, Lesson(
            baseline, units, noise, patches, steps, term.gain, error, admm.n_iter
        )

    def _admm(
        self,
        y: Array,
        noise: Noise,
        is_held_out: Array,
        baseline: Array,
        tones: Array,
        denoise: Denoiser,
        tick: Tick,
    ) -> tuple[PlugAndPlay, float]:
        """Return ADMM at its start, and its unit, which is the signal's spread."""
        term = self.term.with_weights(noise.precisions)
        gain, power = term.gain, _power(term, y)
        dtype = np.float32 if _SINGLE_GAINS[0] < gain < _SINGLE_GAINS[1] else np.float64
        # On this grid, y is the same to the last bit in any units and on any offset.
        rounded = np.round(y * (term.weights > 0) * (2**20 / power**0.5)) / 2**20
        rounded = (rounded * gain**0.5).astype(dtype)

        training = term.reweighted(~is_held_out[:, None])
        is_coupled = self.term.channel_asymmetry(self.n_parts) > _MAX_CHANNEL_ASYMMETRY
        start = smooth_start(training, rounded, gain, self.n_parts, is_coupled)
        spread = float(start.std()) or 1.0
        unit = (power / gain) ** 0.5 * spread
        if self.settings.denoiser is not None:
            denoise = partial(_in_users_units, self.settings.denoiser, baseline, unit)
        if tones.size:
            denoise = _BesideHum(denoise, orth(tones).astype(dtype))
        admm = PlugAndPlay(term, rounded / spread, denoise, start / spread, tick)
        if self.bounds is not None:
            low, high = (
                (each - baseline) / (unit * noise.scales) for each in self.bounds
            )
            admm.bounds = low.astype(dtype), high.astype(dtype)
        return admm, unit

    def _hold_out(self, energies: Array, rng: np.random.Generator) -> Array:
        """Mask some samples at random, given their energies over the mean.

        They are drawn by their row of X and not by their place, so that the order of
        the rows does not matter. Copies and mirrored frequencies stay together, or the
        training rows would give them away.
        """
        term = self.term
        keys = term.weights[:, 0] * np.sum(term.forward(term.probe) ** 2, axis=1)
        candidates = np.flatnonzero((keys > 0) & (energies < _INDISPENSABLE))
        candidates = candidates[np.argsort(keys[candidates])]
        is_new = np.diff(np.log(keys[candidates]), prepend=-np.inf) > 1e-9
        draws = rng.random(np.count_nonzero(is_new))[is_new.cumsum() - 1]
        fraction = np.clip(_MIN_HELD_OUT / max(len(draws), 1), _HELD_OUT, _MAX_HELD_OUT)
        is_held_out = np.zeros(len(keys), bool)
        is_held_out[candidates] = draws <= max(fraction, draws.min(initial=1.0))
        return is_held_out


def _power(term: DataTerm, y: Array) -> float:
    """Return the weighted mean square of the rows that are present."""
    return float(np.mean(term.weights * y**2) / np.mean(term.weights > 0))


@dataclass
class _BesideHum:
    """Denoises a signal less its hum, which is then refitted to what that removed.

    The fit of the hum to y has errors, which patches could not hold. They lie in the
    span of the orthonormal ``tones``.
    """

    denoise: Denoiser
    tones: Array
    hum: Array | float = 0.0

    def __call__(self, signal: Array, level: float, is_rough: bool) -> Array:
        clean = self.denoise(signal - self.hum, level, is_rough)
        self.hum = self.tones @ (self.tones.T @ (signal - clean))
        return clean + self.hum


def _in_users_units(
    denoiser: Callable[[Array, float], Array],
    baseline: Array,
    unit: float,
    signal: Array,
    level: float,
    is_rough: bool,
) -> Array:
    clean = denoiser(unit * signal.astype(np.float64) + baseline, unit * level)
    return ((clean - baseline) / unit).astype(signal.dtype)
