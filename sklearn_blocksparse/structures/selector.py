"""Hard thresholding over groups, with or without a structure."""

from typing import Any

import numpy as np

from .._typing import Array
from .groups import Groups


class Selector:
    """Picks the groups to keep. It is all that a pursuit knows of the structure."""

    def __init__(self, groups: Groups, structure: Any = None) -> None:
        self.groups, self.structure = groups, structure

    def doubled(self) -> "Selector":
        """Return the selector for the union of two supports."""
        if not hasattr(self.structure, "doubled"):
            return self
        return Selector(self.groups, self.structure.doubled())

    def best(self, energy: Array, size: int) -> Array:
        """Mask the best ``size`` groups, for one vector of energies or each column."""
        size = min(size, len(energy))
        columns = energy.reshape(len(energy), -1)
        mask = np.zeros(columns.shape, dtype=bool)
        if self.structure is None:
            largest = columns.argpartition(-size, axis=0)[-size:]
            mask[largest, np.arange(columns.shape[1])] = True
        else:
            order = self.groups.left_to_right
            for signal, column in enumerate(columns.T):
                chosen = self.structure.best_support(column[order], size)
                mask[order[self._checked(chosen, size)], signal] = True
        return mask.reshape(energy.shape)

    def _checked(self, chosen: Any, size: int) -> Array:
        """Validate what a user's structure returned, and turn it into positions."""
        chosen, n_groups = np.asarray(chosen), len(self.groups)
        if chosen.dtype == bool and chosen.shape == (n_groups,):
            chosen = np.flatnonzero(chosen)
        is_index = chosen.ndim == 1 and (chosen.dtype.kind in "iu" or not chosen.size)
        is_valid = is_index and ((chosen >= 0) & (chosen < n_groups)).all()
        if not is_valid or len(chosen) > size:
            raise ValueError(
                f"structure.best_support must return at most {size} positions from 0 "
                f"to {n_groups - 1}, or a mask of them; got {chosen!r}."
            )
        return chosen.astype(np.intp)
