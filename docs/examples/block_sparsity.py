"""
Block sparsity in one picture
=============================

Twenty measurements determine 48 unknowns, because only two blocks of four are active.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_blocksparse import BSBL
from sklearn_blocksparse.datasets import make_block_sparse

Phi, y, w = make_block_sparse(20, 48, groups=4, n_nonzero=2, random_state=0)
coef = BSBL(groups=4, fit_intercept=False).fit(Phi, y).coef_

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
parts = [("y", y, 0), ("Phi", Phi, 10), ("w", w, 62), ("coef_", coef, 90)]
for name, values, left in parts:
    cells = values.reshape(len(values), -1) / np.abs(values).max()
    (height, width), top = cells.shape, len(cells) / 2
    wide = max(width, 3)
    xs, ys = np.linspace(left, left + wide, width + 1), top - np.arange(height + 1)
    ax.pcolormesh(xs, ys, cells, cmap="RdBu", vmin=-1, vmax=1)
    ax.add_patch(plt.Rectangle((left, -top), wide, height, fill=False, lw=0.8))
    ax.text(left + wide / 2, top + 1, name, ha="center", family="monospace", size=14)
    if len(values) == len(w):
        ax.hlines(ys[::4], left, left + wide, "0.4", lw=0.6)
ax.text(6.5, 0, "=", ha="center", va="center", size=18)
ax.text(30, -12, "20 measurements of 48 unknowns", ha="center", va="top", size=11)
ax.annotate("", (88, 0), (67, 0), arrowprops={"arrowstyle": "->"})
ax.text(77.5, 1.5, "fit(Phi, y)", ha="center", family="monospace", size=11)
ax.set(xlim=(-1, 97), ylim=(-25, 29), aspect="equal")
ax.set_axis_off()
figure.savefig("block_sparsity.png", dpi=110)
