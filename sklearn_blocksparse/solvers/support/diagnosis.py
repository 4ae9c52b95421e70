"""Tests of a fit for coherent or ill-conditioned columns, which the papers exclude."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...linalg import Design, PseudoInverse
from ...linalg.cholesky import inverse_or_zero
from ...linalg.krylov import column_energies
from ...linalg.probes import probe_rng
from ...structures import Groups

# The coherence test samples columns so as to cost little beside the fit: few from a
# large operator, where each takes a product, and at most 32 MB of them.
_SMALL_SAMPLE, _LARGE_SAMPLE, _MAX_SAMPLE_ENTRIES = 8, 128, 2**22
# The chance that random columns fail it. Low, since a failure starts a local search.
_FALSE_ALARM_RATE = 1e-4
# With many rows, tiny cosines are significant. A maximum and a root mean square below
# these are accepted all the same, as too small to mislead a greedy method.
_HARMLESS_MAX_COSINE, _HARMLESS_RMS_COSINE = 0.35, 0.08
# A fit is ill-conditioned if the mean variance inflation factor exceeds the first, and
# noise makes up the second of the coefficients' energy. Either alone does no harm.
_MAX_VARIANCE_INFLATION, _MAX_NOISE_FRACTION = 20.0, 0.1


class Coherence(NamedTuple):
    """Whether columns are more correlated than random ones, across or inside groups."""

    across: bool
    inside: bool


def coherence(
    design: Design, groups: Groups, coef: Array, residual: Array
) -> Coherence:
    """Test the leading fitted columns, and those most correlated with the residual."""
    n_rows, index = design.shape[0], _sample_columns(design, coef, residual)
    columns, owner = design.columns(index), groups.owner[index]
    gram = columns.T @ columns
    is_same_group, is_pair = owner[:, None] == owner, index[:, None] < index
    pairs = is_pair & ~is_same_group, is_pair & is_same_group
    squares = _squared_cosines(gram)
    across, inside = (_is_significant(squares[mask], n_rows) for mask in pairs)
    if across or inside:
        # Selecting columns by the residual correlates them, so a pair counts only if
        # it stays correlated once that direction is projected out.
        direction = residual[:, column_energies(residual).argmax()]
        along = columns.T @ direction / (np.sqrt(direction @ direction) or 1.0)
        projected = gram - (1 - 1e-6) * along[:, None] * along
        squares = np.minimum(squares, _squared_cosines(projected))
        across, inside = (_is_significant(squares[mask], n_rows) for mask in pairs)
    # A column with a few huge entries can escape equilibration, and misleads as much.
    has_uneven_norms = gram.diagonal().max() > 5**2 * gram.diagonal().min() > 0
    return Coherence(across or bool(has_uneven_norms), inside)


def _sample_columns(design: Design, coef: Array, residual: Array) -> Array:
    magnitudes = column_energies(coef.T)
    affordable = max(_SMALL_SAMPLE, _MAX_SAMPLE_ENTRIES // design.shape[0])
    count = min(_LARGE_SAMPLE, affordable) if design.has_cheap_norms else _SMALL_SAMPLE
    is_sampled = np.zeros(len(coef), dtype=bool)
    is_sampled[_largest(magnitudes, min(count, int(np.count_nonzero(magnitudes))))] = 1
    is_sampled[_largest(column_energies(design.tdot(residual).T), _SMALL_SAMPLE)] = 1
    return is_sampled.nonzero()[0]


def _largest(values: Array, count: int) -> Array:
    count = min(count, len(values))
    return np.argpartition(values, -count)[len(values) - count :]


def _squared_cosines(gram: Array) -> Array:
    scales = inverse_or_zero(gram.diagonal())
    return gram * gram * scales * scales[:, None]


def _is_significant(squared_cosines: Array, n_rows: int) -> bool:
    """Whether the maximum or the mean exceeds what random columns would give."""
    if not (n_pairs := len(squared_cosines)):
        return False
    random_max = 1 - (_FALSE_ALARM_RATE / n_pairs) ** (2 / n_rows)
    random_mean = (2.5 + 10 / np.sqrt(n_pairs)) / n_rows
    return bool(
        squared_cosines.max() > max(min(random_max, 0.9), _HARMLESS_MAX_COSINE**2)
        or squared_cosines.mean() > max(random_mean, _HARMLESS_RMS_COSINE**2)
    )


def amplifies_noise(
    inverse: PseudoInverse, coef: Array, residual: Array, n_rows: int
) -> Array:
    """Mask the targets whose coefficients hold much noise, from ill-conditioning.

    That noise is its variance times ``trace((X' X)^-1)``, estimated by random probes.
    """
    design = inverse.design
    n_columns = design.shape[1]
    if not 0 < n_columns < n_rows:
        return has_cancellation(design, coef, design.dot(coef))
    n_probes, residual_dof = 1 if inverse.is_iterative else 16, n_rows - n_columns
    probes = probe_rng().standard_normal((design.shape[0], n_probes))
    norms = design.column_norms.values[:, None]
    trace = column_energies(norms * inverse(probes)).mean()
    noise = trace * column_energies(residual) / residual_dof
    # Even random columns inflate the variance as they fill the rows.
    is_inflated = trace > _MAX_VARIANCE_INFLATION * n_columns * n_rows / residual_dof
    return is_inflated & (noise > _MAX_NOISE_FRACTION * column_energies(norms * coef))


def has_cancellation(design: Design, coef: Array, fitted: Array) -> Array:
    """Mask the targets whose fit is a difference of terms 100 times its size.

    That is the only sign of ill-conditioning in a fit that leaves no residual.
    """
    terms = column_energies(design.column_norms.values[:, None] * coef)
    return terms > 100**2 * column_energies(fitted)
