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
        mask = np.zeros(energy.shape, dtype=bool)
        if self.structure is None and energy.size == len(energy):
            mask[energy.ravel().argpartition(-size)[-size:]] = True
            return mask
        if self.structure is None:
            rows = np.argpartition(energy.T, -size)[..., -size:]
            np.put_along_axis(mask.T, rows, True, axis=-1)
            return mask
        for column, out in zip(
            np.atleast_2d(energy.T), np.atleast_2d(mask.T), strict=True
        ):
            chosen = self.structure.best_support(
                column[self.groups.left_to_right], size
            )
            out[self.groups.left_to_right[self._checked(chosen, size)]] = True
        return mask

    def _checked(self, chosen: Any, size: int) -> Array:
        chosen, n_groups = np.asarray(chosen), len(self.groups.left_to_right)
        if chosen.dtype == bool and chosen.shape == (n_groups,):
            chosen = np.flatnonzero(chosen)
        is_index = chosen.ndim == 1 and (chosen.dtype.kind in "iu" or not chosen.size)
        if not (is_index and len(chosen) <= size) or (
            ((chosen < 0) | (chosen >= n_groups)).any()
        ):
            raise ValueError(
                f"structure.best_support must return at most {size} positions from 0 "
                f"to {n_groups - 1}, or a mask of them; got {chosen!r}."
            )
        return chosen.astype(np.intp)
