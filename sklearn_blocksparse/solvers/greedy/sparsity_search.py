"""Running a pursuit when the number of groups to keep is unknown."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.rank import IndependentRows
from ...structures import Groups
from ..solution import Solution, as_list
from .model_order import Judge


def search_sparsity(
    solve: Callable[..., Solution | list[Solution]],
    design: Design,
    groups: Groups,
    rows: IndependentRows,
    targets: Array,
    **options: Any,
) -> Solution:
    """Double the count, then close in on the one of least description length."""
    n_rows, judge = rows.count(), Judge(rows, targets, len(groups))
    # Beyond half the rows a sparse solution stops being unique.
    room = n_rows if design.shape[1] < n_rows else n_rows // 2
    most = max(1, int(np.count_nonzero(np.sort(groups.sizes).cumsum() <= room)))
    if groups.sizes.min() >= n_rows:
        # Any group fits any y, so there is nothing to judge.
        return as_list(solve(targets, 1, **options))[0]
    fits = {0: Solution(np.zeros((design.shape[1], targets.shape[1])), 1, True)}
    costs = {0: 0.0}

    def attempt(count: int) -> bool:
        """Rate one count, and say whether it fits exactly with rows to spare."""
        (solution,) = as_list(solve(targets, count, **options))
        energy = np.sum((targets - design.dot(solution.coef)) ** 2)
        active = groups.support(solution.coef)
        width = groups.sizes[active].sum()
        cost = float(judge.description_length(energy, width, len(active)))
        if cost < min(costs.values()):
            fits.clear()
            fits[count] = solution
        costs[count] = cost
        return width < n_rows and judge.is_exact(1e-4 * energy)

    def best_count() -> int:
        return next(iter(fits))

    for count in sorted(
        {min(2**power, most) for power in range(most.bit_length() + 1)}
    ):
        if attempt(count):
            return fits[best_count()]
    stride = max(1, best_count() // 2)
    while stride:
        centre = best_count()
        for count in (centre - stride, centre + stride):
            if 1 <= count <= most and count not in costs and attempt(count):
                return fits[best_count()]
        stride = stride if best_count() != centre else stride // 2
    return fits[best_count()]
