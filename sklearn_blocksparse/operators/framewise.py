"""A long recording that is compressed frame by frame."""

from math import ceil, prod
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._inputs import is_operator
from .._params import check_integer
from .._typing import Array, MatrixLike
from ._checks import check_finite
from ._precision import as_float, both_precisions, in_precision, is_single
from .indexable import IndexableOperator, RidgeSolver

# A sparse Phi with more entries is not made dense (128 MB) for its SVD.
_MAX_SVD_ENTRIES = 2**24


class Framewise(IndexableOperator):
    """One matrix applied to every frame of every channel of a recording.

    It takes a flattened recording of shape ``(n_samples, n_channels)``, and gives
    flattened measurements of shape ``(n_frames, n_measurements, n_channels)``. Frames
    do not overlap, and the last one is filled with zeros.

    Parameters
    ----------
    Phi : array or sparse matrix of shape (n_measurements, frame_length)
        The sensing matrix of one frame, real or complex.
    n_samples : int
        The length of the recording. It may be shorter than a frame.
    n_channels : int, default=1
        The number of leads or channels.

    Attributes
    ----------
    signal_shape : tuple of int
        ``(n_samples,)``.
    n_frames : int
        The number of frames, the last one included.

    See Also
    --------
    make_sparse_binary_matrix : A matrix that a sensor applies with additions alone.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse.operators import Framewise
    >>> Framewise([[1, 1]], n_samples=5) @ np.array([1.0, 2, 3, 4, 5])
    array([3., 7., 5.])
    """

    def __init__(self, Phi: MatrixLike, n_samples: int, n_channels: int = 1) -> None:
        check_integer("n_samples", n_samples)
        check_integer("n_channels", n_channels)
        self.Phi, self.n_samples = _check_frame_matrix(Phi), int(n_samples)
        self.signal_shape, self.n_channels = (self.n_samples,), int(n_channels)
        self.n_frames = ceil(self.n_samples / self.Phi.shape[1])
        self._Phi = both_precisions(self.Phi)
        n_rows = self.n_frames * self.Phi.shape[0] * self.n_channels
        super().__init__(self.Phi.dtype, (n_rows, self.n_samples * self.n_channels))

    def _matmat(self, vectors: Array) -> Array:
        signals = as_float(vectors).reshape(self.n_samples, -1)
        n_padded = self.n_frames * self.Phi.shape[1]
        frames = np.zeros((n_padded, signals.shape[1]), signals.dtype)
        frames[: self.n_samples] = signals
        measurements = _multiply_frames(self._Phi[is_single(vectors)], frames)
        return measurements.reshape(self.shape[0], -1)

    def _rmatmat(self, vectors: Array) -> Array:
        measurements = as_float(vectors).reshape(self.n_frames * self.Phi.shape[0], -1)
        # Conjugating the vectors spares a conjugate copy of Phi.
        frames = _multiply_frames(self._Phi[is_single(vectors)].T, measurements.conj())
        return frames[: self.n_samples].conj().reshape(self.shape[1], -1)

    def _ridge_solver(self) -> RidgeSolver | None:
        is_sparse = sparse.issparse(self.Phi)
        if is_sparse and prod(self.Phi.shape) > _MAX_SVD_ENTRIES:
            return None
        Phi = self.Phi.toarray() if is_sparse else self.Phi
        remainder = self.n_samples % Phi.shape[1]
        split = self.n_samples - remainder
        parts = []
        if split:
            parts.append((slice(split), _frame_solver(Phi)))
        if remainder:
            parts.append((slice(split, None), _frame_solver(Phi[:, :remainder])))

        def solve(vectors: Array, shift: float) -> Array:
            signals = vectors.reshape(self.n_samples, -1)
            solved = [solver(signals[part], float(shift)) for part, solver in parts]
            return np.concatenate(solved).reshape(vectors.shape)

        return solve


def _check_frame_matrix(Phi: Any) -> MatrixLike:
    """Return a copy of Phi in double precision."""
    if is_operator(Phi):
        raise ValueError(
            "Phi must be a dense or sparse matrix, not an operator. Pass "
            "Phi @ np.eye(Phi.shape[1])."
        )
    if np.ndim(Phi) != 2 or 0 in np.shape(Phi):
        raise ValueError(
            "Phi must be the matrix of one frame, of shape (n_measurements, "
            f"frame_length); got shape {np.shape(Phi)}."
        )
    if not sparse.issparse(Phi):
        return check_finite("Phi", Phi)
    Phi = in_precision(sparse.csr_array(Phi, copy=True), single=False)
    if Phi.nnz:
        check_finite("Phi", Phi.data)
    return Phi


def _multiply_frames(matrix: MatrixLike, frames: Array) -> Array:
    """Multiply each run of ``matrix.shape[1]`` rows by the matrix, in one product."""
    (n_rows, length), n_columns = matrix.shape, frames.shape[1]
    columns = frames.reshape(-1, length, n_columns).swapaxes(0, 1).reshape(length, -1)
    product = (matrix @ columns).reshape(n_rows, -1, n_columns)
    return product.swapaxes(0, 1).reshape(-1, n_columns)


def _frame_solver(Phi: Array) -> RidgeSolver:
    """Return the ridge solver of whole frames, one after another, from an SVD."""
    _, singular_values, Vh = linalg.svd(Phi, full_matrices=False)
    analysis, synthesis = both_precisions(Vh), both_precisions(Vh.conj().T)
    has_null_space = Phi.shape[0] < Phi.shape[1]

    def solve(frames: Array, shift: float) -> Array:
        single = is_single(frames)
        gains = 1 / (singular_values**2 + shift)
        if has_null_space:
            gains *= -(singular_values**2) / shift
        coefs = _multiply_frames(analysis[single], frames)
        coefs = coefs.reshape(-1, len(gains), frames.shape[1])
        coefs = coefs * in_precision(gains[:, None], single)
        solved = _multiply_frames(synthesis[single], coefs.reshape(-1, frames.shape[1]))
        return solved + frames / shift if has_null_space else solved

    return solve
