"""From a problem to the recovery with patches that suits it: whole, or in tiles."""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.ndimage import maximum_filter

from ..._typing import Array
from ...operators import Convolution, IndexableOperator, Mask
from ...operators.indexable import whole_operator
from ...operators.native import NativeDesign, RidgeInverse
from ...solvers.patches.data_term import DataTerm
from ...solvers.patches.mixture import MAX_JOINT_CHANNELS
from ...solvers.patches.parts import Bounds, suits_tiles
from ...solvers.patches.recovery import PatchRecovery, Settings
from ...solvers.patches.sensors import Sensors
from ...solvers.patches.tiles import TiledRecovery
from ...solvers.support.baseline import Baselines
from ...structures import Groups
from .layout import warn_of_wide_gaps
from .problem import Problem


def make_recovery(
    problem: Problem, shape: tuple[int, ...], bounds: Bounds, settings: Settings
) -> PatchRecovery | TiledRecovery:
    """Return the solver for signals of a shape that ends in their channels."""
    kernel = _kernel(problem, shape) if settings.denoiser is None else None
    if kernel is not None and suits_tiles(shape[:-1], kernel):
        return _in_tiles(problem, shape, kernel, bounds, settings)
    recovery = _whole(problem, shape, bounds, settings)
    if not settings.is_tiny and settings.denoiser is None:
        is_missing = np.abs(recovery.term.probe_image).sum(axis=-1) == 0
        if (support := signal_support(problem)) is not None:
            is_missing &= support.reshape(*shape[:-1], -1).any(axis=-1)
        warn_of_wide_gaps(is_missing, settings.patch_size)
    return recovery


def signal_support(problem: Problem) -> Array | None:
    """Mask the features that the operator allows to be non-zero, if it knows."""
    is_ours = isinstance(problem.X, IndexableOperator)
    return whole_operator(problem.X)._signal_support() if is_ours else None


def _data_term(
    problem: Problem, shape: tuple[int, ...], is_tiny: bool = False
) -> DataTerm:
    X, n_parts, weights = problem.X, problem.n_parts, problem.weights
    is_ours = isinstance(X, IndexableOperator)
    is_native = is_ours and X.signal_shape is not None
    inverse, whole = RidgeInverse(X, n_parts), whole_operator(X) if is_ours else X
    is_exact = getattr(whole, "_ridge_is_exact", True)
    return DataTerm(
        NativeDesign(X, n_parts) if is_native else problem.raw_design,
        shape,
        weights[:, None],
        problem.fit_intercept,
        None if is_tiny or inverse.solver is None else inverse,
        lacks_rows=whole is not X or not (weights.all() and is_exact),
        rings=isinstance(whole, Convolution) and len(shape) == 2,
    )


def _whole(
    problem: Problem, shape: tuple[int, ...], bounds: Bounds, settings: Settings
) -> PatchRecovery:
    X, centring, n_parts = problem.X, problem.centring, problem.n_parts
    places: tuple[Array | None, Array | None] = None, None
    if isinstance(X, IndexableOperator):
        places = X._sample_positions(), X._row_coils()
    sensors = Sensors(_data_term(problem, shape, settings.is_tiny), n_parts, *places)
    baselines = Baselines(centring.transform(problem.raw_design), shape, n_parts)
    return PatchRecovery(sensors, centring, baselines, n_parts, bounds, settings)


def _kernel(problem: Problem, shape: tuple[int, ...]) -> Array | None:
    """Return the kernel, if y holds pixels of a real picture's convolution."""
    X = problem.X
    if not isinstance(X, IndexableOperator) or shape[-1] > MAX_JOINT_CHANNELS:
        return None
    kernel = X._point_spread()
    if kernel is None or problem.fit_intercept or problem.n_parts == 2:
        return None
    if kernel.size == 1:
        return kernel.reshape(1, 1)
    return kernel if X.signal_shape == shape[:-1] else None


def _in_tiles(
    problem: Problem,
    shape: tuple[int, ...],
    kernel: Array,
    bounds: Bounds,
    settings: Settings,
) -> TiledRecovery:
    camera, given = _Camera(problem.X, shape, kernel, settings), problem.sample_weight
    weights = camera.as_picture(
        np.ones(len(problem.y), bool) if given is None else given
    )
    is_reached = maximum_filter(weights.any(axis=-1), kernel.shape)
    warn_of_wide_gaps(~is_reached, settings.patch_size)
    return TiledRecovery(camera, weights, bounds, settings.n_threads)


@dataclass
class _Camera:
    """The ``Camera`` of a tiled recovery."""

    X: IndexableOperator
    shape: tuple[int, ...]
    kernel: Array
    settings: Settings

    def as_picture(self, rows: Array) -> Array:
        positions = self.X._sample_positions()
        picture = np.zeros(prod(self.shape), rows.dtype)
        picture[positions] = rows
        return picture.reshape(self.shape)

    def term(self, weights: Array) -> DataTerm:
        return _data_term(self._problem(weights), weights.shape)

    def recovery(self, weights: Array, bounds: Bounds) -> PatchRecovery:
        return _whole(self._problem(weights), weights.shape, bounds, self.settings)

    def _problem(self, weights: Array) -> Problem:
        """Return the problem of a smaller picture, without its y."""
        is_known, (*grid, n_channels) = weights > 0, weights.shape
        X: IndexableOperator
        if self.kernel.size == 1:
            X = self.kernel.item() * Mask(is_known)
        else:
            X = Convolution(self.kernel, grid, n_channels)[is_known.ravel()]
        y, groups = np.zeros(X.shape[0]), Groups.blocks(X.shape[1])
        return Problem(X, y, groups, False, weights[is_known])
