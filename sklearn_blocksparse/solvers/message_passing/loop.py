"""The iteration, which knows the inside of neither the linear stage nor the prior."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from ..._typing import Array
from ..solution import Tick
from .belief import Belief, row_energies, row_products
from .linear import LinearStage

# The share of a new belief that is taken. It falls while the steps swing to and fro.
_BOLDEST, _MOST_TIMID, _SWING = 0.92, 0.1, -0.5
# Swings that are wider than the estimated error show that estimate to be wrong.
_MOST_SWINGS = 2
# How much a change in the variance counts beside one in the mean.
_DRIFT = 2.0
# After this many steps without this gain, a move this far inside the error is rest.
_PATIENCE, _GAIN, _HOVER = 20, 0.995, 0.1
# The first noise as a share of y, and the surprise above which it has yet to catch up.
_FIRST_NOISE, _CATCHING_UP = 0.1, 1.5
# The least variances, relative to the signal's.
_LEAST_NOISE, _EXACT = 1e-12, 1e-9
# An error this far above the least one so far means divergence.
_DIVERGED = 1e3
# How much more than the average one of several signals may still move.
_SLACK_TOGETHER = 4.0

Self = TypeVar("Self", bound="Denoises")


class Denoises(Protocol):
    """What the loop needs of a prior."""

    def __call__(self, belief: Belief) -> Belief:
        """Return the posterior mean and its mean variance."""

    def take(self: Self, signals: Array) -> Self:
        """Return the denoiser of some of the signals."""


@dataclass
class Ending(Generic[Self]):
    """Where some signals of a batch stopped."""

    signals: Array
    denoiser: Self
    belief: Belief
    noise: Array
    surprise: Array
    has_settled: Array
    has_swung: Array
    n_iter: int


def extrinsic(posterior: Belief, belief: Belief) -> Belief:
    """Return what a posterior adds to the belief that it came from."""
    share = (posterior.variance / belief.variance).clip(1e-6, 0.98)
    mean = belief.mean * -share
    mean += posterior.mean
    mean *= 1 / (1 - share)
    return Belief(mean, belief.variance * share / (1 - share))


def _damped(new: Belief, old: Belief, share: Array) -> Belief:
    mean = new.mean - old.mean
    mean *= share
    mean += old.mean
    deviation = share * np.sqrt(new.variance) + (1 - share) * np.sqrt(old.variance)
    return Belief(mean, deviation**2)


@dataclass
class _Batch(Generic[Self]):
    """The state of the signals that are still moving, with a row for each."""

    signals: Array
    measurements: Array
    denoiser: Self
    power: Array
    noise: Array
    least_noise: Array
    from_prior: Belief
    from_data: Belief
    mean: Array
    step: Array
    step_energy: Array
    share: Array
    n_swings: Array
    # The belief from the data, and the noise, at the iterate of least error.
    best: Belief
    best_noise: Array
    least_error: Array
    n_idle: Array

    def take(self, chosen: Array) -> "_Batch[Self]":
        """Return the state of some of the signals."""
        parts: dict[str, Any] = {
            name: part[chosen] if isinstance(part, np.ndarray) else part.take(chosen)
            for name, part in vars(self).items()
        }
        return _Batch(**parts)

    def move_to(self, posterior: Belief) -> Array:
        """Take a new mean and adapt the damping; return the step's mean square."""
        step = posterior.mean - self.mean
        energy = row_energies(step)
        move = energy / step.shape[1] * (_BOLDEST / self.share) ** 2
        turn = row_products(step, self.step)
        swings = turn < _SWING * np.sqrt(energy * self.step_energy)
        self.n_swings = self.n_swings + (swings & (move > posterior.variance))
        share = self.share * np.where(swings, 0.5, 1.1)
        self.share = share.clip(_MOST_TIMID, _BOLDEST)
        self.mean, self.step, self.step_energy = posterior.mean, step, energy
        return move

    def unrest(self, move: Array, posterior: Belief, undamped: Belief) -> Array:
        """Return how far the last step went, as a share of the estimated error."""
        # Under a large offset the mean stands still while the variance is falling.
        drift = _DRIFT * np.abs(np.log(undamped.variance / self.from_data.variance))
        return np.maximum(np.sqrt(move / posterior.variance), drift)

    def is_stuck(self, move: Array, posterior: Belief) -> Array:
        """A prior learned from few groups can wander for ever, inside the error."""
        return (self.n_idle >= _PATIENCE) & (move < _HOVER * posterior.variance)

    def keep_if_best(self, error: Array, has_settled: Array) -> None:
        """Remember the current belief for the signals that it suits best so far."""
        is_best = has_settled | (error < self.least_error)[:, 0]
        self.n_idle = (self.n_idle + 1) * (error > _GAIN * self.least_error)
        self.least_error = np.minimum(error, self.least_error)
        if is_best.all():
            self.best, self.best_noise = self.from_data, self.noise
        elif is_best.any():
            pairs = zip(
                (*self.from_data, self.noise),
                (*self.best, self.best_noise),
                strict=True,
            )
            *best, self.best_noise = (
                np.where(is_best[:, None], *pair) for pair in pairs
            )
            self.best = Belief(*best)


