"""Photographs of a phone's size: accuracy, time and memory."""

from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from sklearn_blocksparse import PatchMixture
from sklearn_blocksparse.operators import Convolution, Mask

from ..performance.measures import timed
from ..performance.probe import peak_resident_bytes
from ..report import table
from . import noises, signals

SHAPES = {"1.2": (948, 1264), "12": (3000, 4000)}
DEVIATION = 15


def collage(shape):
    """Four colour photographs, enlarged to 1000 pixels and repeated side by side."""
    cells = [signals.photograph(name, 1000, is_grey=False) for name in signals.COLOUR]
    sheet = np.reshape(cells, (2, 2, 1000, 1000, 3)).swapaxes(1, 2)
    repeated = np.tile(sheet.reshape(2000, 2000, 3), (2, 2, 1))
    # The crop is centred on a corner, so that a small one has all four.
    top, left = ((4000 - side) // 2 for side in shape)
    return repeated[top : top + shape[0], left : left + shape[1]].copy()


def scratches(shape, rng):
    """A mask that lacks 1% of its pixels, in lines 1 to 4 pixels wide."""
    mask = Image.new("1", shape[::-1], 1)
    while np.mean(mask) > 0.99:
        start = rng.random(2) * mask.size
        end = start + rng.standard_normal(2) * shape[0] / 5
        ImageDraw.Draw(mask).line([*start, *end], 0, int(rng.integers(1, 5)))
    return np.asarray(mask)


def _measured(image, X, y, n_jobs=None):
    """Return the dB, the seconds, and the GB by which the process grew."""
    Path("/proc/self/clear_refs").write_text("5")  # Linux then forgets the peak.
    before = peak_resident_bytes()
    model, seconds = timed(partial(PatchMixture(n_jobs=n_jobs).fit, X, y), 1)
    growth = (peak_resident_bytes() - before) / 1e9
    return signals.decibels(image, 255, model.signal_), seconds, growth


def _scratched(name, shape, rng):
    image, known = collage(shape), scratches(shape, rng)
    noisy = noises.white(DEVIATION, image, rng)
    rivals, seconds = timed(
        lambda: [
            signals.decibels(image, 255, each)
            for each in noises.non_local_means(noisy, DEVIATION)
        ],
        1,
    )
    problem = image, Mask(known, 3), noisy[known].ravel()
    for n_jobs in (1, 2):
        work = f"{name} megapixels, noisy and scratched, `n_jobs={n_jobs}`"
        yield work, *_measured(*problem, n_jobs), max(rivals), seconds / len(rivals)


def _blurred(name, shape, rng):
    image, kernel = collage(shape), noises.KERNELS[2]
    blurred = noises.white(1, ndimage.convolve(image, kernel[..., None]), rng)
    own = _measured(image, Convolution(kernel, shape, 3), blurred.ravel(), 2)
    return f"{name} megapixels, shaken, `n_jobs=2`", *own, np.nan, np.nan


def large():
    rng = np.random.default_rng(0)
    results = [row for size in SHAPES.items() for row in _scratched(*size, rng)]
    results.append(_blurred("12", SHAPES["12"], rng))
    rows = [
        [work, *("" if np.isnan(v) else f"{v:.1f}" for v in figures)]
        for work, *figures in results
    ]
    return table(["work", "dB", "seconds", "GB", "rival's dB", "rival's seconds"], rows)
