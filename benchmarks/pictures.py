"""Draws the pictures of docs/ideas.md, from real fits."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pywt
from sklearn.linear_model import LinearRegression

from sklearn_blocksparse import BSBL, PatchMixture
from sklearn_blocksparse.datasets import (
    make_block_sparse,
    make_clustered_sparse,
    make_tree_sparse,
)
from sklearn_blocksparse.operators import Mask
from sklearn_blocksparse.plotting import PatchDisplay

from .report import DOCS

# Narrow, so that the text can still be read on a phone.
WIDTH = 5.2


def stacked_axes(n_rows, height, **options):
    figure, axes = plt.subplots(
        n_rows, figsize=(WIDTH, height), layout="constrained", **options
    )
    for ax in axes:
        ax.set(xticks=[], yticks=[], frame_on=False)
    return figure, axes


def recoveries():
    """The same 30 measurements, fitted under three assumptions."""
    Phi, y, w = make_block_sparse(30, 120, groups=6, n_nonzero=3, random_state=0)
    models = {
        "Least squares": LinearRegression(),
        "BSBL, assuming few non-zeros": BSBL(lam=0),
        "BSBL, assuming few blocks of 6": BSBL(groups=6, lam=0),
    }
    figure, axes = stacked_axes(3, 4.2, sharey=True)
    for ax, (title, model) in zip(axes, models.items(), strict=True):
        coef = model.set_params(fit_intercept=False).fit(Phi, y).coef_
        ax.bar(range(len(w)), w, width=1, color="0.75", label="true signal")
        ax.plot(coef, ".", color="C0", ms=5, label="estimate")
        ax.set_title(title, loc="left")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def structures():
    """Where the non-zeros lie in blocks, in clusters and in a tree."""
    figure, (blocks, clusters, tree) = stacked_axes(3, 3.4, height_ratios=[1, 1, 4])
    for ax, (_, _, w) in [
        (blocks, make_block_sparse(8, 32, groups=4, n_nonzero=2, random_state=2)),
        (
            clusters,
            make_clustered_sparse(8, 32, n_nonzero=9, n_clusters=2, random_state=1),
        ),
    ]:
        ax.bar(range(32), 1, 0.85, color=np.where(w, "C0", "0.88"))
        ax.set_xlim(-1, 32)
    blocks.vlines(np.arange(-0.5, 32, 4), -0.25, 1.25, "k", lw=1)
    clusters.set_ylim(blocks.get_ylim())

    w = make_tree_sparse(8, 32, n_nonzero=10, random_state=1)[2]
    nodes = np.arange(1, 32)
    levels = np.floor(np.log2(nodes))
    points = np.c_[(nodes + 0.5) / 2**levels, -levels]
    for node in nodes[1:]:
        tree.plot(*points[[node - 1, node // 2 - 1]].T, c="C0" if w[node] else "0.88")
    tree.scatter(*points.T, s=70, c=np.where(w[1:], "C0", "0.88"), marker="s", zorder=3)
    tree.margins(0.03, 0.1)
    blocks.set_title("Blocks: the borders are known", loc="left")
    clusters.set_title("Clusters: runs that start anywhere", loc="left")
    tree.set_title("A tree: each non-zero has a non-zero parent", loc="left")
    return figure


def patches():
    """A photograph restored from 30% of its pixels, and the learned patches."""
    photo = pywt.data.camera()[70:230, 170:330]
    known = np.random.default_rng(0).random(photo.shape) < 0.3
    model = PatchMixture().fit(Mask(known), photo[known])
    figure, axes = plt.subplot_mosaic(
        [["known", "restored"], ["patches", "patches"]],
        figsize=(WIDTH, 4.9),
        height_ratios=[3, 2],
        layout="constrained",
    )
    for name, title, image in [
        ("known", "30% of the pixels", np.where(known, photo, np.nan)),
        ("restored", "Restored", model.signal_),
    ]:
        axes[name].imshow(image, cmap="gray", vmin=0, vmax=255, interpolation="none")
        axes[name].set_title(title, loc="left")
        axes[name].set_axis_off()
    PatchDisplay.from_estimator(model, ax=axes["patches"])
    axes["patches"].set_title("Patterns learned from those pixels", loc="left")
    return figure


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    for draw in (recoveries, structures, patches):
        draw().savefig(DOCS / "images" / f"ideas-{draw.__name__}.png", dpi=130)
