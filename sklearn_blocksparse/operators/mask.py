"""Missing samples or pixels."""

from typing import Any

import numpy as np

from .._params import check_integer
from .._typing import Array
from ._checks import check_mask, find_channel_axis
from ._precision import as_float, in_precision, is_single
from .indexable import IndexableOperator, RidgeSolver


class Mask(IndexableOperator):
    """The samples or pixels that are kept: ``y = signal[mask].ravel()``.

    The signal is flattened row by row, with its channels last. The rows of the
    operator are orthonormal.

    Parameters
    ----------
    mask : boolean array of one to three dimensions
        True where the signal is known. For a different mask on each colour or lead,
        give it the signal's whole shape, with the channels last.
    n_channels : int, default=1
        The number of colours or leads that share a mask without an axis for them.

    Attributes
    ----------
    signal_shape : tuple of int
        The shape of the mask.

    See Also
    --------
    SubsampledFourier : A mask on the frequencies.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse.operators import Mask
    >>> stereo = np.array([[1.0, 10], [2, 20], [3, 30]])
    >>> Mask([True, False, True], n_channels=2) @ stereo.ravel()
    array([ 1., 10.,  3., 30.])
    """

    def __init__(self, mask: Any, n_channels: int = 1) -> None:
        check_integer("n_channels", n_channels)
        self.mask, self.n_channels = check_mask(mask), int(n_channels)
        self.signal_shape = self.mask.shape
        axis = find_channel_axis(self.mask.shape, self.n_channels)
        if axis is not None:
            raise ValueError(
                f"mask of shape {self.mask.shape} seems to include the axis of the "
                f"{n_channels} channels (colours). Leave it out, as in "
                f"{'mask[..., 0]' if axis else 'mask[0]'}, and keep the signal's "
                "channels last. For a different mask on each channel, leave out "
                "n_channels instead."
            )
        self._kept = np.flatnonzero(self.mask)
        n_rows = len(self._kept) * self.n_channels
        super().__init__(np.float64, (n_rows, self.mask.size * self.n_channels))

    def _matmat(self, vectors: Array) -> Array:
        signals = as_float(vectors).reshape(self.mask.size, -1)
        return signals.take(self._kept, axis=0).reshape(self.shape[0], -1)

    def _rmatmat(self, vectors: Array) -> Array:
        samples = as_float(vectors).reshape(len(self._kept), -1)
        signals = np.zeros((self.mask.size, samples.shape[1]), samples.dtype)
        signals[self._kept] = samples
        return signals.reshape(self.shape[1], -1)

    def _after(self, first: IndexableOperator) -> IndexableOperator:
        product = super()._after(first)
        # As a selection of rows, it keeps all that is known of ``first``.
        return (
            product if first.signal_shape is None else first[self._sample_positions()]
        )

    def _sample_positions(self) -> Array:
        return np.flatnonzero(self.mask.repeat(self.n_channels))

    def _point_spread(self) -> Array:
        return np.ones((1,) * self.mask.ndim)

    def _ridge_solver(self) -> RidgeSolver:
        diagonal = self.mask.repeat(self.n_channels)[:, None]

        def solve(vectors: Array, shift: float) -> Array:
            return vectors / (in_precision(diagonal, is_single(vectors)) + float(shift))

        return solve
