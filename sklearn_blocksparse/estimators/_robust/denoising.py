"""Denoised copies of a saturated fit, whose own residuals hide the outliers."""

from typing import Any

import numpy as np
from scipy import ndimage

from ..._typing import Array
from ...linalg.probes import probe_rng
from ...operators.paired import from_pairs
from ...solvers import Solution
from ...solvers.support.refit import refit_leading_groups
from .._core.basis import in_basis, synthesis
from .._core.problem import Problem
from .._core.summary import FitSummary

# Sides of windows in one, two and three dimensions. Most of the median's must lie
# outside the bump that a fit puts around a spike, and most of the amplitude's outside a
# run of spikes.
_MEDIAN_SIDES, _AMPLITUDE_SIDES = (7, 5, 3), (31, 5, 3)
# In an image it is above the median, so that an edge through the window counts.
_AMPLITUDE_PERCENTILES = (50, 65, 65)
# A true peak is about this wide, and still stands out after the median filter.
_BEND_SIDES = (9, 5, 3)
# A fit that keeps more features than this share of the rows may be fitting the spikes.
_SPARSE = 0.4
# Random probes that carry a signal's local roughness over to the rows.
_N_PROBES = 8


def pruned_fit(problem: Problem, summary: FitSummary) -> tuple[Array, float]:
    """Return the fitted values of each signal's significant groups alone.

    It also returns their mean number of features.
    """
    coef, basis, groups = summary.coef, summary.basis, summary.groups
    is_included = summary.is_included
    is_kept = np.zeros(1) if is_included is None else groups.spread(is_included)
    n_kept = is_kept.sum(axis=0).max()
    if 0 < n_kept < _SPARSE * np.count_nonzero(problem.weights) * problem.n_parts:
        # Message passing knows them already, and is far quicker than a refit.
        pruned = coef.T.astype(float) * is_kept
    else:
        design = in_basis(basis, problem, problem.design)
        solutions = [
            Solution(each[:, None].astype(float), 1, converged=True) for each in coef
        ]
        for solution, y in zip(solutions, problem.targets.T[:, :, None], strict=True):
            refit_leading_groups(design, groups, problem.rows, y, solution)
        pruned = np.hstack([solution.coef for solution in solutions])
    signals = pruned if basis is None else synthesis(basis, problem).dot(pruned)
    fitted = problem.raw_design.dot(signals)
    fitted += np.tile(problem.intercept(signals), (len(problem.y), 1))
    mean_kept = np.count_nonzero(pruned) / (len(coef) * problem.n_parts)
    return fitted if problem.n_parts == 1 else from_pairs(fitted), mean_kept


def median_fit(
    problem: Problem, model: Any, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """Return the fitted values of a median-filtered signal, and their roughness.

    ``shape`` ends with the channels. The roughness is the error to expect in a row from
    the filter itself: from detail of the local amplitude, with random signs or with one
    sign, and from cutting the peaks and corners at which the signal bends.
    """
    # As channels, real and imaginary parts are in the order of the design's columns.
    coef = np.ascontiguousarray(model.coef_, problem.y.dtype).view(float)
    signal = coef.reshape(*shape[:-1], -1)
    smooth = _median_of_neighbours(signal)
    amplitude = ndimage.percentile_filter(
        np.abs(signal - smooth),
        _AMPLITUDE_PERCENTILES[len(shape) - 2],
        footprint=_window(signal, _AMPLITUDE_SIDES),
        mode="mirror",
    )
    signs = probe_rng().choice([-1.0, 1.0], (_N_PROBES, *signal.shape))
    sides = _window(signal, _BEND_SIDES).shape
    bend = smooth - ndimage.uniform_filter(smooth, sides, mode="mirror")
    probes = [*(amplitude * signs / _N_PROBES**0.5), amplitude / 2, bend]
    rows = problem.raw_design.dot(np.reshape([smooth, *probes], (-1, signal.size)).T)
    rows = rows if problem.n_parts == 1 else from_pairs(rows)
    roughness = np.linalg.norm(rows[:, 1:], axis=1, keepdims=True)
    return rows[:, :1] + model.intercept_, roughness


def _window(signal: Array, sides: tuple[int, ...]) -> Array:
    n_axes = signal.ndim - 1
    return np.ones((*[sides[n_axes - 1]] * n_axes, 1), dtype=bool)


def _median_of_neighbours(signal: Array) -> Array:
    """Each value is left out of its own median, or a slope would have no residual."""
    window = _window(signal, _MEDIAN_SIDES)
    half = window.size // 2
    window.flat[half] = False
    lower, upper = (
        ndimage.rank_filter(signal, rank, footprint=window, mode="mirror")
        for rank in (half - 1, half)
    )
    return (lower + upper) / 2
