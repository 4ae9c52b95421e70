"""
Tune by grid search
===================

Each row of ``Phi`` is one measurement, so held-out rows tell how well a setting
recovers the signal. No ground truth is needed.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV

from sklearn_blocksparse import BSBL, EBSBL, BlockZAP
from sklearn_blocksparse.datasets import make_block_sparse
from sklearn_blocksparse.metrics import snr
from sklearn_blocksparse.plotting import CoefficientDisplay

Phi, y, w = make_block_sparse(100, 192, groups=8, n_nonzero=4, snr=15, random_state=0)

# A default fit gives the scale around which to lay a grid.
zap = BlockZAP(8, fit_intercept=False).fit(Phi, y)
factors = [0.3, 1, 3]
searches = [
    (BSBL(fit_intercept=False), {"groups": [1, 4, 8, 32]}),
    (EBSBL(fit_intercept=False), {"h": [2, 4, 8], "lam": [None, 0.001, 0.1]}),
    (
        zap,
        {
            "alpha": [f * zap.alpha_ for f in factors],
            "kappa": [f * zap.kappa_ for f in factors],
        },
    ),
]

figure, axes = plt.subplots(3, figsize=(9, 7), layout="constrained")
for ax, (model, grid) in zip(axes, searches, strict=True):
    search = GridSearchCV(model, grid, cv=5).fit(Phi, y)
    quality = snr(w, search.best_estimator_.coef_)
    print(f"{search.best_estimator_}: SNR {quality:.1f} dB")
    CoefficientDisplay.from_estimator(search, w, ax=ax)
figure.savefig("tune_by_grid_search.png")
