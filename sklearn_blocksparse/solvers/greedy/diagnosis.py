"""Telling from a fit whether X is a matrix that the papers' analyses do not cover."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...linalg import Design, PseudoInverse
from ...linalg.cholesky import inverse_or_zero
from ...linalg.least_squares import column_energies
from ...linalg.probes import probe_rng
from ...structures import Groups

# How many fitted columns are examined, if they are cheap or dear, and how many others.
_CHEAP_SAMPLE, _DEAR_SAMPLE, _OUTSIDERS = 128, 8, 8
_SAMPLE_ENTRIES = 2**22
_CHANCE = 1e-4
# A ratio of two columns' energies that even units rule out.
_OUTLIER = 25.0
# Cosines that do no harm, as the largest and as the root mean square.
_HARMLESS_PEAK, _HARMLESS_MEAN = 0.35, 0.08
# The variance of a coefficient over that with orthogonal columns, and the noise's
# share of the coefficients, above both of which a fit is ill-conditioned.
_INFLATION, _NOISE_SHARE = 20.0, 0.1
# The energy of a fit's terms over that of their sum, above which it has blown up.
_CANCELLATION = 1e4


class Coherence(NamedTuple):
    """Whether columns are more alike than random ones: across groups, and inside."""

    across: bool
    inside: bool


def coherence(
    design: Design, groups: Groups, coef: Array, residual: Array
) -> Coherence:
    """Examine the fitted columns, and those that the residual calls for next."""
    sizes, pulls = (np.einsum("ij,ij->i", v, v) for v in (coef, design.tdot(residual)))
    n_rows, n_fitted = design.shape[0], int(np.count_nonzero(sizes))
    sample = _CHEAP_SAMPLE if design.has_cheap_norms else _DEAR_SAMPLE
    sample = min(n_fitted, sample, max(_DEAR_SAMPLE, _SAMPLE_ENTRIES // n_rows))
    is_examined = np.zeros(len(sizes), dtype=bool)
    is_examined[_largest(sizes, sample)] = True
    is_examined[_largest(pulls, _OUTSIDERS)] = True
    index = is_examined.nonzero()[0]
    columns = design.columns(index)
    gram = columns.T @ columns
    energies = gram.diagonal()
    squares, owner = _squared_cosines(gram), groups.owner[index]
    is_same, is_pair = owner[:, None] == owner, index[:, None] < index
    pairs = is_pair & ~is_same, is_pair & is_same
    found = [_exceeds_chance(squares[mask], n_rows) for mask in pairs]
    if any(found):
        # Columns picked for their likeness to the residual are alike for that reason,
        # so a pair counts only if it stays alike once that direction is taken out.
        leading = residual[:, column_energies(residual).argmax()]
        along = columns.T @ leading / (np.sqrt(leading @ leading) or 1.0)
        rest = gram - (1 - 1e-6) * along[:, None] * along
        squares = np.minimum(squares, _squared_cosines(rest))
        found = [_exceeds_chance(squares[mask], n_rows) for mask in pairs]
    # A column with a few huge entries can slip through the test for mixed units.
    has_outlier = energies.max() > _OUTLIER * energies.min() > 0
    return Coherence(found[0] or bool(has_outlier), found[1])


def _squared_cosines(gram: Array) -> Array:
    scales = inverse_or_zero(gram.diagonal())
    return gram * gram * scales * scales[:, None]


def _largest(values: Array, count: int) -> Array:
    count = min(count, len(values))
    return np.argpartition(values, -count)[len(values) - count :]


def _exceeds_chance(squared_cosines: Array, n_rows: int) -> bool:
    if not (count := len(squared_cosines)):
        return False
    peak = 1 - (_CHANCE / count) ** (2 / n_rows)
    mean = (2.5 + 10 / np.sqrt(count)) / n_rows
    return bool(
        squared_cosines.max() > max(min(peak, 0.9), _HARMLESS_PEAK**2)
        or squared_cosines.mean() > max(mean, _HARMLESS_MEAN**2)
    )


def amplifies_noise(
    inverse: PseudoInverse, coef: Array, residual: Array, n_rows: int
) -> Array:
    """Mask the targets whose coefficients hold much noise, from ill-conditioning.

    That noise is its variance times ``trace((X' X)^-1)``, which probes estimate.
    """
    design = inverse.design
    if not 0 < (width := design.shape[1]) < n_rows:
        return has_blown_up(design, coef, design.dot(coef))
    count = 1 if inverse.is_iterative else 16
    probes = probe_rng().standard_normal((design.shape[0], count))
    norms = design.column_norms.values[:, None]
    trace = column_energies(norms * inverse(probes)).mean()
    spread = trace * column_energies(residual) / (n_rows - width)
    # Even random columns inflate the variance as they fill the rows.
    is_inflated = trace > _INFLATION * width * n_rows / (n_rows - width)
    return is_inflated & (spread > _NOISE_SHARE * column_energies(norms * coef))


def has_blown_up(design: Design, coef: Array, fitted: Array) -> Array:
    """Mask the targets whose fit is a small difference of huge terms.

    That is all there is to go by when a fit leaves no residual to show the noise.
    """
    terms = column_energies(design.column_norms.values[:, None] * coef)
    return terms > _CANCELLATION * column_energies(fitted)
