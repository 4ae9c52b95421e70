"""Warnings for measurements that cannot give the signal, whatever the solver does."""

import numpy as np

from ..._typing import Array
from ..._warnings import warn
from ...exceptions import MeasurementWarning
from ...linalg import Centring
from ...linalg.krylov import column_energies
from ...linalg.orthogonal import orthogonal_row_energies
from ...linalg.probes import probe_rng
from ...operators import (
    IndexableOperator,
    Mask,
    MultiCoil,
    SubsampledFourier,
    WaveletBasis,
)
from ...operators.bases import _Synthesis
from ...operators.indexable import _Product, whole_operator
from ...solvers import Solution
from .kspace import layout_fault
from .problem import Problem

# X does not see a constant signal whose image is this fraction of a random one's. Any
# noise would then swamp the mean.
_UNSEEN = 1e-3
# A mean of y below this fraction of its spread is no loss to the signal.
_NEGLIGIBLE_MEAN = 0.01
# With fewer rows, any columns are measured unevenly.
_MIN_ROWS = 16


def check_measurements(name: str, problem: Problem, is_signal: bool) -> None:
    """Warn if k-space has the wrong layout, or if the signal's mean is lost.

    ``is_signal`` says that ``coef_`` is a signal whose mean only the data can give. If
    it is sparse instead, its zeros set the level.
    """
    sensing, synthesis = _factors(problem)
    is_signal, is_fourier = is_signal or synthesis is not None, False
    if isinstance(sensing, SubsampledFourier | MultiCoil):
        is_fourier = True
        if fault := layout_fault(problem, sensing, synthesis, is_signal):
            warn(f"{name} {fault}", MeasurementWarning)
            return
    kernel = None if sensing is None else sensing._point_spread()
    # A mask or a blur shows the mean, and the check is costly on a large picture.
    is_average = kernel is not None and np.isrealobj(kernel) and kernel.min() >= 0
    if is_signal and (problem.fit_intercept or not is_average):
        _check_mean(name, problem, synthesis, is_fourier)


def check_coverage(name: str, problem: Problem, solutions: list[Solution]) -> None:
    """Warn of missing samples in a localised basis, unless the fit is exact anyway."""
    if not (problem.is_least_squares and _leaves_gaps(problem)):
        return
    coef, y = np.hstack([each.coef for each in solutions]), problem.targets
    rss = column_energies(y - problem.design.dot(coef))
    is_exact = rss <= problem.precision.solve_error**2 * column_energies(y)
    if not (is_exact & (2 * np.count_nonzero(coef, axis=0) <= len(y))).all():
        warn(
            f"{name} got an X that all but misses some of its columns, as missing "
            "samples do in a wavelet basis. The fit can match y and still be far off "
            "in the gaps. For a recording or an image, use PatchMixture, with the mask "
            "as X and no basis.",
            MeasurementWarning,
        )


def check_sigma(name: str, sigma: float, solutions: list[Solution]) -> None:
    """Warn if a basis pursuit had to allow a larger residual than ``sigma``."""
    used = [each.details["sigma"] for each in solutions]
    if n_raised := sum(value > sigma for value in used):
        where = f" on {n_raised} of {len(used)} signals" if len(used) > 1 else ""
        warn(
            f"{name} cannot fit y to within sigma={sigma:g}{where}, or only by "
            "amplifying its noise, so it allowed a residual norm of "
            f"{max(used):.4g}. If y is noisy, set sigma to the norm of the noise: its "
            "standard deviation times the root of the number of rows. If the noise is "
            "far smaller, X does not describe y: check the order of the rows, and any "
            "limits on the coefficients.",
            MeasurementWarning,
        )


def _factors(problem: Problem) -> tuple[IndexableOperator | None, ...]:
    """Return our operator that X has rows of, and any basis that it was put in."""
    X = problem.X
    sensing = whole_operator(X) if isinstance(X, IndexableOperator) else None
    if isinstance(sensing, _Product) and isinstance(sensing.right, _Synthesis):
        return whole_operator(sensing.left), sensing.right
    return sensing, None


def _leaves_gaps(problem: Problem) -> bool:
    """Whether X is some rows of an orthogonal matrix, which it measures unevenly.

    A scan does that on purpose, and measures fully the columns that matter.
    """
    design, (sensing, synthesis) = problem.raw_design, _factors(problem)
    n_rows, n_columns = design.shape
    if not _MIN_ROWS <= n_rows < n_columns:
        return False
    if not design.has_cheap_columns:
        basis = getattr(synthesis, "basis", None)
        return isinstance(sensing, Mask) and isinstance(basis, WaveletBasis)
    if problem.design.seems_equilibrated():
        return False
    energy = orthogonal_row_energies(design)
    if energy is None or energy.size > 1 or design.column_norms.are_alike():
        return False
    shares = design.column_norms.values**2 / energy.item()
    relevance = column_energies(design.tdot(problem.raw_targets).T)
    return bool(relevance @ shares < (1 + shares.mean()) / 2 * relevance.sum())


def _check_mean(
    name: str, problem: Problem, synthesis: IndexableOperator | None, is_fourier: bool
) -> None:
    """Warn if X, alone or beside the intercept, does not see a constant signal."""
    n_parts, n_features = problem.n_parts, problem.n_features
    signals = np.c_[np.ones(n_features), probe_rng().standard_normal(n_features)]
    coef = np.zeros((n_parts * n_features, 2))
    coef[::n_parts] = signals if synthesis is None else synthesis.rmatmat(signals)
    images = problem.raw_design.dot(coef)

    def norms(columns: Array, is_centred: bool) -> Array:
        centring = Centring(len(problem.y), is_centred, problem.sample_weight, n_parts)
        return np.linalg.norm(centring.apply(columns), axis=0)

    def is_unseen(is_centred: bool) -> bool:
        constant, random = norms(images, is_centred)
        return bool(constant < _UNSEEN * random)

    if is_unseen(False):
        cure = (
            "Add the zero frequency to the mask: it is first with centred=False, and "
            "in the middle with centred=True."
            if is_fourier
            else "Add a row that measures it, such as the zero frequency."
        )
        warn(
            f"{name} cannot recover the signal's mean, since X maps a constant signal "
            f"to zero. The level of the result is arbitrary. {cure}",
            MeasurementWarning,
        )
    elif problem.fit_intercept and is_unseen(True):
        means = np.linalg.norm(problem.y_mean, axis=0) * problem.n_samples**0.5
        if (means > _NEGLIGIBLE_MEAN * norms(problem.raw_targets, True)).any():
            warn(
                f"{name} cannot tell the signal's mean from the intercept, since a "
                "constant signal adds the same to every row of y. intercept_ has taken "
                "the mean, and coef_ lacks it. Pass fit_intercept=False.",
                MeasurementWarning,
            )
