"""Liu, Jin and Gu, figures 1 and 2."""

import numpy as np

import sklearn_blocksparse as sb

from ..problems import zap_blocks
from .panels import MEAN_DB, MEDIAN_DB, Sweep, error_and_time, success

PAPER = {"alpha": 1, "kappa": 1, "refit": False}
METHODS = {
    "BlockZAP, defaults": sb.BlockZAP(4),
    "BlockZAP, the paper's settings": sb.BlockZAP(4, **PAPER),
    "block OMP": lambda w, _: sb.BlockOMP(4, n_nonzero=np.count_nonzero(w) // 4),
    "l2,1": sb.BlockZAP(4, penalty="l21", **PAPER),
    "ZAP": sb.BlockZAP(**PAPER),
}
ORACLE = {"oracle": lambda w, _: sb.OracleLeastSquares(w != 0)}

PANELS = [
    Sweep(
        "zap-1",
        "Figure 1",
        "active blocks",
        [2, 3, 4, 5, 6, 7],
        METHODS,
        error_and_time(zap_blocks),
        [success(1e-6)],
        10,
    ),
    Sweep(
        "zap-2",
        "Figure 2",
        "SNR in dB",
        [10, 20, 30, 40, 50],
        METHODS | ORACLE,
        error_and_time(lambda seed, snr: zap_blocks(seed, 4, snr)),
        [MEAN_DB, MEDIAN_DB],
        5,
    ),
]
