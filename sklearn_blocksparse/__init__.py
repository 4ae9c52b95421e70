"""Signal recovery and group selection as scikit-learn estimators.

Start with ``PatchMixture`` for a recording or an image, ``BlockVAMP`` or ``BSBL`` for
a signal that is mostly zeros, and ``GroupLassoCV`` for a table.
"""

from .estimators.basis_pursuit import GroupBasisPursuit
from .estimators.bayesian import BSBL, EBSBL
from .estimators.complex import ComplexRegressor
from .estimators.constrained import ConstrainedLasso, FusedLasso, TVBasisPursuit
from .estimators.cox import CoxGroupLasso, CoxGroupLassoCV
from .estimators.encoder import GroupEncoder, table_pipeline
from .estimators.frame_decoder import FrameDecoder
from .estimators.group_lasso import GroupLasso
from .estimators.group_lasso_cv import GroupLassoCV
from .estimators.lasso_path import group_lasso_path
from .estimators.logistic import LogisticGroupLasso, LogisticGroupLassoCV
from .estimators.model_based import ModelCoSaMP, ModelIHT, SubspacePursuit
from .estimators.normed import CLASH, NormedPursuit
from .estimators.omp import BlockOMP
from .estimators.oracle import OracleLeastSquares
from .estimators.patch_mixture import PatchMixture
from .estimators.poisson import PoissonGroupLasso, PoissonGroupLassoCV
from .estimators.robust import RobustRegressor
from .estimators.selection import SelectGroups
from .estimators.vamp import BlockVAMP
from .estimators.zap import BlockZAP
from .structures import by_prefix

__version__ = "0.4.0"

__all__ = [
    "BSBL",
    "BlockOMP",
    "BlockVAMP",
    "BlockZAP",
    "CLASH",
    "ComplexRegressor",
    "ConstrainedLasso",
    "CoxGroupLasso",
    "CoxGroupLassoCV",
    "EBSBL",
    "FrameDecoder",
    "FusedLasso",
    "GroupBasisPursuit",
    "GroupEncoder",
    "GroupLasso",
    "GroupLassoCV",
    "LogisticGroupLasso",
    "LogisticGroupLassoCV",
    "ModelCoSaMP",
    "ModelIHT",
    "NormedPursuit",
    "OracleLeastSquares",
    "PatchMixture",
    "PoissonGroupLasso",
    "PoissonGroupLassoCV",
    "RobustRegressor",
    "SelectGroups",
    "SubspacePursuit",
    "TVBasisPursuit",
    "by_prefix",
    "group_lasso_path",
    "table_pipeline",
]
