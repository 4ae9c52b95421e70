"""The rivals. Each is tuned with the truth in hand, by a function that scores it."""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from sklearn_blocksparse import BSBL, BlockVAMP
from sklearn_blocksparse.operators import DCTBasis, WaveletBasis

from ..performance.measures import timed


def tuned(fit, score, first, factor=2.0):
    """Climb a geometric grid to the best weight; return its score and seconds."""

    @cache
    def attempt(step):
        result, seconds = timed(lambda: fit(first * factor**step), 1)
        return score(result), seconds

    best = 0
    for direction in (1, -1):
        while attempt(best + direction)[0] > attempt(best)[0] + 0.005:
            best += direction
    return attempt(best)


def total_variation(Phi, y, weight, spread, band_weight=0.0, n_steps=400):
    """Minimise the squared error plus isotropic TV, by Chambolle and Pock's method.

    Channels share their edges, and differences between them count by ``band_weight``.
    The data term's proximal step is exact, and ``spread`` is the signal's rough size.
    """
    shape, solve = (*Phi.signal_shape, Phi.n_channels), Phi._ridge_solver()
    scales = [1.0, 1.0, band_weight][: 2 + bool(band_weight)]
    step = float(0.03 * spread / weight)
    dual_step = 1 / (4 * step * sum(scale**2 for scale in scales))
    back = (Phi.H @ y).reshape(shape)
    x = ahead = np.full(shape, np.sum(back) / np.sum((Phi @ np.ones(back.size)) ** 2))
    dual = np.zeros((len(scales), *shape))
    for _ in range(n_steps):
        point = x + step * back
        for axis, scale in enumerate(scales):
            last = ahead.take([-1], axis)
            dual[axis] += dual_step * scale * np.diff(ahead, axis=axis, append=last)
        axes = 0 if band_weight else (0, 3)
        dual /= np.maximum(np.sqrt(np.sum(dual**2, axes, keepdims=True)) / weight, 1)
        for axis, scale in enumerate(scales):
            point += step * scale * np.diff(dual[axis], axis=axis, prepend=0)
        new = solve(point.reshape(-1, 1) / step, 1 / step).reshape(shape)
        x, ahead = new, 2 * new - x
    return x


def positive_total_variation(Phi, y, weight, spread, n_steps=1000):
    """The same for a grey image that is not negative, through any positive matrix.

    Both terms are dual, with the diagonal steps of Pock and Chambolle (2011).
    """
    shape, ratio = Phi.signal_shape, 0.3 * spread / weight
    row_steps = 1 / (ratio * np.maximum(Phi @ np.ones(Phi.shape[1]), 1e-9))
    steps = ratio / ((Phi.T @ np.ones(len(y))).reshape(shape) + 4)
    x = ahead = np.zeros(shape)
    misfit, dual = np.zeros(len(y)), np.zeros((2, *shape))
    for _ in range(n_steps):
        misfit = (misfit + row_steps * (Phi @ ahead.ravel() - y)) / (1 + row_steps)
        for axis in (0, 1):
            last = ahead.take([-1], axis)
            dual[axis] += np.diff(ahead, axis=axis, append=last) / (2 * ratio)
        dual /= np.maximum(np.hypot(*dual) / weight, 1)
        divergence = sum(np.diff(dual[a], axis=a, prepend=0) for a in (0, 1))
        gradient = (Phi.T @ misfit).reshape(shape) - divergence
        new = np.maximum(x - steps * gradient, 0) * Phi._signal_support().reshape(shape)
        x, ahead = new, 2 * new - x
    return x


def biharmonic(Phi, y):
    from skimage.restoration import inpaint_biharmonic

    filled = (Phi.T @ y).reshape(*Phi.signal_shape, -1)
    return inpaint_biharmonic(filled, ~Phi.mask, channel_axis=-1)


def sigpy_fit(name, kspace, maps, mask, weight):
    """300 steps of one of sigpy's reconstructions, in single precision."""
    from sigpy.mri import app

    samples, maps = (kspace * mask).astype(np.complex64), maps.astype(np.complex64)
    options = {"weights": mask.astype(np.float32), "max_iter": 300, "show_pbar": False}
    return getattr(app, name)(samples, maps, weight, **options).run()


def sigpy_radial(samples, maps, points, weight):
    """300 steps of sigpy's total variation, off the grid and in single precision."""
    from sigpy.mri import app

    samples, maps = samples.astype(np.complex64), maps.astype(np.complex64)
    options = {"coord": points, "max_iter": 300, "show_pbar": False}
    return app.TotalVariationRecon(samples, maps, weight, **options).run()


def interpolations(known, values):
    """Linear, cubic and shape-preserving interpolation."""
    places = np.flatnonzero(known)
    everywhere = np.arange(len(known)).clip(places[0], places[-1])
    return [
        np.interp(everywhere, places, values),
        CubicSpline(places, values)(everywhere),
        PchipInterpolator(places, values)(everywhere),
    ]


def block_vamp(Phi, y):
    """The tree prior with four shifts, learned from all frames together."""
    model = BlockVAMP(
        prior="tree",
        basis=WaveletBasis("sym6"),
        n_shifts=4,
        shared_prior=True,
        fit_intercept=False,
    )
    return model.fit(Phi.Phi, y.reshape(Phi.n_frames, -1).T).coef_


def bsbl(in_cosines, sums):
    """One frame, in blocks of 32 cosines."""
    model = BSBL(32, fit_intercept=False).fit(in_cosines, sums.ravel())
    return DCTBasis().inverse_transform(model.coef_)
