from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_blocksparse as sb
from sklearn_blocksparse.operators import DCTBasis
from tests.catalogue import ESTIMATORS

# The defaults of these never reach the solver that they are about.
OTHER_SOLVERS = [
    *(sb.BSBL(solver=solver) for solver in ("em", "bo", "l1")),
    sb.ConstrainedLasso(lam=0.8),
    sb.FusedLasso(0.9, lam_tv=1.5),
    sb.CLASH(n_nonzero=2, lam=0.8),
    sb.NormedPursuit(n_nonzero=2, norm="l2", lam=0.7),
]
FOR_TABLES = [
    sb.LogisticGroupLasso(),
    sb.LogisticGroupLassoCV(),
    sb.PoissonGroupLasso(),
    sb.PoissonGroupLassoCV(),
    sb.SelectGroups(sb.GroupLasso(alpha=0.01)),
]


@parametrize_with_checks([cls() for cls in ESTIMATORS] + OTHER_SOLVERS + FOR_TABLES)
def test_estimator_follows_the_scikit_learn_api(estimator, check):
    check(estimator)


@parametrize_with_checks(
    [sb.ComplexRegressor(sb.BSBL()), DCTBasis()],
    expected_failed_checks=lambda _: {"check_complex_data": "It takes complex data."},
)
def test_what_takes_complex_data_follows_the_scikit_learn_api(estimator, check):
    check(estimator)
