"""Supports made of a few runs."""

import numpy as np

from .._params import check_integer
from .._typing import Array
from .base import Structure

# The dynamic programme's table may take 1 GB.
_MAX_TABLE_ENTRIES = 2**27


class Clusters(Structure):
    """Non-zeros that form at most ``n_clusters`` runs of neighbours.

    With ``groups``, these are runs of blocks. The best runs are found exactly, in a
    time proportional to ``n_nonzero * n_clusters * n_groups``. The paper calls this the
    (k, C) model.

    Parameters
    ----------
    n_clusters : int, default=1
        The maximum number of runs. The estimator's ``n_nonzero`` is their total length.

    See Also
    --------
    SubspacePursuit : Takes it as ``structure``.
    BlockVAMP : Needs no count of runs, with ``prior="clusters"``.

    References
    ----------
    V. Cevher, P. Indyk, C. Hegde and R. G. Baraniuk, "Recovery of clustered sparse
    signals from compressive measurements", SAMPTA, 2009.

    Examples
    --------
    >>> from sklearn_blocksparse.structures import Clusters
    >>> Clusters(1).project([4.0, 0.0, 0.0, 3.0, 3.0], 2)
    array([0., 0., 0., 3., 3.])
    """

    def __init__(self, n_clusters: int = 1) -> None:
        self.n_clusters = n_clusters

    def doubled(self) -> "Clusters":
        """Return the model with twice the runs."""
        check_integer("n_clusters", self.n_clusters)
        return Clusters(2 * self.n_clusters)

    def best_support(self, energy: Array, size: int) -> Array:
        """Return the ``size`` positions in ``n_clusters`` runs of most energy."""
        check_integer("n_clusters", self.n_clusters)
        length = len(energy)
        size = min(size, length)
        n_runs = min(self.n_clusters, size)
        if size * n_runs * length > _MAX_TABLE_ENTRIES:
            raise ValueError(
                f"Clusters needs a table of {size} x {n_runs} x {length} entries, too "
                f"large for its memory limit of {_MAX_TABLE_ENTRIES:,}. Pass groups, "
                "to form runs of blocks."
            )
        # best[j, c, i]: most energy in j + 1 picks and c + 1 runs, the last pick at i.
        best = np.full((size, n_runs, length), -np.inf)
        best[0] = energy
        for j in range(1, size):
            best[j, :, 1:] = best[j - 1, :, :-1]
            after_gap = np.maximum.accumulate(best[j - 1, :-1, :-1], axis=1)
            np.maximum(best[j, 1:, 1:], after_gap, out=best[j, 1:, 1:])
            best[j] += energy

        # Backtrack from the last pick.
        run = n_runs - 1
        support = [int(best[-1, run].argmax())]
        for j in range(size - 2, -1, -1):
            at = support[-1] - 1
            if run and best[j, run - 1, : at + 1].max() > best[j, run, at]:
                run -= 1
                at = int(best[j, run, : at + 1].argmax())
            support.append(at)
        return np.array(support[::-1])
