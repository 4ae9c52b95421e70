"""Kyrillidis, Puy and Cevher, figures 3 and 4."""

from functools import partial

import numpy as np
from sklearn.base import BaseEstimator

import sklearn_blocksparse as sb
from sklearn_blocksparse.operators import CodedAperture, SpreadSpectrum, WaveletBasis
from sklearn_blocksparse.structures import Clusters, TVBall

from .. import problems
from .panels import MEDIAN_ERROR, Example, Sweep, error_and_time, success

SHAPE, CUBE = (256, 256), (64, 64, 8)
NORMS = {
    "l1": lambda w: np.abs(w).sum(),
    "l2": np.linalg.norm,
    "linf": lambda w: np.abs(w).max(),
    "tv": TVBall(1).norm,
}


def sampled(load, seed):
    Phi, pixels = SpreadSpectrum(256**2 // 4, SHAPE, seed), load().ravel()
    return Phi, Phi @ pixels, pixels


def snapshot(seed):
    mask = np.random.default_rng(seed).random(CUBE[:2]) < 0.5
    Phi, cube = CodedAperture(mask, CUBE[2]), problems.spectral_cube(*CUBE[1:], seed)
    return Phi, Phi @ cube.ravel(), cube.ravel()


class TrueSceneInGrey(BaseEstimator):
    """A baseline that knows each pixel's brightness, and nothing of its spectrum."""

    def __init__(self, truth):
        self.truth = truth

    def fit(self, Phi, y):
        self.coef_ = self.truth.reshape(-1, CUBE[2]).mean(axis=1).repeat(CUBE[2])
        return self


def imaging_methods(shape, wavelet, n_nonzero, share):
    """The three methods of figure 3, with a bound of a share of the true variation."""

    def bounded(cls, **params):
        return lambda w, _: cls(
            norm="tv", lam=share * TVBall(1, shape).norm(w), shape=shape, **params
        )

    return {
        "TV basis pursuit": sb.TVBasisPursuit(shape=shape),
        "TV-constrained": bounded(sb.ConstrainedLasso),
        "TV pursuit": bounded(
            sb.NormedPursuit,
            n_nonzero=n_nonzero,
            basis=WaveletBasis(wavelet, shape=shape),
        ),
    }


def pursuit(norm, **params):
    return lambda w, share: sb.NormedPursuit(
        n_nonzero=np.count_nonzero(w), norm=norm, lam=share * NORMS[norm](w), **params
    )


def lasso(norm):
    return lambda w, share: sb.ConstrainedLasso(
        norm, lam=share * NORMS[norm](w), tol=1e-6
    )


def subspace_pursuit(w, _):
    return sb.SubspacePursuit(n_nonzero=np.count_nonzero(w))


def figure_4(letter, problem, methods, summary, trial_factor):
    trial = error_and_time(lambda seed, _: problem(seed))
    shares, xlabel = [0.8, 1.0, 1.2, 2.0], "lam over the true norm"
    title = f"Figure 4({letter})"
    return Sweep(
        f"normed-4{letter}",
        title,
        xlabel,
        shares,
        methods,
        trial,
        [summary],
        trial_factor,
    )


PANELS = [
    *(
        Example(
            f"normed-3-{name}",
            f"Figure 3: {name}",
            partial(sampled, load),
            imaging_methods(SHAPE, "db4", 256**2 // 4, 0.9),
            lambda pixels: pixels.reshape(SHAPE),
            0.03,
        )
        for name, load in (
            ("camera", partial(problems.camera, 256)),
            ("MRI", problems.mri),
        )
    ),
    Example(
        "normed-3-spectral",
        "Figure 3: simulated cube",
        snapshot,
        imaging_methods(CUBE, "haar", 64**2, 0.7)
        | {
            "PatchMixture": sb.PatchMixture(),
            "true scene in grey": lambda w, _: TrueSceneInGrey(w),
        },
        lambda cube: cube.reshape(CUBE)[:, :, 3],
        0.03,
    ),
    figure_4(
        "a",
        problems.clash_gaussian,
        {
            "CLASH": lambda w, share: sb.CLASH(
                n_nonzero=23, lam=share * NORMS["l1"](w)
            ),
            "l2 pursuit": pursuit("l2"),
            "lasso": lasso("l1"),
            "basis pursuit": sb.GroupBasisPursuit(),
            "Subspace Pursuit": subspace_pursuit,
        },
        success(1e-6),
        3,
    ),
    figure_4(
        "b",
        problems.clash_signs,
        {f"{norm} pursuit": pursuit(norm) for norm in ("l1", "l2", "linf")}
        | {"Subspace Pursuit": subspace_pursuit},
        success(0.01),
        2,
    ),
    figure_4(
        "c",
        problems.clash_clusters,
        {
            "CLASH with Clusters": pursuit("l1", structure=Clusters(5)),
            "CLASH": pursuit("l1"),
            "lasso": lasso("l1"),
        },
        MEDIAN_ERROR,
        1,
    ),
    figure_4(
        "d",
        problems.flat_clusters,
        {
            "TV pursuit": pursuit("tv"),
            "TV pursuit with Clusters": pursuit("tv", structure=Clusters(5)),
            "TV-constrained": lasso("tv"),
            "fused lasso": lambda w, share: sb.FusedLasso(
                NORMS["l1"](w), lam_tv=share * NORMS["tv"](w), tol=1e-6
            ),
            "basis pursuit": sb.GroupBasisPursuit(),
        },
        success(1e-6),
        0.6,
    ),
]
