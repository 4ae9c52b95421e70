"""The chart and the table that open docs/performance.md, read off the full results."""

import re

import matplotlib.pyplot as plt
from scipy.stats import gmean

from ..report import DOCS, publish, read_table, table

RESULTS = "results/performance.md"
# The work, our estimator, the peers, and the result and rows that hold their races.
WORK = [
    ("Cross-validate a regression", "GroupLassoCV", "adelie", "cv-squared", ""),
    (
        "Cross-validate a classifier",
        "LogisticGroupLassoCV",
        "adelie",
        "cv-logistic",
        "",
    ),
    (
        "Cross-validate a model of counts",
        "PoissonGroupLassoCV",
        "adelie",
        "cv-poisson",
        "",
    ),
    ("Fit a group lasso", "GroupLasso", "adelie, celer, skglm", "lasso", ""),
    ("Solve a path of 100 alphas", "group_lasso_path", "adelie", "path", ""),
    ("Fit a sparse group lasso", "GroupLasso", "skglm", "single", "sparse"),
    ("Fit a classifier", "LogisticGroupLasso", "skglm", "single", "logistic"),
    (
        "Recover blocks, knowing nothing else",
        "BSBL",
        "cr-sparse",
        "bayesian",
        "default",
    ),
    (
        "Recover a known number of blocks",
        "SubspacePursuit",
        "abess, cr-sparse",
        "pursuit",
        "Subspace",
    ),
    (
        "Recover an image in wavelets",
        "GroupBasisPursuit",
        "spgl1",
        "imaging",
        "objective",
    ),
    ("Fit a wavelet lasso to an image", "GroupLasso", "PyLops", "imaging", "lasso"),
]


def speed_ups(result, word):
    """Return the published speed-ups of the rows that have a word in their name."""
    header, rows = read_table(RESULTS, result)
    cells = (row[header.index("speed-up")] for row in rows if word in row[0])
    return [float(re.search(r"[\d.]+", cell)[0]) for cell in cells]


def _draw(ratios):
    figure, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
    for place, each in enumerate(ratios):
        colours = ["C0" if ratio >= 1 else "C3" for ratio in each]
        ax.scatter(each, [place] * len(each), 22, colours, alpha=0.6, linewidths=0)
        ax.plot(gmean(each), place, "k|", ms=13, mew=2)
    ax.axvline(1, color="0.5", lw=1)
    ax.set_yticks(range(len(WORK)), [work[0] for work in WORK])
    ax.set(
        xscale="log",
        xlabel="speed-up over the fastest peer",
        ylim=(len(WORK) - 0.5, -0.5),
    )
    ticks = [0.5, 1, 2, 5, 10, 20]
    ax.set_xticks(ticks, [f"{tick}x" for tick in ticks])
    ax.minorticks_off()
    ax.grid(axis="y", color="0.93")
    ax.set_axisbelow(True)
    figure.savefig(DOCS / "images" / "speed.png", dpi=110)


def rewrite(write):
    """Summarise the published races."""
    ratios = [speed_ups(*work[3:]) for work in WORK]
    rows = [
        [
            f"{work}: `{name}`",
            peers,
            f"**{gmean(each):.1f}x**",
            f"{min(each):.1f}x",
            f"{sum(ratio < 1 for ratio in each)} of {len(each)}",
        ]
        for (work, name, peers, *_), each in zip(WORK, ratios, strict=True)
    ]
    header = ["work", "against", "speed-up", "at worst", "races lost"]
    publish("performance.md", "summary", table(header, rows), write)
    if write:
        _draw(ratios)
