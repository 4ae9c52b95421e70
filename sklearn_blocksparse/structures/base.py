"""The interface between a structure and the pursuits."""

from abc import ABCMeta, abstractmethod

import numpy as np

from .._params import check_integer
from .._stored import StoredEstimator
from .._typing import Array


class Structure(StoredEstimator, metaclass=ABCMeta):
    """A rule for which groups may be non-zero together.

    A set of non-zero groups is called a support. A subclass defines ``best_support``,
    and any object with that method works as a structure. Inheriting adds
    ``get_params``, so that searches can reach ``structure__<name>``.

    See Also
    --------
    WaveletTree, Clusters : The structures that come with the package.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse.structures import Structure
    >>> class OneRun(Structure):
    ...     def best_support(self, energy, size):
    ...         start = np.convolve(energy, np.ones(size), "valid").argmax()
    ...         return np.arange(start, start + size)
    >>> OneRun().project([1.0, 0.0, 2.0, 3.0], 2)
    array([0., 0., 2., 3.])
    """

    @abstractmethod
    def best_support(self, energy: Array, size: int) -> Array:
        """Return the allowed support of at most ``size`` that holds the most energy.

        Parameters
        ----------
        energy : ndarray of shape (n_groups,)
            The squared norm of each group (or feature), from left to right.
        size : int
            The maximum number of groups to keep, from 1 to ``n_groups``.

        Returns
        -------
        support : ndarray
            The positions of the kept groups, or a boolean mask of them.
        """

    def doubled(self) -> "Structure":
        """Return a structure that holds the union of any two of these supports."""
        return self

    def project(self, signal: Array, size: int) -> Array:
        """Return the nearest flat signal with an allowed support of ``size``."""
        check_integer("size", size)
        signal = np.asarray(signal, dtype=float)
        if signal.ndim != 1 or not np.isfinite(signal).all():
            raise ValueError("signal must be a flat array of finite values.")
        support = self.best_support(signal**2, min(size, len(signal)))
        projection = np.zeros(len(signal))
        projection[support] = signal[support]
        return projection