def _start(
    stage: LinearStage, denoiser: Self, measurements: Array, lam: float | None
) -> _Batch[Self]:
    power = stage.power(measurements)
    level = row_energies(measurements) / stage.counts.sum()
    least_noise = _LEAST_NOISE * level
    noise = _FIRST_NOISE * level if lam is None else np.maximum(lam, least_noise)
    vague = Belief(np.zeros((len(power), stage.design.shape[1])), power)
    return _Batch(
        signals=np.arange(len(power)),
        measurements=measurements,
        denoiser=denoiser,
        power=power,
        noise=noise,
        least_noise=least_noise,
        from_prior=vague,
        from_data=vague,
        mean=vague.mean,
        step=vague.mean,
        step_energy=np.zeros(power.shape),
        share=np.full(power.shape, _BOLDEST),
        n_swings=np.zeros(power.shape),
        n_idle=np.zeros(power.shape),
        best=vague,
        best_noise=noise,
        least_error=np.full(power.shape, np.inf),
    )


def iterate(
    stage: LinearStage,
    denoiser: Self,
    measurements: Array,
    lam: float | None,
    *,
    together: bool,
    max_iter: int,
    tol: float,
    tick: Tick,
) -> Iterator[Ending[Self]]:
    """Alternate the two stages, and yield the signals as they finish.

    A signal has settled when its mean moves by less than ``tol`` of its own estimated
    error. One that never does is reported at its best iterate. With ``together`` all
    signals go on until they have settled on average.
    """
    now = _start(stage, denoiser, measurements, lam)
    for n_iter in range(1, max_iter + 1):
        tick()
        least_noise = now.least_noise if lam is None and n_iter > 1 else None
        belief, now.noise, surprise = stage.update(
            now.measurements, now.from_prior, now.noise, least_noise
        )
        now.from_data = (
            belief if n_iter == 1 else _damped(belief, now.from_data, now.share)
        )
        posterior = now.denoiser(now.from_data)
        now.from_prior = extrinsic(posterior, now.from_data)

        move = now.move_to(posterior)
        unrest = now.unrest(move, posterior, belief) / (tol or np.finfo(float).eps)
        if lam is None:
            unrest[surprise > _CATCHING_UP] = np.inf
        is_exact = belief.variance <= _EXACT * now.power
        unrest[is_exact | now.is_stuck(move, posterior)] = 0.0
        has_settled = (unrest <= (_SLACK_TOGETHER if together else 1.0))[:, 0]
        error = np.maximum(belief.variance * np.maximum(surprise, 1.0), move)
        now.keep_if_best(error, has_settled)

        is_lost = (error > _DIVERGED * now.least_error)[:, 0]
        is_done = has_settled | is_lost
        if together:
            is_done[:] = (
                is_done.all() and np.mean(np.where(is_lost, 0, unrest[:, 0])) <= 1
            )
        is_done |= n_iter == max_iter
        if is_done.any():
            done = now if is_done.all() else now.take(is_done)
            yield Ending(
                done.signals,
                done.denoiser,
                done.best,
                done.best_noise,
                surprise[is_done, 0],
                has_settled[is_done],
                done.n_swings[:, 0] >= _MOST_SWINGS,
                n_iter,
            )
            if done is now:
                return
            now = now.take(~is_done)
