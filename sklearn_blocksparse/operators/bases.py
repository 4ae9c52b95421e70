"""Orthonormal bases, as transformers of the sensing matrix."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, sparse
from sklearn.base import (
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    clone,
)

from .._inputs import check_complex_features, is_complex, is_operator
from .._params import check_shape
from .._stored import StoredEstimator
from .._typing import Array, MatrixLike
from .indexable import IndexableOperator, _Product, as_indexable

# The product of a larger sparse matrix with a basis stays an operator: this many
# entries take 32 MB as an array.
_DENSE_ENTRIES = 2**22


class _FrameOutput(ClassNamePrefixFeaturesOutMixin, TransformerMixin):
    """Holds the ``transform`` that ``set_output`` wraps; no frame takes an operator."""

    def transform(self, X: MatrixLike) -> Array:
        return self._transform_to_array(X)


class OrthonormalBasis(
    _FrameOutput,
    StoredEstimator,
    metaclass=ABCMeta,
    auto_wrap_output_keys=None,  # type: ignore[call-arg]
):
    """A real orthonormal basis Psi, in which a signal is ``Psi @ coef``.

    A subclass has a ``shape`` parameter and defines ``_analyse`` and
    ``_synthesise``. A basis holds no fitted state, so ``fit`` is optional.
    """

    shape: Any

    @abstractmethod
    def _analyse(self, signals: Array, shape: tuple[int, ...]) -> Array:
        """Map flat signals, one per row, to rows of coefficients."""

    @abstractmethod
    def _synthesise(self, coefs: Array, shape: tuple[int, ...]) -> Array:
        """Map rows of coefficients to flat signals."""

    def fit(self, X: MatrixLike, y: Any = None) -> OrthonormalBasis:
        """Check that the basis suits the width of X, and return the basis."""
        self.analyse(np.zeros(check_complex_features(self, X, reset=True).shape[1]))
        return self

    def transform(self, X: MatrixLike) -> MatrixLike:
        """Return ``X @ Psi`` for a real or complex X.

        An operator or a large sparse matrix gives an operator, whatever
        ``set_output`` says.
        """
        is_large = sparse.issparse(X) and X.shape[0] * X.shape[1] > _DENSE_ENTRIES
        if not (is_large or is_operator(X)):
            return super().transform(X)
        X = check_complex_features(self, X, reset=False)
        return _Product(as_indexable(X), self.operator(int(X.shape[1])))

    def fit_transform(self, X: MatrixLike, y: Any = None) -> MatrixLike:
        """Check the basis against X, and return ``X @ Psi``."""
        return self.fit(X, y).transform(X)

    def _transform_to_array(self, X: MatrixLike) -> Array:
        X = check_complex_features(self, X, reset=False)
        X = X.toarray() if sparse.issparse(X) else X
        return self.analyse(X).astype(X.dtype, copy=False)

    def inverse_transform(self, X: Any) -> Array:
        """Return the flat signal ``Psi @ coef`` of one ``coef``, or of each row."""
        return self._along_rows(self._synthesise, X)

    def analyse(self, signal: Any) -> Array:
        """Return the coefficients in this basis of one flat signal, or of each row."""
        return self._along_rows(self._analyse, signal)

    def operator(self, n_features: int) -> IndexableOperator:
        """Return Psi as a linear operator from coefficients to signals."""
        self.analyse(np.zeros(n_features))
        return _Synthesis(clone(self), n_features)

    def _along_rows(self, transform: Callable[..., Array], values: Any) -> Array:
        values = np.asarray(values)
        values = values.astype(complex if is_complex(values) else float, copy=False)
        if values.ndim not in (1, 2) or values.size == 0:
            raise ValueError(
                f"Expected a flat vector, or one per row; got shape {values.shape}."
            )
        shape = check_shape(self.shape, values.shape[-1])
        return transform(np.atleast_2d(values), shape).reshape(values.shape)

    @property
    def _n_features_out(self) -> int:
        return self.n_features_in_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class _Synthesis(IndexableOperator):
    def __init__(self, basis: OrthonormalBasis, n_features: int) -> None:
        super().__init__(np.float64, (n_features, n_features))
        self.basis = basis

    def _matmat(self, vectors: Array) -> Array:
        return self.basis.inverse_transform(vectors.T).T

    def _rmatmat(self, vectors: Array) -> Array:
        return self.basis.analyse(vectors.T).T


class DCTBasis(OrthonormalBasis):
    """The orthonormal discrete cosine basis (DCT-II) of a signal or an image.

    ``transform(Phi)`` gives ``Phi @ Psi``, on which an estimator finds the
    coefficients; ``inverse_transform(coef)`` gives the signal.

    Parameters
    ----------
    shape : tuple of int or None, default=None
        The shape of the image or volume that, flattened row by row, is the signal.
        None is 1-D.

    Attributes
    ----------
    n_features_in_ : int
        Number of features seen in ``fit``.

    See Also
    --------
    WaveletBasis : For signals with spikes or edges.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse.operators import DCTBasis
    >>> DCTBasis().inverse_transform([2.0, 0.0, 0.0, 0.0])
    array([1., 1., 1., 1.])
    """

    def __init__(self, shape: Any = None) -> None:
        self.shape = shape

    def _analyse(self, signals: Array, shape: tuple[int, ...]) -> Array:
        axes = range(1, 1 + len(shape))
        return fft.dctn(signals.reshape(-1, *shape), axes=axes, norm="ortho")

    def _synthesise(self, coefs: Array, shape: tuple[int, ...]) -> Array:
        axes = range(1, 1 + len(shape))
        return fft.idctn(coefs.reshape(-1, *shape), axes=axes, norm="ortho")
