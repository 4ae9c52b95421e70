"""Turning the matrices and targets that users bring into clean ones."""

import re
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import check_array, column_or_1d

from ._columns import (
    column_labels,
    column_names,
    compare_names,
    compare_width,
    record_columns,
)
from ._typing import Array, MatrixLike
from ._warnings import warn
from .linalg.precision import SINGLE, Precision, precision_for
from .linalg.probes import probe_rng

# Data must lie between these magnitudes, so that products of them stay within float64.
_TINY, _HUGE = 1e-40, 1e40

Method = TypeVar("Method", bound=Callable[..., Any])


def refuses(name: str, advice: Callable[[Any], str]) -> Callable[[Method], Method]:
    """Make a ``fit`` explain why it takes no such argument, when it is given one.

    The signature stays as it is, since scikit-learn reads it to route metadata.
    """

    def decorate(fit: Method) -> Method:
        @wraps(fit)
        def checked_fit(self: Any, *args: Any, **kwargs: Any) -> Any:
            if name in kwargs:
                owner = type(self).__name__
                raise TypeError(f"{owner}.fit takes no {name}. {advice(self)}")
            return fit(self, *args, **kwargs)

        return cast(Method, checked_fit)

    return decorate


def _where_groups_belong(model: Any) -> str:
    advice = "This estimator does not group its features."
    if hasattr(model, "groups"):
        call = f"{type(model).__name__}(groups=...)"
        advice = f"Give groups of features to the constructor: {call}."
    return (
        f"{advice} Groups of samples go to the search or cross-validation that splits "
        "them."
    )


refuses_groups = refuses("groups", _where_groups_belong)


def is_operator(X: MatrixLike) -> bool:
    """Whether X is matrix-free. PyLops operators do not inherit from SciPy's."""
    return hasattr(type(X), "matvec") or isinstance(X, LinearOperator)


def is_complex(data: Any) -> bool:
    """Whether an array, list, frame, sparse matrix or operator is complex."""
    if isinstance(data, list | tuple):
        data = np.asarray(data)
    dtypes = list(getattr(data, "dtypes", ())) if column_labels(data) else []
    dtypes.append(getattr(data, "dtype", None))
    return any(getattr(dtype, "kind", None) == "c" for dtype in dtypes)


def _refuse_complex(name: str, data: Any) -> None:
    if is_complex(data):
        raise ValueError(
            f"Complex data not supported: {name} is complex. Wrap the estimator in "
            "sklearn_blocksparse.ComplexRegressor."
        )


def _refuse_text_columns(X: MatrixLike) -> None:
    for name in column_labels(X):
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
        raise ValueError(
            "The rmatvec of the operator X is not its adjoint. It must be the "
            "conjugate transpose of matvec, with the same scale, and not an inverse "
            "such as iradon. For CT use operators.Radon, and for MRI off the grid "
            "NonUniformFourier."
        )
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
    if hasattr(X, "oshape"):
        raise TypeError(
            "X is a sigpy operator. Pass operators.as_indexable(X) and y.ravel(), to "
            "an estimator inside ComplexRegressor."
        )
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


def _check_complex_matrix(X: MatrixLike, estimator: Any) -> MatrixLike:
    if is_operator(X):
        _check_operator(X, allow_complex=True)
        return X
    values = sparse.csr_array(X) if sparse.issparse(X) else np.asarray(X)
    for part in (values.real, values.imag):
        check_array(part, accept_sparse="csr", input_name="X", estimator=estimator)
    _check_magnitude("X", abs(values))
    return values


def check_features(
    estimator: Any,
    X: MatrixLike,
    *,
    reset: bool,
    check: Callable[[MatrixLike, Any], MatrixLike] = check_matrix,
) -> MatrixLike:
    """Check X, and record or compare its width and column names."""
    names = column_names(X)
    if not reset:
        # A frame with the wrong columns is better described by their names.
        compare_names(estimator, names)
    checked = check(X, estimator)
    if reset:
        record_columns(estimator, names, checked.shape[1])
    else:
        compare_width(estimator, checked.shape)
    return checked


def check_complex_features(estimator: Any, X: MatrixLike, *, reset: bool) -> MatrixLike:
    """As ``check_features``, for an X that may be complex."""
    check = _check_complex_matrix if is_complex(X) else check_matrix
    return check_features(estimator, X, reset=reset, check=check)


def check_complex_targets(y: Any, n_samples: int) -> Array:
    """As ``check_targets``, for a y that may be complex."""
    if not is_complex(y):
        return check_targets(y, n_samples)
    values = y.toarray() if sparse.issparse(y) else np.asarray(y)
    real, imaginary = (check_targets(v, n_samples) for v in (values.real, values.imag))
    return real + 1j * imaginary


