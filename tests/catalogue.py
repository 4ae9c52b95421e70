"""The estimators that the shared suites run over."""

import numpy as np
import pytest
from scipy import sparse

import sklearn_blocksparse as sb
from sklearn_blocksparse.datasets import make_block_sparse
from sklearn_blocksparse.estimators.base import BlockSparseRegressor

ESTIMATORS = [
    item
    for item in vars(sb).values()
    if isinstance(item, type) and issubclass(item, BlockSparseRegressor)
]

# Settings that suit ``small_problem``, given the units of X and y.
_SETTINGS = {
    "BSBL": lambda x, y: sb.BSBL(4),
    "BSBL-bo": lambda x, y: sb.BSBL(4, solver="bo"),
    "BSBL-em": lambda x, y: sb.BSBL(4, solver="em", tol=1e-3),
    "BSBL-l1": lambda x, y: sb.BSBL(4, solver="l1"),
    "EBSBL": lambda x, y: sb.EBSBL(),
    "BlockVAMP": lambda x, y: sb.BlockVAMP(4),
    "BlockZAP": lambda x, y: sb.BlockZAP(4),
    "BlockOMP": lambda x, y: sb.BlockOMP(4, n_nonzero=2),
    "GroupLasso": lambda x, y: sb.GroupLasso(4, alpha=1e-3 * x * y, tol=1e-10),
    "GroupLassoCV": lambda x, y: sb.GroupLassoCV(4, alphas=4, eps=0.02, cv=3),
    "GroupBasisPursuit": lambda x, y: sb.GroupBasisPursuit(4, sigma=0.1 * y),
    "ModelCoSaMP": lambda x, y: sb.ModelCoSaMP(4, n_nonzero=2),
    "ModelIHT": lambda x, y: sb.ModelIHT(4, n_nonzero=2),
    "SubspacePursuit": lambda x, y: sb.SubspacePursuit(4),
    "NormedPursuit": lambda x, y: sb.NormedPursuit(
        4, n_nonzero=2, norm="tv", lam=9 * y / x
    ),
    "CLASH": lambda x, y: sb.CLASH(4, n_nonzero=2, lam=5 * y / x),
    "ConstrainedLasso": lambda x, y: sb.ConstrainedLasso(lam=5 * y / x),
    "FusedLasso": lambda x, y: sb.FusedLasso(5.5 * y / x, lam_tv=8 * y / x),
    "TVBasisPursuit": lambda x, y: sb.TVBasisPursuit(0.1 * y),
    "PatchMixture": lambda x, y: sb.PatchMixture(fit_intercept=True),
    "OracleLeastSquares": lambda x, y: sb.OracleLeastSquares(range(4)),
}
NAMES = list(_SETTINGS)


def build(name, x_unit=1.0, y_unit=1.0, **params):
    return _SETTINGS[name](x_unit, y_unit).set_params(**params)


def having(parameter=None):
    """Parametrise ``name`` over the estimators that have a parameter, or over all."""
    names = [
        n for n in NAMES if parameter is None or parameter in build(n).get_params()
    ]
    return pytest.mark.parametrize("name", names)


def ill_conditioned_matrix(side=3000):
    """Second differences, which 2000 conjugate-gradient steps cannot invert."""
    return sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side), "csr")


def small_problem(seed=0, n_rows=36):
    """Two active blocks of four among 48 features, with a little noise."""
    X = make_block_sparse(n_rows, 48, n_nonzero=1, random_state=seed)[0]
    coef = np.zeros(48)
    coef[:4], coef[20:24] = [1.0, 0.8, -0.6, 0.7], [-0.9, -0.5, 0.6, 1.1]
    noise = 0.01 * np.random.default_rng(seed + 1).standard_normal(n_rows)
    return X, X @ coef + noise, coef


def assert_close(actual, expected, tol=1e-5):
    """Compare on the scale of the expected values, and require the same shape."""
    assert np.shape(actual) == np.shape(expected)
    scale = np.abs(expected).max(initial=0.0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tol * scale)
