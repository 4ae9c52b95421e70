"""The rivals. Each is tuned with the truth in hand, by a function that scores it."""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from sklearn_blocksparse import BlockVAMP
from sklearn_blocksparse.operators import WaveletBasis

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
