"""Recovery with a prior on patches that is learned from the measurements."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from .._params import check_integer, check_number, is_integer, make_rng
from .._typing import Array, Seed
from .._warnings import warn
from ..exceptions import PoorFitWarning
from ..solvers import Solution
from ..solvers.patches.denoiser import default_patch_size
from ..solvers.patches.recovery import Settings
from ._core.docs import fill_docstring
from ._core.layout import check_bounds, signal_layout
from ._core.patch_recovery import make_recovery, signal_support
from ._core.plan import Solver
from ._core.problem import Problem
from ._core.summary import FitSummary
from .base import BlockSparseRegressor

# With fewer samples there are too few to hold out, and with fewer features no patches.
_MIN_SAMPLES, _MIN_FEATURES = 64, 64
# A patch of more values would take minutes to learn, and is no patch any more.
_MAX_PATCH_VALUES = 1024
# Recoveries that are of any use explain far more than this of the held-out rows.
_POOR_SCORE = 0.5


@fill_docstring
class PatchMixture(BlockSparseRegressor):
    """Recovery of a recording, image or volume with a learned prior on its patches.

    Short pieces of a recording, or small squares of an image, resemble each other. This
    estimator learns a Gaussian mixture model of those patches from the measurements
    themselves. It alternates between denoising the estimate with that model and making
    it agree with y (plug-and-play ADMM). It measures the noise, which may differ
    between channels, grow with brightness or be grainy, so it needs no training data
    and no tuning.

    X may describe missing samples, a blur, MRI coils or random sums. A signal of a few
    hundred samples is too short to learn from, and is assumed sparse in short cosine
    transforms. With under 64 features or measurements it is only assumed smooth. An
    offset, and a recording's drift and mains hum, are fitted apart, and are included in
    the result.

    Parameters
    ----------
    shape : int, tuple of int or None, default=None
        The shape of the signal without its channels, in one to three dimensions. None
        takes the operator's ``signal_shape``, or else is flat. A last axis of the
        operator's that is plainly one of colours or leads is taken for the channels.
    n_channels : int or None, default=None
        The number of colours, leads or bands, which come last in the flattened signal.
        None takes the operator's, or else ``n_features`` over the size of ``shape``.
    patch_size : "auto", int or tuple of int, default="auto"
        The side of a patch, or one per axis, capped at the signal's. "auto" is 64
        samples of a long recording and 7 x 7 pixels. It is less for a small signal, a
        complex one, or many channels.
    n_components : int, default=32
        The maximum number of mixture components. A small signal gets fewer.
    lam : float or None, default=None
        The variance of white noise, in the squared units of y. None finds the noise,
        and 0 means that there is none.
    bounds : (low, high) or None, default=None
        Limits on a real signal. Each is None, a number, or an array of the signal's
        shape. ``(0, None)`` keeps it non-negative. Arrays can say that a clipped sample
        lay beyond the clipping level.
    denoiser : callable or None, default=None
        A denoiser to use in place of the mixture, such as BM3D. It is called as
        ``denoiser(signal, sigma)``, with an array in the shape and units of ``signal_``
        and the standard deviation of its noise, and returns the clean array.
    fit_intercept : bool, default=False
        Whether a constant was added to y after measuring. The signal's own mean is
        recovered without this.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the held-out rows and the mixture.
    n_jobs : int or None, default=None
        Number of threads for one signal, or of joblib workers that share the
        independent signals of a 2-D ``y``. The result does not depend on it.
    {verbose}

    Attributes
    ----------
    signal_ : ndarray
        ``coef_`` in the shape of the signal, with a last axis if there are several
        channels, and a first one for a 2-D ``y``.
    lam_ : float, or ndarray with one per independent signal
        The noise variance of an average row; 0 if none was found. Noise far below the
        error of the recovery can hardly be told from fine detail.
    held_out_score_ : float, or ndarray with one per independent signal
        The fraction of the variance of y that was explained on the held-out rows. Those
        are scattered, so this overstates the accuracy inside a gap.
    patches_ : ndarray of shape (n_components, 6, ..., n_channels)
        The six principal directions of each component, times their standard deviations.
        The middle axes are those of a patch. The most frequent component is first. It
        is empty if no mixture was learned.
    proportions_ : ndarray of shape (n_components,)
        The fraction of the patches in each component.
    signal_shape_ : tuple of int
        The shape of one signal, with its channels if there are several.
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The flat signal.
    intercept_ : float or ndarray of shape (n_targets,)
        The offset of y; zero without ``fit_intercept``.
    {group_attributes}

    See Also
    --------
    {BlockVAMP}
    {TVBasisPursuit}
    PatchDisplay : Draws the learned patches.

    References
    ----------
    G. Yu, G. Sapiro and S. Mallat, "Solving inverse problems with piecewise linear
    estimators", IEEE Trans. Image Process., 2012.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import PatchMixture
    >>> from sklearn_blocksparse.metrics import snr
    >>> from sklearn_blocksparse.operators import Mask
    >>> chirp = np.sin(np.linspace(0, 20, 1000) ** 2)
    >>> known = np.random.default_rng(0).random(1000) < 0.5
    >>> restored = PatchMixture().fit(Mask(known), chirp[known]).signal_
    >>> snr(chirp, restored) > 30
    True
    """

    patches_: Array

    def __init__(
        self,
        shape: Any = None,
        *,
        n_channels: int | None = None,
        patch_size: Any = "auto",
        n_components: int = 32,
        lam: float | None = None,
        bounds: Any = None,
        denoiser: Callable[[Array, float], Array] | None = None,
        fit_intercept: bool = False,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.shape = shape
        self.n_channels = n_channels
        self.patch_size = patch_size
        self.n_components = n_components
        self.lam = lam
        self.bounds = bounds
        self.denoiser = denoiser
        self.fit_intercept = fit_intercept
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @property
    def signal_(self) -> Array:
        """``coef_`` in the shape of the signal."""
        return self.coef_.reshape(*self.coef_.shape[:-1], *self.signal_shape_)

    def _check_params(self) -> None:
        super()._check_params()
        check_integer("n_channels", self.n_channels, optional=True)
        check_integer("n_components", self.n_components)
        check_number("lam", self.lam, optional=True)
        if not (self.denoiser is None or callable(self.denoiser)):
            raise ValueError(
                "denoiser must be None or a function of a signal and a noise level; "
                f"got {self.denoiser!r}."
            )

    def _is_tiny(self, problem: Problem) -> bool:
        """Whether the signal is too small for patches, and is only assumed smooth."""
        is_small = (
            problem.n_samples < _MIN_SAMPLES or problem.n_features < _MIN_FEATURES
        )
        return is_small and self.denoiser is None

    def _prepare(self, problem: Problem) -> Problem:
        if self._is_tiny(problem):
            problem = problem.without_duplicates()
        # Rows are held out one by one, so the solver handles weights and intercept.
        return replace(problem, is_least_squares=False)

    def _make_solver(self, problem: Problem) -> Solver:
        n_parts = problem.n_parts
        grid, n_channels = signal_layout(problem, self.shape, self.n_channels)
        shape = (*grid, n_channels) if n_channels > 1 else grid
        self.signal_shape_ = (*shape, 2) if n_parts == 2 else shape
        with_channels = *grid, n_channels * n_parts
        bounds = check_bounds(self.bounds, shape, with_channels, n_parts)
        is_single = problem.targets.shape[1] == 1
        settings = Settings(
            self._is_tiny(problem),
            self._patch_sides(grid, n_channels, n_parts),
            self.n_components,
            self.lam,
            self.denoiser and partial(_call_denoiser, self.denoiser, shape, n_parts),
            seed=int(make_rng(self.random_state).integers(2**63)),
            n_threads=effective_n_jobs(self.n_jobs) if is_single else 1,
        )
        return make_recovery(problem, with_channels, bounds, settings)

    def _recovers_signal(self) -> bool:
        return True

    def _patch_sides(
        self, grid: tuple[int, ...], n_channels: int, n_parts: int
    ) -> tuple[int, ...]:
        size = self.patch_size
        if isinstance(size, str) and size == "auto":
            return default_patch_size(grid, n_channels, n_parts)
        sides = list(size) if np.iterable(size) else [size] * len(grid)
        if len(sides) == len(grid) and all(is_integer(n) and n > 0 for n in sides):
            capped = tuple(int(min(pair)) for pair in zip(sides, grid, strict=True))
            if 1 < prod(capped) <= _MAX_PATCH_VALUES or prod(grid) == 1:
                return capped
        raise ValueError(
            f'patch_size must be "auto", a side, or one side for each axis of {grid}, '
            f"that give from 2 to {_MAX_PATCH_VALUES} points; got {size!r}."
        )

    def _store(self, problem: Problem, solutions: list[Solution]) -> None:
        if (support := signal_support(problem)) is not None:
            for solution in solutions:
                solution.coef[~support.repeat(problem.n_parts)] = 0.0
        super()._store(problem, solutions)

    def _summary(self, n_features: int) -> FitSummary:
        n_axes = self.patches_.ndim - 3
        grid = self.signal_shape_[:n_axes]
        return replace(super()._summary(n_features), smooth_grid=grid)

    def _warn(self, solutions: list[Solution], advice: str) -> None:
        score = min(each.details["held_out_score"] for each in solutions)
        if score < _POOR_SCORE:
            warn(
                f"PatchMixture explains only {max(score, 0):.0%} of the rows that it "
                "held out, so the recovery is unreliable. Check that y is in the order "
                "of the rows of X, that shape and n_channels describe the signal with "
                "its channels last, and that k-space is centred as the operator says. "
                "Otherwise there is too much noise, or too few measurements; a signal "
                "of isolated spikes or blocks needs BSBL.",
                PoorFitWarning,
            )


def _call_denoiser(
    denoiser: Callable[[Array, float], Array],
    shape: tuple[int, ...],
    n_parts: int,
    signal: Array,
    sigma: float,
) -> Array:
    """Hand the user's denoiser a signal in the user's form, and check its result."""
    noisy = (signal.view(complex) if n_parts == 2 else signal).reshape(shape)
    clean = np.asarray(denoiser(noisy, sigma))
    if clean.shape != shape or not np.isfinite(clean).all():
        raise ValueError(
            f"denoiser must return a finite array of the shape that it gets, {shape}; "
            f"got shape {clean.shape}, or values that are not finite."
        )
    return np.ascontiguousarray(clean, noisy.dtype).view(float).reshape(signal.shape)
