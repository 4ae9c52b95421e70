"""Installs the peers, runs everything, and rewrites the figures under docs/."""

import argparse
from functools import partial
from itertools import chain

from ..report import machine, publish
from . import cases, imaging, lasso_costs, races, scale, summary, table_cases, vamp
from .environments import REQUIREMENTS

RACES = {
    "cv": table_cases.cv_cases,
    "grid": table_cases.fixed_grid_cases,
    "lasso": cases.lasso_cases,
    "lasso-loose": partial(cases.lasso_cases, gap=1e-3),
    "path": cases.path_cases,
    "targets": cases.many_target_cases,
    "single": table_cases.single_cases,
    "bayesian": cases.bayesian_cases,
    "pursuit": cases.pursuit_cases,
}


def run_race(chosen, quick, threads=1):
    """Return each case with its result."""
    chosen = list(chosen)
    results = races.race(chosen, threads, with_peers=not quick)
    return list(zip(chosen, results, strict=True))


def with_two_threads(quick):
    every = chain(*(RACES[name](quick) for name in ("bayesian", "lasso", "pursuit")))
    chosen = (case for case in every if case.with_two_threads)
    return races.race_table(run_race(chosen, quick, threads=2))


TABLES = {
    "threads": with_two_threads,
    "vamp": vamp.rivals,
    "vamp-growth": vamp.growth,
    "calibration": vamp.calibration,
    "imaging": imaging.beside_peers,
    "complex": imaging.complex_beside_real,
    "lasso-costs": lasso_costs.tables,
    "large": scale.large_problems,
    "growth": scale.growth,
    "share": scale.kernel_share,
    "import": scale.import_time,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="small, no peers, no writing"
    )
    parser.add_argument("--only", nargs="+", choices=[*RACES, *TABLES, "summary"])
    options = parser.parse_args()
    show = partial(publish, summary.RESULTS, write=not options.quick)
    wanted = " ".join(REQUIREMENTS.values()).split()
    pins = ", ".join(dict.fromkeys(pin for pin in wanted if "==" in pin))
    show("machine", f"Measured on: {machine()}.\n\nPeers: {pins.replace('==', ' ')}.")
    names = options.only or [*RACES, *TABLES, "summary"]
    for name in filter(names.__contains__, RACES):
        pairs = run_race(RACES[name](options.quick), options.quick)
        if name == "cv":
            show("cv-equal", races.cv_table(pairs, "adelie"))
            show("cv-default", races.cv_table(pairs, "adelie_default"))
        elif name == "grid":
            show("grid-equal", races.cv_table(pairs, "adelie", "every_alpha"))
            show("grid-default", races.cv_table(pairs, "adelie"))
        else:
            show(name, races.race_table(pairs))
    for name in filter(names.__contains__, TABLES):
        show(name, TABLES[name](options.quick))
    if "summary" in names:
        summary.rewrite(not options.quick)


main()
