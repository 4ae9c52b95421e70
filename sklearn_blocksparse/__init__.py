"""Block, tree and cluster sparse recovery as scikit-learn regressors."""

from .estimators.oracle import OracleLeastSquares
from .estimators.bayesian import BSBL, EBSBL
from .structures import by_prefix

__version__ = "0.1.0"

__all__ = [
    "BSBL",
    "EBSBL",
    "OracleLeastSquares",
    "by_prefix",
]
