"""The chart and the table that open docs/performance.md, read off the full results."""

import re
from collections import Counter

import matplotlib.pyplot as plt
from scipy.stats import gmean

from ..report import DOCS, publish, read_table, table

RESULTS = "results/performance.md"
ADELIE_DEFAULT = "no: other alphas"
OTHER = "no: another algorithm"
# The work, whether it is equal, the peers, and the table and rows that hold its races.
WORK = [
    ("`GroupLassoCV`, same alphas", "yes", "adelie", "cv-equal", "squared"),
    ("`LogisticGroupLassoCV`, same alphas", "yes", "adelie", "cv-equal", "logistic"),
    ("`PoissonGroupLassoCV`, same alphas", "yes", "adelie", "cv-equal", "poisson"),
    ("`GroupLassoCV`, 100 alphas, all solved", "yes", "adelie", "grid-equal", ""),
    ("`GroupLasso`, 100 targets", "yes", "adelie", "targets", ""),
    ("`GroupLasso`, gap 1e-6", "yes", "adelie, celer, skglm", "lasso", ""),
    ("`GroupLasso`, gap 1e-3", "yes", "adelie, celer, skglm", "lasso-loose", ""),
    ("`group_lasso_path`, 100 alphas", "yes", "adelie", "path", ""),
    ("`GroupLasso`, sparse group", "yes", "skglm", "single", "sparse"),
    ("`LogisticGroupLasso`", "yes", "adelie, skglm", "single", "logistic"),
    ("`GroupLasso`, image", "yes", "PyLops", "imaging", "lasso"),
    ("`GroupBasisPursuit`, image", "yes", "spgl1", "imaging", "pursuit"),
    ("`GroupBasisPursuit`, dense", "yes", "spgl1", "pursuit", "BasisPursuit"),
    (
        "Greedy pursuits, groups of one",
        "yes",
        "cr-sparse, scikit-learn",
        "pursuit",
        "non-zeros",
    ),
    ('`BSBL`, "bo" and "em"', "yes", "cr-sparse", "bayesian", '"bo"|"em"'),
    ("`BSBL`, default", OTHER, "cr-sparse", "bayesian", '"auto"'),
    ("Greedy pursuits, blocks", OTHER, "abess", "pursuit", "blocks of 64"),
    ("`GroupLassoCV(eps=1e-3)`", "no: we interpolate", "adelie", "grid-default", ""),
    ("`GroupLassoCV`, defaults", ADELIE_DEFAULT, "adelie", "cv-default", "squared"),
    (
        "`LogisticGroupLassoCV`, defaults",
        ADELIE_DEFAULT,
        "adelie",
        "cv-default",
        "logistic",
    ),
    (
        "`PoissonGroupLassoCV`, defaults",
        ADELIE_DEFAULT,
        "adelie",
        "cv-default",
        "poisson",
    ),
]


def published(result, pattern):
    """Return the rows, as dicts, whose name has a pattern and which a peer finished."""
    header, rows = read_table(RESULTS, result)
    rows = [dict(zip(header, row, strict=True)) for row in rows]
    return [r for r in rows if re.search(pattern, r["work"]) and r["speed-up"] != "-"]


def _speed_ups(rows):
    return [float(row["speed-up"].strip("*x")) for row in rows]


def _unequal_losses(rows):
    verdicts = Counter(row.get("accuracy", "equal").strip("*") for row in rows)
    del verdicts["equal"]
    return "; ".join(f"{verdict} in {n}" for verdict, n in sorted(verdicts.items()))


def _draw(ratios):
    """Plot the speed-ups, which come as a list for each label."""
    figure, ax = plt.subplots(figsize=(7, 6.2), layout="constrained")
    for place, each in enumerate(ratios.values()):
        colours = ["C0" if ratio >= 1 else "C3" for ratio in each]
        ax.scatter(each, [place] * len(each), 22, colours, alpha=0.6, linewidths=0)
        ax.plot(gmean(each), place, "k|", ms=13, mew=2)
    ax.axvline(1, color="0.5", lw=1)
    ax.set_yticks(range(len(ratios)), list(ratios))
    ax.set(
        xscale="log",
        xlabel="speed-up over the fastest peer",
        ylim=(len(ratios) - 0.5, -0.5),
    )
    ticks = [0.1, 0.3, 1, 3, 10, 30]
    ax.set_xticks(ticks, [f"{tick}x" for tick in ticks])
    ax.minorticks_off()
    ax.grid(axis="y", color="0.93")
    ax.set_axisbelow(True)
    figure.savefig(DOCS / "images" / "speed.png", dpi=110)


def rewrite(write):
    """Summarise the published races."""
    ratios, rows = {}, []
    for work, is_equal, peers, result, pattern in WORK:
        if not (races := published(result, pattern)):
            continue
        label = work.replace("`", "") + ("" if is_equal == "yes" else " (unequal work)")
        ratios[label] = each = _speed_ups(races)
        figures = f"**{gmean(each):.2f}x**", f"{min(each):.2f}x"
        lost = f"{sum(ratio < 1 for ratio in each)} of {len(each)}"
        rows.append([work, peers, is_equal, *figures, lost, _unequal_losses(races)])
    header = ["work", "against", "equal work", "speed-up", "at worst", "races lost"]
    header.append("test losses over 2% apart")
    publish("performance.md", "summary", table(header, rows), write)
    if write:
        _draw(ratios)
