"""Block, tree and cluster sparse recovery as scikit-learn regressors."""

from .estimators.oracle import OracleLeastSquares
from .structures import by_prefix

__version__ = "0.1.0"

__all__ = [
    "OracleLeastSquares",
    "by_prefix",
]
