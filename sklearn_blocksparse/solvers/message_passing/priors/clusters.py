"""States that persist from a group to its neighbours, along a chain or over a grid."""

import numpy as np

from ...._typing import Array
from .base import Prior, nearness, normalised

# Messages travel this far per iteration, and are kept for the next.
_SWEEPS = 4
# The weight, in pairs of neighbours, of the guess that near states are likely.
_PSEUDO_PAIRS = 10.0


class ClusterPrior(Prior):
    """A Markov field, given by the learned joint law of two neighbours' states.

    Belief propagation is exact on a chain once the messages have crossed it.
    """

    def start(self, weights: Array) -> None:
        self.memory["pairs"] = self._sticky(weights)
        self.memory["messages"] = np.ones(
            (1, 2 * len(self.grid), self.n_states, *self.grid), np.float32
        )

    def _sticky(self, weights: Array) -> Array:
        apart = weights * weights.swapaxes(1, 2)
        return (
            0.8 * normalised(nearness(self.n_states) * np.sqrt(apart), (1, 2))
            + 0.2 * apart
        )

    def _sides(self) -> list[tuple[tuple, tuple]]:
        """For each axis, the slices of all groups with a next and a previous one."""
        return [
            tuple(
                (..., cut, *[slice(None)] * (len(self.grid) - 1 - axis))
                for cut in (slice(-1), slice(1, None))
            )  # type: ignore[misc]
            for axis in range(len(self.grid))
        ]

    def posterior(self, likelihood: Array) -> Array:
        pairs, flat = self.memory["pairs"], likelihood.shape[:2] + (-1,)
        weights = pairs.sum(axis=2, keepdims=True)
        transfer, local = pairs / weights, likelihood.reshape(*flat[:2], *self.grid)
        # messages[:, 2 a] arrive from before along axis a, and [:, 2 a + 1] from after.
        messages = self.memory["messages"]
        messages = messages.repeat(len(local) // len(messages), axis=0)
        routes = [
            route
            for axis, (head, tail) in enumerate(self._sides())
            for route in ((2 * axis, head, tail), (2 * axis + 1, tail, head))
        ]

        has_loops = sum(side > 1 for side in self.grid) > 1

        def heard(slot: int) -> Array:
            """What each group knows, apart from its neighbour that ``slot`` goes to."""
            known = local
            for other in range(len(routes)):
                known = known if other == slot ^ 1 else known * messages[:, other]
            return known

        for _ in range(_SWEEPS):
            for slot, source, target in routes:
                sent = transfer @ heard(slot).reshape(flat)
                sent /= weights.swapaxes(1, 2) @ sent
                # Evidence comes back round a loop, so it gets half the weight.
                sent = np.sqrt(sent, out=sent) if has_loops else sent
                messages[:, slot][target] = sent.reshape(local.shape)[source]

        counts: Array = np.zeros((len(local), *pairs.shape[1:]), np.float32)
        for slot, head, tail in routes[::2]:
            first = heard(slot)[head].reshape(flat)
            second = heard(slot + 1)[tail].reshape(flat)
            first = first / np.sum(first * (pairs @ second), axis=1, keepdims=True)
            counts += pairs * (first @ second.swapaxes(1, 2))
        counts = self.pooled(counts + counts.swapaxes(1, 2)) / 2
        guess = self._sticky(normalised(counts.sum(axis=2, keepdims=True) + 1e-2))
        self.memory = {
            "pairs": normalised(counts + _PSEUDO_PAIRS * guess, (1, 2)),
            "messages": messages,
        }
        return normalised((heard(0) * messages[:, 1]).reshape(flat) * weights)
