"""Stores a fitted copy of every estimator, for test_stored.py to open for ever.

Run it once per format version, with that release and the oldest declared NumPy
installed (newer NumPy opens older pickles, but not the reverse):

    python tests/stored/store.py tests/stored/format_1.pickle
"""

import pickle
import sys
from pathlib import Path

import numpy as np

import sklearn_blocksparse as sb
from sklearn_blocksparse.operators import DCTBasis, WaveletBasis
from sklearn_blocksparse.structures import Clusters, WaveletTree

REAL = [
    *(sb.BSBL(4, solver=solver) for solver in ("auto", "em", "bo", "l1")),
    sb.EBSBL(3),
    sb.BlockZAP(4),
    sb.BlockOMP(4),
    sb.GroupLasso([[0, 1, 2, 3], [2, 3, 4, 5]], alpha=0.05),
    sb.GroupLassoCV(4, alphas=5, cv=3),
    sb.GroupBasisPursuit(4, sigma=0.3),
    sb.ModelCoSaMP(n_nonzero=4, structure=WaveletTree()),
    sb.ModelIHT(n_nonzero=4, structure=Clusters(1)),
    sb.SubspacePursuit(4),
    sb.NormedPursuit(n_nonzero=12, norm="tv", lam=6.0, basis=DCTBasis()),
    sb.NormedPursuit(n_nonzero=4, basis=WaveletBasis("haar")),
    sb.CLASH(4, n_nonzero=1, lam=4.0),
    sb.ConstrainedLasso(lam=4.0),
    sb.FusedLasso(4.0, lam_tv=5.0),
    sb.TVBasisPursuit(0.3),
    sb.OracleLeastSquares([0, 1, 2, 3]),
    sb.ComplexRegressor(sb.BSBL(4)),
]
MANY_SIGNALS = [sb.BSBL(4), sb.BSBL(4, shared_support=True), sb.BlockZAP(4)]
COMPLEX = [
    sb.ComplexRegressor(inner)
    for inner in (
        sb.BSBL(4),
        sb.EBSBL(fit_intercept=False),
        sb.GroupLassoCV(4, alphas=5, cv=3),
        sb.SubspacePursuit(4, n_nonzero=1),
    )
]


def records():
    rng, coef = np.random.default_rng(0), np.r_[1.0, 1.2, 0.9, 1.1, np.zeros(12)]
    X, noise = rng.standard_normal((30, 16)), 0.05 * rng.standard_normal(30)
    y, Z = X @ coef + noise + 2, X + 1j * rng.standard_normal(X.shape)
    for models, data in [
        (REAL, (X, y)),
        (MANY_SIGNALS, (X, np.c_[y, -2 * y])),
        (COMPLEX, (Z, Z @ coef + noise * (1 + 1j))),
    ]:
        for model in models:
            model.fit(*data)
            has_std = isinstance(model, sb.BSBL | sb.EBSBL)
            yield {
                "pickle": pickle.dumps(model, protocol=4),
                "repr": repr(model),
                "data": data,
                "attributes": {
                    name: value
                    for name, value in vars(model).items()
                    if name.endswith("_") and name != "estimator_"
                },
                "prediction": model.predict(data[0]),
                "std": model.predict(data[0], return_std=True)[1] if has_std else None,
            }


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(list(records()), protocol=4))
