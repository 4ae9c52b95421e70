"""Installs the peers, runs everything, and rewrites the figures under docs/."""

import argparse
from functools import partial

from scipy.stats import gmean

from ..report import machine, publish
from . import imaging, lasso_costs, races, scale, summary, vamp
from .cases import all_cases
from .environments import REQUIREMENTS
from .table_cases import table_cases


def with_two_threads(quick):
    cases = [case for case in all_cases(quick) if case.with_two_threads]
    results = races.race(cases, 2, with_peers=not quick)
    return races.race_table(zip(cases, results, strict=True))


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
ON_TABLES = ["cv-squared", "cv-logistic", "cv-poisson", "single"]
RACES = ["bayesian", "lasso", "path", "pursuit", *ON_TABLES]


def run_races(sections, quick, show):
    if not sections:
        return
    cases = [*all_cases(quick), *table_cases(quick)]
    cases = [case for case in cases if case.section in sections]
    pairs = list(zip(cases, races.race(cases, with_peers=not quick), strict=True))
    for section in sections:
        chosen = [(case, result) for case, result in pairs if case.section == section]
        text = races.race_table(chosen)
        if section in ("lasso", "path", *ON_TABLES) and not quick:
            mean = gmean([races.ratio(result) for _, result in chosen])
            text += f"\n\nThe geometric mean of the speed-ups is **{mean:.2f}x**."
        show(section, text)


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
    run_races([name for name in RACES if name in names], options.quick, show)
    for name in filter(names.__contains__, TABLES):
        show(name, TABLES[name](options.quick))
    if "summary" in names:
        summary.rewrite(not options.quick)


main()
