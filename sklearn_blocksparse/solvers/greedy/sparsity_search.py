"""Running a pursuit when the number of groups to keep is unknown."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.rank import IndependentRows
from ...structures import Groups
from ..solution import Solution, as_list
from ..support.criteria import ModelSelectionCriterion


def search_sparsity(
    solve: Callable[..., Solution | list[Solution]],
    design: Design,
    groups: Groups,
    rows: IndependentRows,
    targets: Array,
    **options: Any,
) -> Solution:
    """Return the fit of least description length among those of a few counts."""
    n_rows = rows.count()
    if groups.sizes.min() >= n_rows:
        # Any group fits any y, so there is nothing to compare.
        return as_list(solve(targets, 1, **options))[0]
    # Beyond half the rows a sparse solution stops being unique.
    max_columns = n_rows if design.shape[1] < n_rows else n_rows // 2
    max_count = int(np.count_nonzero(np.sort(groups.sizes).cumsum() <= max_columns))
    criterion = ModelSelectionCriterion(rows, targets, len(groups))
    exact_tol = max(1e4 * criterion.exact_tol, design.precision.solve_error**2)
    empty = Solution(np.zeros((design.shape[1], targets.shape[1])), 1, converged=True)
    # By the count that was asked for: the fit, its RSS, rank and groups, and its cost.
    fits, summaries, costs = {0: empty}, {0: (criterion.total, 0, 0)}, {0: 0.0}
    for count in _counts_to_try(costs, max(1, max_count)):
        (fits[count],) = as_list(solve(targets, count, **options))
        rss = np.sum((targets - design.dot(fits[count].coef)) ** 2)
        support = groups.support(fits[count].coef)
        n_columns = groups.sizes[support].sum()
        summaries[count] = rss, n_columns, len(support)
        counts = sorted(fits)
        rss_rank_and_count = np.transpose([summaries[k] for k in counts])
        lengths = criterion.multilevel_description_length(*rss_rank_and_count)
        costs.update(zip(counts, lengths, strict=True))
        if n_columns < n_rows and rss <= exact_tol * criterion.total:
            break
    return fits[min(costs, key=costs.__getitem__)]


def _counts_to_try(costs: dict[int, float], max_count: int) -> Iterator[int]:
    """Powers of two, then a pattern search on the ``costs`` that the caller enters."""
    powers_of_two = (2**power for power in range(max_count.bit_length() + 1))
    yield from sorted({min(count, max_count) for count in powers_of_two})
    centre = min(costs, key=costs.__getitem__)
    stride = max(1, centre // 2)
    while stride:
        for count in (centre - stride, centre + stride):
            if 1 <= count <= max_count and count not in costs:
                yield count
        previous, centre = centre, min(costs, key=costs.__getitem__)
        stride = stride // 2 if centre == previous else stride
