"""Iterating on a batch of signals, each of which stops in its own time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..._typing import Array
from ..solution import Solution, Tick


@dataclass
class BatchState:
    """A method's iterate. The last axis of every field runs over the signals."""

    coef: Array


State = TypeVar("State", bound=BatchState)


def run_batch(
    step: Callable[[State], tuple[State, Array]],
    state: State,
    max_iter: int,
    tick: Tick,
) -> list[Solution]:
    """Repeat ``step``, which returns the next state and masks the finished signals."""
    coef, n_signals = np.empty(state.coef.shape), state.coef.shape[1]
    live = np.arange(n_signals)
    n_iter, converged = np.full(n_signals, max_iter), np.zeros(n_signals, dtype=bool)
    for count in range(1, max_iter + 1):
        tick()
        state, is_done = step(state)
        if is_done.any():
            done, live = live[is_done], live[~is_done]
            coef[:, done] = state.coef[:, is_done]
            n_iter[done], converged[done] = count, True
            rest = {name: v.compress(~is_done, -1) for name, v in vars(state).items()}
            state = replace(state, **rest)
            if not len(live):
                break
    coef[:, live] = state.coef
    return [Solution(coef[:, [t]], n_iter[t], converged[t]) for t in range(n_signals)]
