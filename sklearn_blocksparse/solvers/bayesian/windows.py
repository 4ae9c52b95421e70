"""The default solver of EBSBL, which narrows the windows that are collinear.

Where neighbouring columns are nearly parallel, the data do not say which features of a
window are zero, and the prior spreads a spike over all of them.
"""

from typing import Any

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import inverse_or_zero
from ...structures import Groups
from ..solution import Solution
from .auto import best_run
from .model import Dictionary
from .posterior import Posterior

# A window is collinear if its columns' correlation matrix has an eigenvalue below
# this. Those of random columns are near 1.
_MIN_EIGENVALUE = 0.1


def ebsbl_auto(dictionary: Dictionary, targets: Array, **settings: Any) -> Solution:
    """Fit the given windows, and halve them while they are collinear."""
    n_parts, n_windows = dictionary.n_parts, len(dictionary.groups)
    n_features = dictionary.groups.n_features // n_parts
    width = n_features - n_windows + 1
    runs = [best_run(dictionary, targets, **settings)]
    while width > 1 and _is_collinear(runs[-1].posterior):
        width //= 2
        groups = Groups.windows(n_features, width)
        narrower = dictionary.regrouped(groups if n_parts == 1 else groups.paired())
        runs.append(best_run(narrower, targets, **settings))
    solution = min(runs, key=lambda run: (not run.converged, run.cost)).solution()
    # A narrow window is reported under the given one that starts where it does.
    gamma = solution.details["gamma"]
    gamma = np.bincount(np.minimum(np.arange(len(gamma)), n_windows - 1), gamma)
    solution.details["gamma"], solution.active = gamma, np.flatnonzero(gamma)
    return solution


def _is_collinear(posterior: Posterior) -> bool:
    for stack in posterior.stacks:
        scales = inverse_or_zero(np.einsum("gii->gi", stack.grams)) ** 0.5
        cosines = stack.grams * scales[:, :, None] * scales[:, None]
        if np.linalg.eigvalsh(cosines).min() < _MIN_EIGENVALUE:
            return True
    return False
