"""Running a pursuit when the number of groups to keep is unknown."""

from collections.abc import Callable

import numpy as np

from .._typing import Array
from ..linalg import Design
from ..structures import Groups
from .model_order import EXACT_FIT, description_length
from .solution import Solution, Tick, no_tick


def search_sparsity(
    solve: Callable[..., Solution],
    design: Design,
    groups: Groups,
    targets: Array,
    tick: Tick = no_tick,
) -> Solution:
    """Double the count, then close in on the one of least description length."""
    n_rows = design.shape[0]
    # Beyond half the rows a sparse solution stops being unique.
    room = n_rows if design.shape[1] < n_rows else n_rows // 2
    most = max(1, int(np.count_nonzero(np.sort(groups.sizes).cumsum() <= room)))
    costs: dict[int, float] = {}
    best: list[tuple[float, int, Solution]] = []

    def attempt(count: int) -> bool:
        """Rate one count, and say whether it fits exactly."""
        solution = solve(targets, count, tick=tick)
        energy = np.sum((targets - design.dot(solution.coef)) ** 2)
        active = groups.sum(np.abs(solution.coef).sum(axis=1)) > 0
        width, n_active = groups.sizes[active].sum(), int(active.sum())
        costs[count] = float(
            description_length(
                energy, width, n_active, targets=targets, n_groups=len(groups)
            )
        )
        if not best or costs[count] < best[0][0]:
            best[:] = [(costs[count], count, solution)]
        return bool(energy <= 1e4 * EXACT_FIT * np.vdot(targets, targets))

    for count in sorted(
        {min(2**power, most) for power in range(most.bit_length() + 1)}
    ):
        if attempt(count):
            return best[0][2]
    stride = max(1, best[0][1] // 2)
    while stride:
        centre = best[0][1]
        for count in (centre - stride, centre + stride):
            if 1 <= count <= most and count not in costs and attempt(count):
                return best[0][2]
        stride = stride if best[0][1] != centre else stride // 2
    return best[0][2]
