"""Baraniuk, Cevher, Duarte and Hegde, figures 1 and 3 to 10."""

import numpy as np

import sklearn_blocksparse as sb
from sklearn_blocksparse.metrics import nmse
from sklearn_blocksparse.operators import SubsampledDCT, WaveletBasis
from sklearn_blocksparse.structures import WaveletTree

from .. import problems
from .panels import MILLISECONDS, Example, Sweep, error_and_time, recover, success

IMAGE_BASIS = WaveletBasis(shape=(128, 128))


def tree_and_plain(cls, count, shape=None):
    name = cls.__name__.removeprefix("Model")
    return {
        f"plain {name}": cls(n_nonzero=count, refine=False),
        f"tree {name}": cls(n_nonzero=count, structure=WaveletTree(shape)),
    }


def block_and_plain(size, count):
    return {
        "plain CoSaMP": sb.ModelCoSaMP(n_nonzero=size * count, refine=False),
        "block CoSaMP": sb.ModelCoSaMP(size, n_nonzero=count),
    }


def least_ratio(method, seed, log_length):
    """The first M / K at which the error is within 2.5 times the best tree's."""
    for ratio in np.arange(2, 10, 0.25):
        Phi, y, coef = problems.piecewise_cubic(seed, ratio, 2**log_length, exact=False)
        best = nmse(coef, WaveletTree().project(coef, 40))
        if nmse(coef, recover(method, Phi, y, coef)) <= 2.5**2 * best:
            break
    return (ratio,)


def noisy_at_own_ratio(method, seed, snr):
    model, ratio = method
    Phi, y, coef = problems.piecewise_cubic(seed, ratio, snr=snr)
    if model is None:
        model = sb.GroupBasisPursuit(sigma=np.linalg.norm(y - Phi @ coef))
    return (nmse(coef, recover(model, Phi, y, coef)),)


def small_camera(seed):
    Phi, pixels = SubsampledDCT(5000, 128**2, seed), problems.camera(128).ravel()
    return IMAGE_BASIS.transform(Phi), Phi @ pixels, IMAGE_BASIS.analyse(pixels)


CUBIC = tree_and_plain(sb.ModelCoSaMP, 40)
THREE = {
    f"block {cls.__name__.removeprefix('Model')}": cls(64, n_nonzero=6)
    for cls in (sb.ModelCoSaMP, sb.SubspacePursuit, sb.ModelIHT)
}

PANELS = [
    Example(
        "model-1",
        "Figures 1 and 10: HeaviSine",
        problems.heavisine,
        tree_and_plain(sb.ModelCoSaMP, 26)
        | {"basis pursuit": sb.GroupBasisPursuit()}
        | tree_and_plain(sb.ModelIHT, 26),
        WaveletBasis().inverse_transform,
    ),
    Sweep(
        "model-3",
        "Figure 3",
        "M / K",
        [2, 2.5, 3, 4, 5],
        CUBIC,
        error_and_time(problems.piecewise_cubic),
        [success(1e-6), MILLISECONDS],
    ),
    Sweep(
        "model-4",
        "Figure 4",
        "log2 N",
        [8, 9, 10, 11, 12],
        CUBIC,
        least_ratio,
        [("mean M / K needed", np.mean)],
        0.3,
    ),
    Sweep(
        "model-5",
        "Figure 5",
        "SNR in dB",
        [10, 20, 30, 40],
        {
            "plain CoSaMP, M = 5K": (CUBIC["plain CoSaMP"], 5),
            "tree CoSaMP, M = 3.5K": (CUBIC["tree CoSaMP"], 3.5),
            "basis pursuit, M = 4.5K": (None, 4.5),
        },
        noisy_at_own_ratio,
        [("largest relative error", lambda runs: np.sqrt(runs.max()))],
    ),
    Example(
        "model-6",
        "Figure 6: camera",
        small_camera,
        tree_and_plain(sb.ModelCoSaMP, 1000, (128, 128)),
        trial_factor=0.05,
    ),
    Example(
        "model-7",
        "Figure 7: 6 blocks",
        problems.wide_blocks,
        block_and_plain(64, 6),
        trial_factor=0.1,
    ),
    Example(
        "model-8",
        "Figure 8: compressible",
        problems.compressible_blocks,
        block_and_plain(16, 5),
    ),
    Sweep(
        "model-9",
        "Figure 9",
        "M",
        [576, 720, 960, 1440, 1920],
        {"plain CoSaMP": block_and_plain(64, 6)["plain CoSaMP"]} | THREE,
        error_and_time(problems.wide_blocks),
        [success(1e-6), MILLISECONDS],
        0.4,
    ),
    Sweep(
        "model-decay",
        "Blocks of falling size, M = 960",
        "ratio of one block to the last",
        [0.25, 0.5],
        THREE,
        error_and_time(lambda seed, decay: problems.wide_blocks(seed, 960, decay)),
        [success(1e-6)],
        0.4,
    ),
]
