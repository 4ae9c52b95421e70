"""One picture for each paper, of its main results. Curves are read off the tables."""

from functools import partial

import matplotlib.pyplot as plt

from sklearn_blocksparse.metrics import snr

from ..report import DOCS, read_table
from . import model_based, normed

RESULTS = "results/reproduction.md"
PANELS = {panel.key: panel for panel in model_based.PANELS + normed.PANELS}
EXACT, ERROR = "exact recoveries, %", "error (NMSE), dB"


def curves(key, title, xlabel, ylabel, names, figure):
    """Draw some rows of a table, with the legend underneath."""
    (header, rows), ax = read_table(RESULTS, key), figure.subplots()
    xs, values = list(map(float, header[1:])), {row[0]: row[1:] for row in rows}
    for name, marker in zip(names or values, "osv^Dx", strict=False):
        style = "k--" if name == "oracle" else f"{marker}-"
        ax.plot(xs, list(map(float, values[name])), style, ms=4, label=name)
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    figure.legend(
        loc="outside lower center", ncols=2, frameon=False, fontsize=9, columnspacing=1
    )


def recoveries(key, names, figure):
    """Draw a signal or an image, and some of its recoveries."""
    signals = PANELS[key].signals()
    truth = signals["original"]
    axes = figure.subplots(
        *((2, 2) if truth.ndim == 2 else (3, 1)), sharex=True, sharey=True
    )
    for ax, name in zip(axes.flat, ["original", *names], strict=True):
        quality = "" if name == "original" else f", {snr(truth, signals[name]):.1f} dB"
        ax.set_title(name + quality, fontsize=9)
        if truth.ndim == 2:
            ax.imshow(signals[name], cmap="gray", vmin=truth.min(), vmax=truth.max())
        else:
            ax.plot(signals[name], lw=0.8)
        ax.set_axis_off()


ZAP = ["BlockZAP, defaults", "BlockZAP, the paper's settings", "block OMP"]
TV = ["TV basis pursuit", "TV-constrained", "TV pursuit"]
BOUND = "bound over the true norm"
FIGURES = {
    "block-zap": [
        partial(
            curves, "zap-1", "Without noise", "active blocks", EXACT, [*ZAP, "l2,1"]
        ),
        partial(curves, "zap-2", "In noise", "SNR, dB", ERROR, [*ZAP, "oracle"]),
    ],
    "bsbl": [
        partial(
            curves,
            "bsbl-1b",
            "Without noise",
            "measurements",
            "non-zeros per measurement",
            ["em", "l1", "block OMP", "l2/l1"],
        ),
        partial(
            curves,
            "bsbl-2a",
            "Learning the correlation",
            "correlation inside blocks",
            EXACT,
            ["em", "l1", "em, ignoring it", "l1, ignoring it"],
        ),
        partial(
            curves,
            "bsbl-3",
            "In noise",
            "SNR, dB",
            ERROR,
            ["auto", "bo", "group lasso, CV", "oracle"],
        ),
        partial(
            curves,
            "bsbl-4",
            "Blocks of unknown place",
            "clusters",
            ERROR,
            ["EBSBL auto, h=4", "EBSBL bo, h=4", "BSBL bo, no blocks", "oracle"],
        ),
    ],
    "model-based": [
        partial(recoveries, "model-1", ["plain CoSaMP", "tree CoSaMP"]),
        partial(
            curves,
            "model-3",
            "Piecewise cubics",
            "measurements per non-zero",
            EXACT,
            None,
        ),
        partial(
            curves,
            "model-4",
            "Longer signals",
            "log2 of the length",
            "measurements per non-zero",
            None,
        ),
        partial(
            curves,
            "model-9",
            "6 blocks of 64",
            "measurements",
            EXACT,
            ["plain CoSaMP", "block CoSaMP"],
        ),
    ],
    "normed": [
        partial(recoveries, "normed-3-MRI", TV),
        partial(
            recoveries,
            "normed-3-spectral",
            ["TV basis pursuit", "TV pursuit", "PatchMixture"],
        ),
        partial(
            curves,
            "normed-4a",
            "Gaussian non-zeros",
            BOUND,
            EXACT,
            ["CLASH", "lasso", "basis pursuit", "Subspace Pursuit"],
        ),
        partial(
            curves,
            "normed-4d",
            "Nearly flat clusters",
            BOUND,
            EXACT,
            ["TV pursuit", "TV pursuit with Clusters", "fused lasso"],
        ),
    ],
}


def draw(paper):
    """Save a paper's picture, two panels to a row."""
    height = len(FIGURES[paper]) // 2
    figure = plt.figure(figsize=(8.4, 3.8 * height), layout="constrained")
    for panel, part in zip(
        FIGURES[paper], figure.subfigures(height, 2).flat, strict=True
    ):
        panel(part)
    figure.savefig(DOCS / "images" / f"{paper}.png", dpi=110)
