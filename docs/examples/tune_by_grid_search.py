"""
Tune by grid search
===================

Each row of ``Phi`` is one measurement, so held-out rows tell how well a setting
recovers the signal. No ground truth is needed. Every grid here is built from the data,
and so suits measurements of any scale.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from sklearn_blocksparse import CLASH, EBSBL, BlockZAP, GroupLasso
from sklearn_blocksparse.datasets import make_block_sparse
from sklearn_blocksparse.metrics import snr

Phi, y, w = make_block_sparse(80, 240, groups=8, n_nonzero=4, snr=25, random_state=0)
y, w = 1000 * y, 1000 * w

# %%
# Each grid is a range of multiples of a natural scale: the value that a default fit
# chose, the variance of y, or the least ``alpha`` that keeps no group. BlockZAP ends
# with a least-squares fit that would hide the effect of its parameters, so that is off.
zap = BlockZAP(8, refit=False, fit_intercept=False).fit(Phi, y)
largest_alpha = np.linalg.norm((Phi.T @ y).reshape(-1, 8), axis=1).max() / len(y)
searches = [
    (GroupLasso(8), "alpha", largest_alpha * np.geomspace(1e-3, 1, 7)),
    (zap, "alpha", zap.alpha_ * np.geomspace(0.1, 100, 7)),
    (zap, "kappa", zap.kappa_ * np.geomspace(1e-5, 10, 7)),
    (EBSBL(), "lam", y.var() * np.geomspace(1e-3, 1, 7)),
    (EBSBL(), "h", [1, 2, 4, 8, 16, 32]),
    (CLASH(8, n_nonzero=4), "lam", np.abs(zap.coef_).sum() * np.geomspace(0.1, 6, 7)),
]

# The grids are so wide that some fits at their ends do not converge.
warnings.simplefilter("ignore", ConvergenceWarning)
figure, axes = plt.subplots(2, 3, figsize=(7.5, 5), sharey=True, layout="constrained")
for ax, (model, name, grid) in zip(axes.flat, searches, strict=True):
    model.set_params(fit_intercept=False)
    search = GridSearchCV(model, {name: grid}, cv=8).fit(Phi, y)
    ax.loglog(grid, 1 - search.cv_results_["mean_test_score"], "o-")
    ax.plot(search.best_params_[name], 1 - search.best_score_, "C3*", ms=14)
    quality = snr(w, search.best_estimator_.coef_)
    ax.set(title=f"{type(model).__name__}: {quality:.0f} dB", xlabel=name)
figure.supylabel("1 - R² on held-out measurements")
figure.savefig("tune_by_grid_search.png")
