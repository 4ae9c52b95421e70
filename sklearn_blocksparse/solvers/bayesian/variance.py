"""Variances under a stored posterior covariance."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Array
from ...linalg import Design
from ...linalg.design import chunks


def _prior(posterior: dict[str, Any]) -> sparse.csr_array:
    n_active = len(posterior["features"])
    return sparse.csr_array(posterior["prior"], shape=(n_active, n_active))


def coefficient_variance(posterior: dict[str, Any], n_features: int) -> Array:
    """Return the diagonal of ``Sigma_x`` over all features."""
    reduction = posterior["reduction"]
    variance = np.zeros(n_features)
    explained = np.einsum("ij,ij->i", reduction, reduction)
    variance[posterior["features"]] = _prior(posterior).diagonal() - explained
    return np.maximum(variance, 0.0)


def projected_variance(posterior: dict[str, Any], design: Design) -> Array:
    """Return ``x' Sigma_x x`` for each row x of X, less the training mean."""
    features, reduction = posterior["features"], posterior["reduction"]
    active, prior = design.restrict(features), _prior(posterior)
    means = np.atleast_2d(posterior["offset"])

    def centred(rows: Array, shift: Array) -> Array:
        # Rows that are (real, imaginary) pairs have a mean for each part.
        return (rows.reshape(-1, *shift.shape) - shift).reshape(rows.shape)

    variance = np.zeros(design.shape[0])
    for part in chunks(len(features), max(active.shape)):
        index, weights = np.arange(len(features))[part], prior[part].toarray().T
        columns = centred(active.columns(index), means[:, part])
        variance += np.sum(columns * centred(active.dot(weights), means @ weights), 1)
    for part in chunks(reduction.shape[1], max(active.shape)):
        weights = reduction[:, part]
        variance -= np.sum(centred(active.dot(weights), means @ weights) ** 2, axis=1)
    return np.maximum(variance, 0.0)
