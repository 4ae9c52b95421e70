"""Every real-valued estimator that the package exports."""

import sklearn_blocksparse
from sklearn_blocksparse.estimators.base import BlockSparseRegressor

ESTIMATORS = [
    item
    for item in vars(sklearn_blocksparse).values()
    if isinstance(item, type) and issubclass(item, BlockSparseRegressor)
]
