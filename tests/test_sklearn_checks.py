from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_blocksparse import BSBL, ComplexRegressor
from sklearn_blocksparse.operators import DCTBasis
from tests.catalogue import ESTIMATORS


@parametrize_with_checks([cls() for cls in ESTIMATORS] + [DCTBasis()])
def test_estimator_follows_the_scikit_learn_api(estimator, check):
    check(estimator)


@parametrize_with_checks(
    [ComplexRegressor(BSBL())],
    expected_failed_checks=lambda _: {"check_complex_data": "It takes complex data."},
)
def test_complex_regressor_follows_the_scikit_learn_api(estimator, check):
    check(estimator)
