"""Reruns the papers' experiments, and rewrites their tables and pictures."""

import argparse

from ..report import add_dry_flag, machine, publish
from . import block_zap, bsbl, model_based, normed
from .figures import RESULTS, draw

PAPERS = {
    "block-zap": block_zap,
    "bsbl": bsbl,
    "model-based": model_based,
    "normed": normed,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--trials", type=int, default=100, help="scales every trial count"
    )
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--papers", nargs="+", choices=PAPERS, default=list(PAPERS))
    add_dry_flag(parser)
    options = parser.parse_args()
    write = not options.dry
    publish(RESULTS, "machine", f"Measured on: {machine()}.", write)
    for paper in options.papers:
        for panel in PAPERS[paper].PANELS:
            publish(RESULTS, panel.key, panel.run(options.trials, options.jobs), write)
        if write:
            draw(paper)


if __name__ == "__main__":
    main()
