"""Reruns the papers' experiments, and rewrites docs/reproduction.md."""

import argparse

import matplotlib.pyplot as plt

from ..report import DOCS, machine, publish
from . import block_zap, bsbl, model_based, normed

# Each paper's panels, and how many plots stand in a row.
PAPERS = {
    "block-zap": (block_zap.PANELS, 3),
    "bsbl": (bsbl.PANELS, 3),
    "model-based": (model_based.PANELS, 3),
    "normed": (normed.PANELS, 4),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--trials", type=int, default=100, help="scales every trial count"
    )
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--papers", nargs="+", choices=PAPERS, default=list(PAPERS))
    parser.add_argument(
        "--dry", action="store_true", help="print, but leave docs/ alone"
    )
    options = parser.parse_args()
    write = not options.dry
    publish("reproduction.md", "machine", f"Measured on: {machine()}.", write)
    for paper in options.papers:
        panels, width = PAPERS[paper]
        height = -(-sum(panel.n_axes for panel in panels) // width)
        size = (13, (3.4 if height < 5 else 2.6) * height)
        figure, grid = plt.subplots(height, width, figsize=size, layout="constrained")
        free = list(grid.flat)
        for panel in panels:
            axes, free = free[: panel.n_axes], free[panel.n_axes :]
            publish(
                "reproduction.md",
                panel.key,
                panel.run(axes, options.trials, options.jobs),
                write,
            )
        for ax in free:
            ax.remove()
        if write:
            figure.savefig(DOCS / "images" / f"{paper}.png", dpi=80)


if __name__ == "__main__":
    main()
