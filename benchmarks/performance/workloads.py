"""Single fits for the tables of scale, growth and kernel share."""

import numpy as np
from scipy import sparse

import sklearn_blocksparse as sb
from sklearn_blocksparse.datasets import make_block_sparse
from sklearn_blocksparse.operators import SpreadSpectrum, SubsampledDCT, WaveletBasis
from sklearn_blocksparse.structures import TVBall

from ..problems import camera
from .cases import lasso_data

PLAIN = {"fit_intercept": False}


def dense(family, n_rows, n_columns, n_blocks=5):
    """Return (estimator, X, y, coef) for a family on noisy blocks of 10."""
    X, y, coef = make_block_sparse(
        n_rows, n_columns, groups=10, n_nonzero=n_blocks, snr=30, random_state=0
    )
    largest = np.linalg.norm((X.T @ y).reshape(-1, 10), axis=1).max() / n_rows
    params = {
        "EBSBL": {"h": 4},
        "GroupLasso": {"groups": 10, "alpha": 0.05 * largest},
        "GroupBasisPursuit": {"groups": 10, "sigma": 0.04 * np.linalg.norm(y)},
        "BSBL": {"groups": 10},
        "BlockZAP": {"groups": 10},
        "ConstrainedLasso": {
            "norm": "tv",
            "lam": 0.8 * TVBall(1).norm(coef),
            "tol": 1e-5,
        },
    }.get(family, {"groups": 10, "n_nonzero": n_blocks})
    return getattr(sb, family)(**params), X, y, coef


def dense_lasso(n_rows, n_columns):
    X, y, coef = lasso_data(0, n_rows, n_columns, 10, 0)
    largest = np.linalg.norm((X.T @ y).reshape(-1, 10), axis=1).max() / n_rows
    return sb.GroupLasso(10, alpha=0.01 * largest, **PLAIN), X, y, coef


def _blocks(n_blocks, size, count):
    rng, coef = np.random.default_rng(0), np.zeros((n_blocks, size))
    coef[rng.choice(n_blocks, count, replace=False)] = rng.standard_normal(
        (count, size)
    )
    return coef.ravel()


def matrix_free(length):
    """An eighth as many measurements as unknowns; 1000 blocks of 16 per 2**20."""
    count = 1000 * length // 2**20
    Phi, coef = SubsampledDCT(length // 8, length, 0), _blocks(length // 16, 16, count)
    return sb.SubspacePursuit(16, n_nonzero=count, **PLAIN), Phi, Phi @ coef, coef


def sparse_square(family, side):
    """Ten entries a row, 100 active blocks of 10, and an intercept."""
    rng, coef = np.random.default_rng(0), _blocks(side // 10, 10, 100)
    X = sparse.csr_array(
        (rng.standard_normal(10 * side), rng.integers(side, size=(2, 10 * side))),
        (side, side),
    )
    params = {"alpha": 0.1 / side} if family == "GroupLasso" else {"n_nonzero": 100}
    return getattr(sb, family)(10, **params), X, X @ coef + 1, coef


def image(family, side):
    """The camera image from 25% spread-spectrum samples, at its true variation."""
    shape = (side, side)
    pixels = camera(side).ravel()
    Phi = SpreadSpectrum(side**2 // 4, shape, 0)
    params = {
        "norm": "tv",
        "lam": TVBall(1, shape).norm(pixels),
        "shape": shape,
        **PLAIN,
    }
    if family == "NormedPursuit":
        params |= {"n_nonzero": side**2 // 4, "basis": WaveletBasis(shape=shape)}
    return getattr(sb, family)(**params), Phi, Phi @ pixels, pixels


def noisy_matrix_free(length, family="BlockVAMP"):
    """An eighth as many measurements as unknowns, at 20 dB; 3000 blocks per 2**20."""
    count = 3000 * length // 2**20
    Phi, coef = SubsampledDCT(length // 8, length, 0), _blocks(length // 16, 16, count)
    y = Phi @ coef
    y += 0.1 * y.std() * np.random.default_rng(1).standard_normal(len(y))
    told = {} if family == "BlockVAMP" else {"n_nonzero": count}
    return getattr(sb, family)(16, **told, **PLAIN), Phi, y, coef


def tree_image(side):
    """The camera image, tiled if need be, from 25% of its randomised DCT."""
    tile = camera(min(side, 512))
    pixels = np.tile(tile, (side // len(tile),) * 2).ravel()
    Phi = SubsampledDCT(side**2 // 4, side**2, 0)
    basis = WaveletBasis("sym4", shape=(side, side))
    return sb.BlockVAMP(prior="tree", basis=basis, **PLAIN), Phi, Phi @ pixels, pixels
