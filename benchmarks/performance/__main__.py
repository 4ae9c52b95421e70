"""Installs the peers, runs everything, and rewrites docs/performance.md."""

import argparse
from functools import partial

from scipy.stats import gmean

from ..report import DOCS, machine, publish
from . import imaging, lasso_costs, races, scale, vamp
from .cases import all_cases
from .environments import REQUIREMENTS
from .table_cases import table_cases

TABLES = {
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
    if sections == RACES and not quick:
        races.plot_ratios(pairs, DOCS / "images" / "speed.png")
        cases = [case for case in cases if case.with_two_threads]
        show("threads", races.race_table(zip(cases, races.race(cases, 2), strict=True)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="small, no peers, no writing"
    )
    parser.add_argument("--only", nargs="+", choices=["races", *RACES, *TABLES])
    options = parser.parse_args()
    show = partial(publish, "performance.md", write=not options.quick)
    wanted = " ".join(REQUIREMENTS.values()).split()
    pins = ", ".join(dict.fromkeys(pin for pin in wanted if "==" in pin))
    show("machine", f"Measured on: {machine()}.\n\nPeers: {pins.replace('==', ' ')}.")
    for name in options.only or ["races", *TABLES]:
        if name not in TABLES:
            run_races(RACES if name == "races" else [name], options.quick, show)
        else:
            show(name, TABLES[name](options.quick))


main()
