"""Writing measured tables into the pages under docs/, and reading them back."""

import argparse
import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"


def decibels(errors):
    """Return 10 log10 of the mean of some NMSE values."""
    return 10 * np.log10(max(np.mean(errors), 1e-300))


def table(header, rows):
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def machine():
    """Describe the hardware and the numerical libraries."""
    info = Path("/proc/cpuinfo")
    found = (
        re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    )
    libraries = ", ".join(
        f"{n} {version(n)}" for n in ("numpy", "scipy", "scikit-learn")
    )
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    kernels = {pool.get("architecture") or pool["internal_api"] for pool in pools}
    return (
        f"{found[1] if found else platform.processor()}, {os.cpu_count()} cores, "
        f"{platform.system()}, Python {platform.python_version()}, {libraries}, "
        f"BLAS kernel {' and '.join(sorted(kernels))}"
    )


def _around(page, name):
    """Split a page into what precedes a result, the result, and what follows."""
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = (DOCS / page).read_text().partition(start)
    if end not in rest:
        raise ValueError(f"{page} has no markers for {name!r}.")
    inside, _, after = rest.partition(end)
    return before + start, inside, end + after


def publish(page, name, text, write=True):
    """Print a result, and put it between its markers in a page."""
    print(f"\n[{name}]\n{text}", flush=True)
    if write:
        before, _, after = _around(page, name)
        (DOCS / page).write_text(f"{before}\n\n{text}\n\n{after}")


def read_table(page, name):
    """Return the header and the rows of a published result's first table."""
    lines = _around(page, name)[1].strip().split("\n\n")[0].splitlines()
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in lines
    )
    return header, rows


def add_dry_flag(parser):
    """Give a command the option of only printing."""
    parser.add_argument(
        "--dry", action="store_true", help="print, but leave docs/ alone"
    )


def parse_table_options(description, tables):
    """Read the options of a command that fills some named tables from 20 trials."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    add_dry_flag(parser)
    return parser.parse_args()
