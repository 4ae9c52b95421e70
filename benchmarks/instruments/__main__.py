"""Races PatchMixture on photographs, scans and recordings, and rewrites its page."""

import argparse
from pathlib import Path

from ..performance.environments import environment_with, run_module
from ..report import add_dry_flag

PEERS = "sigpy==0.1.27 scikit-image==0.26.0 bm3d==4.0.3"
OURS = "scikit-learn matplotlib PyWavelets finufft"
TABLES = [
    "photographs",
    "denoising",
    "deblurring",
    "bm3d",
    "scan",
    "radial",
    "ct",
    "recordings",
    "live",
    "cube",
    "growth",
    "large",
]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES)
parser.add_argument(
    "--files",
    nargs="+",
    type=Path,
    help="print the races on your own .npz files instead. Each holds `signal` (time "
    "first); or `cube` and `mask`; or `kspace`, `espirit_maps` and boolean masks",
)
add_dry_flag(parser)
options = parser.parse_args()
python = environment_with("restoration", f"{PEERS} {OURS}")
jobs = [path.resolve() for path in options.files] if options.files else options.only
for job in jobs:
    # A fresh process for each, so that its threads and its memory are its own.
    printed = run_module(python, f"{__package__}.races", job, PEERS, not options.dry)
    print(printed, flush=True)
