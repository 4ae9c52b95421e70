"""States that persist from a group to its neighbours, along a chain or over a grid."""

import numpy as np

from ...._typing import Array
from .base import PSEUDO_COUNT, Prior, normalised, state_affinity

# Sweeps of belief propagation per iteration, each of which moves messages by one
# group. A few are enough, since the messages are kept for the next iteration.
_N_SWEEPS = 4
# The weight, in pairs of neighbours, of the hyperprior that neighbours have similar
# states. It fills in the transitions that a short signal never shows.
_PSEUDO_PAIRS = 10.0


class ClusterPrior(Prior):
    """A Markov random field, given by the joint distribution of neighbouring states.

    Belief propagation is exact on a chain once the messages have crossed it.
    """

    def start(self, weights: Array) -> None:
        self.memory["pairs"] = self._sticky_pairs(weights)
        # Messages of direction 2a travel forwards along axis a, and 2a + 1 backwards.
        shape = (1, 2 * len(self.grid), self.n_states, *self.grid)
        self.memory["messages"] = np.ones(shape, np.float32)

    def _sticky_pairs(self, weights: Array) -> Array:
        """Return a joint distribution that mostly pairs similar states."""
        independent = weights * weights.swapaxes(1, 2)
        similar = state_affinity(self.n_states) * np.sqrt(independent)
        return 0.8 * normalised(similar, (1, 2)) + 0.2 * independent

    def _senders(self, direction: int) -> tuple[slice, ...]:
        """Index the groups that have a neighbour in a direction."""
        axis, is_backward = divmod(direction, 2)
        cut = slice(1, None) if is_backward else slice(-1)
        return (slice(None),) * (2 + axis) + (cut,)

    def posterior(self, likelihood: Array) -> Array:
        pairs, messages = self.memory["pairs"], self.memory["messages"]
        weights = pairs.sum(axis=2, keepdims=True)
        transition, flat = pairs / weights, (*likelihood.shape[:2], -1)
        local = likelihood.reshape(*flat[:2], *self.grid)
        messages = messages.repeat(len(local) // len(messages), axis=0)
        directions = range(2 * len(self.grid))
        senders = [self._senders(direction) for direction in directions]
        has_loops = sum(side > 1 for side in self.grid) > 1

        def cavity(direction: int) -> Array:
            """Each group's evidence, without that from its neighbour in a direction."""
            evidence, opposite = local, direction ^ 1
            for other in directions:
                if other != opposite:
                    evidence = evidence * messages[:, other]
            return evidence

        for _ in range(_N_SWEEPS):
            for direction in directions:
                sent = transition @ cavity(direction).reshape(flat)
                sent /= weights.swapaxes(1, 2) @ sent
                # Evidence comes back round a loop, so it gets half the weight.
                sent = np.sqrt(sent, out=sent) if has_loops else sent
                source, target = senders[direction], senders[direction ^ 1]
                messages[:, direction][target] = sent.reshape(local.shape)[source]

        counts: Array = np.zeros((len(local), *pairs.shape[1:]), np.float32)
        for forward in directions[::2]:
            first = cavity(forward)[senders[forward]].reshape(flat)
            second = cavity(forward + 1)[senders[forward + 1]].reshape(flat)
            first = first / np.sum(first * (pairs @ second), axis=1, keepdims=True)
            counts += pairs * (first @ second.swapaxes(1, 2))
        counts = self.pooled(counts + counts.swapaxes(1, 2)) / 2
        marginal = normalised(counts.sum(axis=2, keepdims=True) + PSEUDO_COUNT)
        counts += _PSEUDO_PAIRS * self._sticky_pairs(marginal)
        self.memory = {"pairs": normalised(counts, (1, 2)), "messages": messages}
        return normalised((cavity(0) * messages[:, 1]).reshape(flat) * weights)
