"""The damped VAMP iteration: the LMMSE stage and the denoiser take turns."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ..batch import Batch, iterate_batch
from ..solution import Tick
from .cycle_spinning import CycleSpinning
from .denoiser import Denoiser
from .gaussian import Gaussian, extrinsic, row_energies, row_products
from .lmmse import LMMSEStage

# The range of the damping factor, the weight of a new message. Below 1 it averages out
# oscillation; above 0 the iteration keeps moving.
_MIN_DAMPING, _MAX_DAMPING = 0.1, 0.92
# A prior learned from few groups can wander for ever. That counts as convergence once
# the error has not fallen below this factor of its minimum for so many iterations,
# and the squared step is below this fraction of the posterior variance.
_STALL_FACTOR, _STALL_ITERATIONS, _STALL_STEP = 0.995, 20, 0.1
# A message variance below this fraction of the signal power means exact recovery. The
# noise variance stays well below that, relative to y, but above zero to keep C regular.
_EXACT_VARIANCE, _MIN_NOISE = 1e-9, 1e-12
# An error this far above its minimum means divergence. The margin is wide because the
# error need not fall at every step.
_DIVERGENCE = 1e3
# When signals stop together, the mean change must meet tol, and each one this multiple
# of it, so that the slowest does not hold up the rest.
_JOINT_SLACK = 4.0


@dataclass
class State(Batch):
    """The iterate, with a row per signal. Scalars are columns of shape (n, 1)."""

    signal_axis = 0

    signals: Array
    y: Array
    denoiser: Denoiser | CycleSpinning
    power: Array
    noise: Array
    min_noise: Array
    chi_square: Array
    to_lmmse: Gaussian
    to_denoiser: Gaussian
    n_iter: Array
    converged: Array
    # The posterior mean, its last step, and the damping that adapts to the steps.
    mean: Array
    step: Array
    step_energy: Array
    damping: Array
    n_oscillations: Array
    # The result: ``to_denoiser`` and ``noise`` at convergence or at the least error.
    best_message: Gaussian
    best_noise: Array
    min_error: Array
    n_stalled: Array

    def damped(self, new: Gaussian) -> Gaussian:
        """Blend a message with the last one, in mean and standard deviation."""
        old, weight = self.to_denoiser, self.damping
        mean = new.mean - old.mean
        mean *= weight
        mean += old.mean
        std = weight * np.sqrt(new.variance) + (1 - weight) * np.sqrt(old.variance)
        return Gaussian(mean, std**2)

    def move_to(self, posterior: Gaussian) -> Array:
        """Adapt the damping; return the step's mean square at the lightest damping."""
        step = posterior.mean - self.mean
        energy = row_energies(step)
        mean_square = energy / step.shape[1] * (_MAX_DAMPING / self.damping) ** 2
        # A step that turns back by more than 120 degrees is an oscillation. Only those
        # that are wider than the estimated error are counted.
        overlap = row_products(step, self.step)
        oscillates = overlap < -0.5 * np.sqrt(energy * self.step_energy)
        self.n_oscillations += oscillates & (mean_square > posterior.variance)
        damping = self.damping * np.where(oscillates, 0.5, 1.1)
        self.damping = damping.clip(_MIN_DAMPING, _MAX_DAMPING)
        self.mean, self.step, self.step_energy = posterior.mean, step, energy
        return mean_square

    def change(self, step: Array, posterior: Gaussian, undamped: Gaussian) -> Array:
        """Return the last step relative to the estimated error."""
        # Under a large offset the mean stands still while the variance is falling.
        drift = 2 * np.abs(np.log(undamped.variance / self.to_denoiser.variance))
        return np.maximum(np.sqrt(step / posterior.variance), drift)

    def keep_best(self, error: Array) -> None:
        """Record the result of the signals that converged or have their least error."""
        is_best = self.converged | (error < self.min_error)
        self.n_stalled = (self.n_stalled + 1) * (error > _STALL_FACTOR * self.min_error)
        self.min_error = np.minimum(error, self.min_error)
        if is_best.all():
            self.best_message, self.best_noise = self.to_denoiser, self.noise
        else:
            pairs = zip(self.to_denoiser, self.best_message, strict=True)
            self.best_message = Gaussian(*(np.where(is_best, *pair) for pair in pairs))
            self.best_noise = np.where(is_best, self.noise, self.best_noise)


def _initial_state(
    stage: LMMSEStage, denoiser: Denoiser | CycleSpinning, y: Array, lam: float | None
) -> State:
    """Start from a zero mean and, unless ``lam`` is given, an SNR of about 10 dB."""
    power = stage.power(y)
    mean_square = row_energies(y) / stage.n_rows
    min_noise = _MIN_NOISE * mean_square
    noise = 0.1 * mean_square if lam is None else np.maximum(lam, min_noise)
    prior = Gaussian(np.zeros((len(power), stage.design.shape[1])), power)
    return State(
        signals=np.arange(len(power)),
        y=y,
        denoiser=denoiser,
        power=power,
        noise=noise,
        min_noise=min_noise,
        chi_square=np.ones(power.shape),
        to_lmmse=prior,
        to_denoiser=prior,
        n_iter=np.zeros(power.shape, dtype=int),
        converged=np.zeros(power.shape, dtype=bool),
        mean=prior.mean,
        step=prior.mean,
        step_energy=np.zeros(power.shape),
        damping=np.full(power.shape, _MAX_DAMPING),
        n_oscillations=np.zeros(power.shape),
        best_message=prior,
        best_noise=noise,
        min_error=np.full(power.shape, np.inf),
        n_stalled=np.zeros(power.shape),
    )


def iterate(
    stage: LMMSEStage,
    denoiser: Denoiser | CycleSpinning,
    measurements: Array,
    lam: float | None,
    *,
    stop_jointly: bool,
    max_iter: int,
    tol: float,
    tick: Tick,
) -> Iterator[State]:
    """Run VAMP, and yield the states of the signals as they finish.

    A signal has converged when its mean moves by less than ``tol`` times its estimated
    error. With ``stop_jointly``, all go on until they have converged on average.
    """

    def vamp_step(state: State) -> tuple[State, Array]:
        is_first = not state.n_iter.any()
        state.n_iter += 1
        min_noise = state.min_noise if lam is None and not is_first else None
        message, state.noise, state.chi_square = stage.update(
            state.y, state.to_lmmse, state.noise, min_noise
        )
        state.to_denoiser = message if is_first else state.damped(message)
        posterior = state.denoiser(state.to_denoiser)
        state.to_lmmse = extrinsic(posterior, state.to_denoiser)
        step = state.move_to(posterior)

        change = state.change(step, posterior, message) / (tol or np.finfo(float).eps)
        is_exact = message.variance <= _EXACT_VARIANCE * state.power
        is_small = step < _STALL_STEP * posterior.variance
        change[is_exact | (is_small & (state.n_stalled >= _STALL_ITERATIONS))] = 0.0
        state.converged = change <= (_JOINT_SLACK if stop_jointly else 1.0)

        error = np.maximum(message.variance * np.maximum(state.chi_square, 1.0), step)
        state.keep_best(error)
        has_diverged = error > _DIVERGENCE * state.min_error
        is_done = (state.converged | has_diverged)[:, 0]
        if stop_jointly:
            is_done[:] = is_done.all() and np.where(has_diverged, 0, change).mean() <= 1
        return state, is_done

    start = _initial_state(stage, denoiser, measurements, lam)
    return (last for _, last, _, _ in iterate_batch(vamp_step, start, max_iter, tick))
