"""Iterating on a batch of signals, each of which leaves the batch when it finishes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import numpy as np

from .._typing import Array
from .solution import Solution, Tick

AnyBatch = TypeVar("AnyBatch", bound="Batch")
State = TypeVar("State", bound="BatchState")


@dataclass
class Batch:
    """Per-signal state, along ``signal_axis`` of its arrays and of nested batches.

    All signals share any other field, and an array whose axis has length one.
    """

    signal_axis: ClassVar[int] = -1

    def select(self: AnyBatch, mask: Array) -> AnyBatch:
        """Return the state of the masked signals."""
        if mask.all():
            return self
        fields = {}
        for name in self.__dataclass_fields__:
            value = getattr(self, name)
            if isinstance(value, np.ndarray):
                if value.shape[self.signal_axis] == len(mask):
                    fields[name] = value.compress(mask, self.signal_axis)
            elif hasattr(value, "select"):
                fields[name] = value.select(mask)
        return replace(self, **fields)


@dataclass
class BatchState(Batch):
    """The iterate of a method that ``run_batch`` drives, with a column per signal."""

    coef: Array


def iterate_batch(
    step: Callable[[AnyBatch], tuple[AnyBatch, Array]],
    state: AnyBatch,
    max_iter: int,
    tick: Tick,
) -> Iterator[tuple[Array, AnyBatch, int, Array]]:
    """Repeat ``step``, which returns the next state and masks the finished signals.

    Whenever signals leave, yield their indices, their state, the iteration count, and
    a mask of those that finished, as opposed to reaching ``max_iter``.
    """
    for n_iter in range(1, max_iter + 1):
        tick()
        state, is_done = step(state)
        if n_iter == 1:
            signals = np.arange(len(is_done))
        if n_iter < max_iter and not is_done.any():
            continue
        if n_iter == max_iter or is_done.all():
            yield signals, state, n_iter, is_done
            return
        yield signals[is_done], state.select(is_done), n_iter, is_done[is_done]
        signals, state = signals[~is_done], state.select(~is_done)


def run_batch(
    step: Callable[[State], tuple[State, Array]],
    state: State,
    max_iter: int,
    tick: Tick,
) -> list[Solution]:
    """Run ``iterate_batch`` to its end, and return a solution for each signal."""
    solutions = {
        signal: Solution(last.coef[:, [t]], n_iter, is_done[t])
        for signals, last, n_iter, is_done in iterate_batch(step, state, max_iter, tick)
        for t, signal in enumerate(signals)
    }
    return [solutions[signal] for signal in sorted(solutions)]
