"""Turning the matrices and targets that users bring into clean ones."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from ._typing import Array, MatrixLike
from .linalg.precision import SINGLE, Precision, precision_for
from .linalg.probes import probe_rng

_TINY, _HUGE = 1e-40, 1e40


def is_operator(X: MatrixLike) -> bool:
    """Whether X is matrix-free. PyLops operators do not inherit from SciPy's."""
    return hasattr(type(X), "matvec") or isinstance(X, LinearOperator)


def _column_dtypes(data: Any) -> list[tuple[Any, Any]]:
    if hasattr(data, "columns") and hasattr(data, "dtypes"):
        return list(zip(data.columns, data.dtypes, strict=True))
    return []


def is_complex(data: Any) -> bool:
    """Whether an array, list, frame, sparse matrix or operator is complex."""
    if isinstance(data, list | tuple):
        data = np.asarray(data)
    dtypes = [dtype for _, dtype in _column_dtypes(data)]
    dtypes.append(getattr(data, "dtype", None))
    return any(getattr(dtype, "kind", None) == "c" for dtype in dtypes)


def _refuse_complex(name: str, data: Any) -> None:
    if is_complex(data):
        raise ValueError(
            f"Complex data not supported: {name} is complex. Wrap the estimator in "
            "sklearn_blocksparse.ComplexRegressor."
        )


def _refuse_text_columns(X: MatrixLike) -> None:
    for name, _ in _column_dtypes(X):
        try:
            column = np.asarray(X[name])
            column.astype(
                float, casting="same_kind" if column.dtype.kind in "mM" else "unsafe"
            )
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Column {name!r} of X is not numeric ({error}). Encode it first, "
                "for example with OneHotEncoder."
            ) from error


def _check_operator(X: MatrixLike, allow_complex: bool) -> None:
    if min(X.shape) < 1:
        raise ValueError(f"X must have rows and columns; got shape {X.shape}.")
    # Any entry that is not finite spoils this product.
    ramp = np.linspace(1.0, 2.0, X.shape[1])
    with np.errstate(invalid="ignore"):
        probe = X.matvec(ramp.astype(complex) if allow_complex else ramp)
    if not allow_complex:
        _refuse_complex("X", probe)
    if not np.isfinite(probe).all():
        raise ValueError("The operator X returns NaN or infinity.")
    _check_magnitude("the output of X", np.abs(probe))


def check_adjoint(X: MatrixLike) -> Precision:
    """Require an ``rmatvec`` that is the adjoint of ``matvec``; return how nearly."""
    rng = probe_rng()
    left, right = (rng.standard_normal(size) for size in X.shape)
    try:
        back = np.array(X.rmatvec(left)).ravel()
    except NotImplementedError as error:
        raise ValueError("The operator X needs an adjoint: give it rmatvec.") from error
    forth = np.ravel(X.matvec(right))
    scale = float(sum(np.linalg.norm(v.astype(float)) for v in (forth, back)))
    mismatch = float(abs(left @ forth - back @ right))
    if not mismatch <= 1e-3 * scale:
        raise ValueError("The rmatvec of the operator X is not its adjoint.")
    is_single = np.float32 in (forth.dtype, back.dtype)
    return precision_for(max(mismatch / (scale or 1.0), is_single * SINGLE.eps))


def _is_clean(data: Any) -> bool:
    """Spot the usual input cheaply: a full check outlasts a small solve."""
    if type(data) is not np.ndarray or data.dtype != np.float64 or data.size == 0:
        return False
    flat = data.ravel(order="K")
    return bool(_TINY**2 * flat.size < np.vdot(flat, flat) < _HUGE**2)


def _check_magnitude(name: str, data: MatrixLike) -> None:
    values = data.data if sparse.issparse(data) else data
    largest = float(max(values.max(initial=0), -values.min(initial=0)))
    if largest and not _TINY < largest < _HUGE:
        raise ValueError(
            f"The largest magnitude in {name} is {largest:.1e}; expected {_TINY:g} to "
            f"{_HUGE:g}, so that products stay within float64. Rescale it."
        )


