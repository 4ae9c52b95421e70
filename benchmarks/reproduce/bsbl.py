"""Zhang and Rao, figures 1 to 4."""

from functools import partial

import numpy as np

import sklearn_blocksparse as sb
from sklearn_blocksparse.metrics import nmse

from .. import problems
from .block_zap import ORACLE
from .panels import (
    MEAN_DB,
    MILLISECONDS,
    Sweep,
    error_and_time,
    recover,
    success,
    with_intercept,
)


def largest_recovered(method, seed, n_rows, correlation):
    """Bisect on the number of blocks, and return the largest K / M recovered."""
    low, high = 0, n_rows // 25 + 1
    while high - low > 1:
        middle = (low + high + 1) // 2
        Phi, y, coef = problems.bsbl_phase(seed, n_rows, middle, correlation)
        is_exact = nmse(coef, recover(method, Phi, y, coef)) <= 1e-5
        low, high = (middle, high) if is_exact else (low, middle)
    return (25 * low / n_rows,)


def told_count(cls, size):
    return lambda w, _: cls(size, n_nonzero=np.count_nonzero(w) // size)


def noiseless(size):
    methods = {
        solver: sb.BSBL(size, solver=solver, lam=0) for solver in ("em", "bo", "l1")
    }
    return methods | {"auto, noise learned": sb.BSBL(size)}


def with_and_without(methods):
    ignoring = {
        f"{name}, ignoring it": sb.BSBL(
            **model.get_params() | {"learn_correlation": False}
        )
        for name, model in methods.items()
    }
    return methods | ignoring


RIVALS = {
    "block OMP": told_count(sb.BlockOMP, 25),
    "block CoSaMP": told_count(partial(sb.ModelCoSaMP, refine=False), 25),
    "l2/l1": sb.GroupBasisPursuit(25),
}


def told_noise(w, snr):
    # With unit columns the measurements have about the norm of the signal.
    return sb.GroupBasisPursuit(8, sigma=np.linalg.norm(w) * 10 ** (-snr / 20))


PANELS = [
    *(
        Sweep(
            f"bsbl-1{letter}",
            f"Figure 1({letter}): correlation {correlation}",
            "M",
            [50, 150, 250, 350, 500],
            noiseless(25) | RIVALS,
            partial(largest_recovered, correlation=correlation),
            [("largest K / M that every trial recovers", np.min)],
            0.06,
        )
        for letter, correlation in (("a", 0.0), ("b", 0.95))
    ),
    Sweep(
        "bsbl-1-edge",
        "Figure 1(b) at M = 250",
        "K / M",
        [0.8, 1.0],
        noiseless(25) | {"l2/l1": RIVALS["l2/l1"]},
        error_and_time(
            lambda seed, rho: problems.bsbl_phase(seed, 250, round(10 * rho))
        ),
        [success(1e-5)],
    ),
    Sweep(
        "bsbl-2a",
        "Figure 2(a)",
        "correlation",
        [-0.99, -0.9, 0, 0.5, 0.9, 0.99],
        with_and_without(noiseless(4)),
        error_and_time(problems.bsbl_correlated),
        [success(1e-5)],
    ),
    Sweep(
        "bsbl-2b",
        "Figure 2(b)",
        "least correlation of a block (the greatest is 1)",
        [-1, 0, 0.7],
        with_and_without({"em": noiseless(4)["em"]}),
        error_and_time(lambda seed, low: problems.bsbl_correlated(seed, (low, 1))),
        [success(1e-5)],
    ),
    Sweep(
        "bsbl-3",
        "Figure 3",
        "SNR in dB",
        [5, 10, 15, 20, 25],
        {solver: sb.BSBL(8, solver=solver) for solver in ("auto", "em", "bo", "l1")}
        | {
            "auto with an intercept": with_intercept(sb.BSBL(8)),
            "group basis pursuit": told_noise,
            "group lasso, CV": sb.GroupLassoCV(8, alphas=10, eps=0.01, cv=4, tol=1e-4),
        }
        | ORACLE,
        error_and_time(problems.bsbl_noisy),
        [MEAN_DB, MILLISECONDS],
    ),
    Sweep(
        "bsbl-4",
        "Figure 4",
        "clusters",
        [2, 4, 7, 10],
        {
            **{f"EBSBL auto, h={h}": sb.EBSBL(h) for h in (4, 8)},
            **{f"EBSBL bo, h={h}": sb.EBSBL(h, solver="bo") for h in (4, 8)},
            "EBSBL l1, h=4": sb.EBSBL(solver="l1"),
            **{f"BSBL em, blocks of {h}": sb.BSBL(h, solver="em") for h in (4, 8)},
            "BSBL bo, no blocks": sb.BSBL(solver="bo"),
            **ORACLE,
        },
        error_and_time(problems.bsbl_clustered),
        [MEAN_DB],
        0.5,
    ),
]
