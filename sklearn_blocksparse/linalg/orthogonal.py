"""Telling from a few products whether the rows of X are orthogonal, or nearly."""

import numpy as np

from .._typing import Array
from .design import Design
from .least_squares import unreached_share
from .probes import probe_rng

_TOLERANCE = 1e-4
# Conjugate gradients leave this share after so many steps if no singular value is much
# over twice another.
_FLAT_SHARE, _FLAT_STEPS = 1e-6, 8


def orthogonal_row_energies(design: Design) -> Array | None:
    """Return the diagonal of ``X X'`` as a column, or None if there is more to it.

    Rows of equal norm give a single entry.
    """
    if design.shape[0] > design.shape[1]:
        return None
    rng, size = probe_rng(), (design.shape[0], 1)
    probe = rng.uniform(1, 2, size) * rng.choice([-1.0, 1.0], size)
    energies = design.dot(design.tdot(probe)) / probe
    if energies.std() < _TOLERANCE * energies.mean():
        return energies.mean(keepdims=True)
    if energies.min() < -_TOLERANCE * energies.max():
        return None
    probe = rng.standard_normal(size)
    image = design.dot(design.tdot(probe))
    if np.linalg.norm(image - energies * probe) < _TOLERANCE * np.linalg.norm(image):
        return np.where(
            energies > design.precision.rounding * energies.max(), energies, 0
        )
    return None


def has_flat_spectrum(design: Design) -> bool:
    """Whether the singular values above zero are all of about one size."""
    probe = probe_rng().standard_normal((design.shape[1], 1))
    return (
        unreached_share(design, design.dot(probe), _FLAT_SHARE, _FLAT_STEPS)
        <= _FLAT_SHARE
    )