def _check_length(shape: tuple[int, ...], n_samples: int) -> None:
    """Require one row of y for each row of X, and name the likely mistake."""
    if not shape or shape[0] == n_samples:
        return
    advice = ""
    if len(shape) > 1 and np.prod(shape) == n_samples:
        advice = (
            "If that is one signal's measurements, pass y.ravel(), with colours or "
            "channels on the last axis, or coils first."
        )
    elif shape[1:] == (n_samples,):
        advice = "y holds one signal per column, so pass its transpose, y.T."
    raise _mismatch(shape, n_samples, advice)


def check_against_columns(X: MatrixLike, y: Any) -> None:
    """Refuse a y that suits the columns of X and not its rows, and name the mistake."""
    shape, (n_rows, n_columns) = getattr(y, "shape", ()), X.shape
    size = int(np.prod(shape))
    if not shape or n_rows in (size, *shape[:2]):
        return
    if is_operator(X) and size == n_columns:
        advice = (
            "That is the size of the whole signal. Pass only what was measured, such "
            "as y[mask].ravel() for a Mask."
        )
    elif hasattr(X, "mask") and is_operator(X) and size == n_columns - n_rows:
        advice = "The mask must be True where the signal is known: pass ~mask."
    elif shape[0] == n_columns:
        advice = "If the samples are the columns of X, pass its transpose, X.T."
    else:
        return
    raise _mismatch(shape, n_rows, advice)


def _mismatch(shape: tuple[int, ...], n_samples: int, advice: str) -> ValueError:
    size = f"shape {shape}" if len(shape) > 1 else shape[0]
    return ValueError(
        f"X and y have inconsistent numbers of samples: X has {n_samples} rows and "
        f"y has {size}. {advice}".rstrip()
    )


def _refuse_labels(y: Array) -> None:
    for value in y.flat if y.dtype.kind in "OSUT" else ():
        if isinstance(value, str | bytes):
            try:
                float(value)
            except ValueError:
                text = str(value)
                advice = (
                    "If that is a number with a decimal comma or thousands, read the "
                    'file with decimal="," or thousands=",", and remove any unit.'
                    if re.fullmatch(r"\W*\d[\d\W]*", text)
                    else "For labels of classes, use LogisticGroupLassoCV or "
                    "LogisticGroupLasso."
                )
                raise ValueError(
                    f"y must hold numbers, but it holds the text {text!r}. {advice}"
                ) from None


def check_one_target(y: Any) -> Array:
    """Return y, of any dtype, in one dimension; a single column gets a warning."""
    flat = column_or_1d(y)
    if np.asarray(y).ndim == 2:
        warn(
            "A column-vector y was passed when a 1d array was expected. Please change "
            "the shape of y to (n_samples, ), for example using ravel().",
            DataConversionWarning,
        )
    return flat


def check_targets(y: Any, n_samples: int) -> Array:
    """Return y as a finite float64 array of one or two dimensions."""
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None.")
    if not (_is_clean(y) and y.ndim in (1, 2)):
        _refuse_complex("y", y)
        y = y.toarray() if sparse.issparse(y) else y
        if np.isscalar(y):
            raise ValueError(f"y must hold one value per row of X; got {y!r}.")
        _check_length(np.asarray(y).shape, n_samples)
        _refuse_labels(np.asarray(y))
        y = check_array(
            y,
            dtype=np.float64,
            ensure_2d=False,
            ensure_all_finite=False,
            input_name="y",
        )
        if not np.isfinite(y).all():
            raise ValueError(
                f"Input y contains {'NaN' if np.isnan(y).any() else 'infinity'}. Leave "
                "those rows out of both X and y. If y is not a table's target but a "
                "recording or an image with gaps to fill, take known = "
                "np.isfinite(signal), X = Mask(known) and y = signal[known]."
            )
        _check_magnitude("y", y)
    _check_length(y.shape, n_samples)
    return y


def check_weights(
    name: str, weights: Any, size: int, owner: str, allow_infinite: bool = False
) -> Array:
    """Return one non-negative weight for each of ``size`` owners."""
    kind = "number" if allow_infinite else "finite number"
    expected = f"{name} must hold one {kind} >= 0 per {owner} ({size})"
    try:
        values = np.asarray(weights)
        # A column of a mixed table holds its numbers as objects.
        is_boxed = values.dtype == object and not any(
            isinstance(value, str | bytes | complex) for value in values.flat
        )
        values = values.astype(float, casting="unsafe" if is_boxed else "same_kind")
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
