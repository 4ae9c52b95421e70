from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_blocksparse as sb
from sklearn_blocksparse.operators import DCTBasis
from tests.catalogue import ESTIMATORS

# With their default parameters, these estimators never reach these solvers.
OTHER_SOLVERS = [
    *(sb.BSBL(solver=solver) for solver in ("em", "bo", "l1")),
    sb.ConstrainedLasso(lam=0.8),
    sb.FusedLasso(0.9, lam_tv=1.5),
    sb.CLASH(n_nonzero=2, lam=0.8),
    sb.NormedPursuit(n_nonzero=2, norm="l2", lam=0.7),
]
OTHER_ESTIMATORS = [
    sb.LogisticGroupLasso(),
    sb.LogisticGroupLassoCV(),
    sb.PoissonGroupLasso(),
    sb.PoissonGroupLassoCV(),
    sb.SelectGroups(sb.GroupLasso(alpha=0.01)),
]


def with_short_search(model):
    """The checks are of the interface, which is the same for any size of search."""
    return model.set_params(alphas=5, cv=2) if "cv" in model.get_params() else model


MODELS = [cls() for cls in ESTIMATORS] + OTHER_SOLVERS + OTHER_ESTIMATORS


@parametrize_with_checks([with_short_search(model) for model in MODELS])
def test_estimator_follows_the_scikit_learn_api(estimator, check):
    check(estimator)


@parametrize_with_checks(
    [sb.ComplexRegressor(sb.BSBL()), DCTBasis()],
    expected_failed_checks=lambda _: {"check_complex_data": "It takes complex data."},
)
def test_what_takes_complex_data_follows_the_scikit_learn_api(estimator, check):
    check(estimator)