def check_matrix(X: MatrixLike, estimator: Any = None) -> MatrixLike:
    """Return X as a finite float array, sparse matrix or untouched operator."""
    if _is_clean(X) and X.ndim == 2:
        return X
    _refuse_complex("X", X)
    if is_operator(X):
        _check_operator(X, allow_complex=False)
        return X
    try:
        checked = check_array(
            X,
            accept_sparse=["csc", "csr"],
            dtype=[np.float64, np.float32],
            input_name="X",
            estimator=estimator,
        )
    except (TypeError, ValueError):
        _refuse_text_columns(X)
        raise
    _check_magnitude("X", checked)
    return checked


def check_features(estimator: Any, X: MatrixLike, *, reset: bool) -> MatrixLike:
    """Check X, and record or compare its width and column names."""
    if not reset and _column_dtypes(X):
        # A frame with the wrong columns is better described by their names.
        validate_data(estimator, X, reset=False, skip_check_array=True)
        return check_matrix(X, estimator)
    checked = check_matrix(X, estimator)
    if reset and type(X) is np.ndarray:
        vars(estimator).pop("feature_names_in_", None)
        estimator.n_features_in_ = X.shape[1]
    else:
        described = X if _column_dtypes(X) else np.broadcast_to(0.0, checked.shape)
        validate_data(estimator, described, reset=reset, skip_check_array=True)
    return checked


def check_complex_features(estimator: Any, X: MatrixLike, *, reset: bool) -> MatrixLike:
    """As ``check_features``, for an X that may be complex."""
    if not is_complex(X):
        return check_features(estimator, X, reset=reset)
    if is_operator(X):
        _check_operator(X, allow_complex=True)
        described = np.broadcast_to(0.0, X.shape)
        validate_data(estimator, described, reset=reset, skip_check_array=True)
        return X
    values = sparse.csr_array(X) if sparse.issparse(X) else np.asarray(X)
    for part in (values.real, values.imag):
        check_array(part, accept_sparse="csr", input_name="X", estimator=estimator)
    _check_magnitude("X", abs(values))
    described = X if _column_dtypes(X) else np.broadcast_to(0.0, values.shape)
    validate_data(estimator, described, reset=reset, skip_check_array=True)
    return values


def check_complex_targets(y: Any, n_samples: int) -> Array:
    """As ``check_targets``, for a y that may be complex."""
    if not is_complex(y):
        return check_targets(y, n_samples)
    values = y.toarray() if sparse.issparse(y) else np.asarray(y)
    real, imaginary = (check_targets(v, n_samples) for v in (values.real, values.imag))
    return real + 1j * imaginary


def check_targets(y: Any, n_samples: int) -> Array:
    """Return y as a finite float64 array of one or two dimensions."""
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None.")
    if not (_is_clean(y) and y.ndim in (1, 2)):
        _refuse_complex("y", y)
        y = y.toarray() if sparse.issparse(y) else y
        if np.isscalar(y):
            raise ValueError(f"y must hold one value per row of X; got {y!r}.")
        y = check_array(y, dtype=np.float64, ensure_2d=False, input_name="y")
        _check_magnitude("y", y)
    if len(y) != n_samples:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: X has {n_samples} rows "
            f"and y has {len(y)}."
        )
    return y


def check_weights(
    name: str, weights: Any, size: int, owner: str, allow_infinite: bool = False
) -> Array:
    """Return one non-negative weight for each of ``size`` owners."""
    kind = "number" if allow_infinite else "finite number"
    expected = f"{name} must hold one {kind} >= 0 per {owner} ({size})"
    try:
        values = np.asarray(weights).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{expected}; got {weights!r}.") from error
    if values.ndim == 0:
        values = np.full(size, values)
    if values.shape != (size,):
        raise ValueError(f"{expected}; got shape {values.shape}.")
    is_valid = (values >= 0) & (allow_infinite | np.isfinite(values))
    if not is_valid.all():
        raise ValueError(f"{expected}; got {values[~is_valid][0]}.")
    return values


def check_sample_weight(sample_weight: Any, n_samples: int) -> Array | None:
    """Return the weights, scaled so that those above zero have a mean of one."""
    if sample_weight is None:
        return None
    weights = check_weights("sample_weight", sample_weight, n_samples, "sample")
    if not weights.any():
        raise ValueError("sample_weight must hold at least one non-zero weight.")
    weights = weights / weights.max()
    return weights * (np.count_nonzero(weights) / weights.sum())
