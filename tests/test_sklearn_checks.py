import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_blocksparse.operators import DCTBasis
from tests.catalogue import ESTIMATORS


# Some checks cap max_iter at a handful.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks([cls() for cls in ESTIMATORS] + [DCTBasis()])
def test_estimator_follows_the_scikit_learn_api(estimator, check):
    check(estimator)
