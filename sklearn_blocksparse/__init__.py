"""Block, tree and cluster sparse recovery as scikit-learn regressors."""

from .estimators.basis_pursuit import GroupBasisPursuit
from .estimators.bayesian import BSBL, EBSBL
from .estimators.complex import ComplexRegressor
from .estimators.constrained import ConstrainedLasso, FusedLasso, TVBasisPursuit
from .estimators.group_lasso import GroupLasso
from .estimators.group_lasso_cv import GroupLassoCV, group_lasso_path
from .estimators.logistic import LogisticGroupLasso, LogisticGroupLassoCV
from .estimators.model_based import ModelCoSaMP, ModelIHT, SubspacePursuit
from .estimators.normed import CLASH, NormedPursuit
from .estimators.omp import BlockOMP
from .estimators.oracle import OracleLeastSquares
from .estimators.poisson import PoissonGroupLasso, PoissonGroupLassoCV
from .estimators.selection import SelectGroups
from .estimators.vamp import BlockVAMP
from .estimators.zap import BlockZAP
from .structures import by_prefix

__version__ = "0.3.0"

__all__ = [
    "BSBL",
    "BlockOMP",
    "BlockVAMP",
    "BlockZAP",
    "CLASH",
    "ComplexRegressor",
    "ConstrainedLasso",
    "EBSBL",
    "FusedLasso",
    "GroupBasisPursuit",
    "GroupLasso",
    "GroupLassoCV",
    "LogisticGroupLasso",
    "LogisticGroupLassoCV",
    "ModelCoSaMP",
    "ModelIHT",
    "NormedPursuit",
    "OracleLeastSquares",
    "PoissonGroupLasso",
    "PoissonGroupLassoCV",
    "SelectGroups",
    "SubspacePursuit",
    "TVBasisPursuit",
    "by_prefix",
    "group_lasso_path",
]
