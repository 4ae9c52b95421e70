"""Block, tree and cluster sparse recovery as scikit-learn regressors."""

from .estimators.oracle import OracleLeastSquares
from .estimators.bayesian import BSBL, EBSBL
from .estimators.group_lasso import GroupLasso
from .estimators.group_lasso_cv import GroupLassoCV, group_lasso_path
from .estimators.basis_pursuit import GroupBasisPursuit
from .estimators.omp import BlockOMP
from .estimators.zap import BlockZAP
from .structures import by_prefix

__version__ = "0.1.0"

__all__ = [
    "BSBL",
    "BlockOMP",
    "BlockZAP",
    "EBSBL",
    "GroupBasisPursuit",
    "GroupLasso",
    "GroupLassoCV",
    "OracleLeastSquares",
    "by_prefix",
    "group_lasso_path",
]
