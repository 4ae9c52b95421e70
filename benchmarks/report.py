"""Writing measured tables into the pages under docs/."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import numpy as np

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
    return (
        f"{found[1] if found else platform.processor()}, {os.cpu_count()} cores, "
        f"{platform.system()}, Python {platform.python_version()}, {libraries}"
    )


def publish(page, name, text, write=True):
    """Print a result, and put it between its markers in a page."""
    print(f"\n[{name}]\n{text}", flush=True)
    if not write:
        return
    path, (start, end) = DOCS / page, (f"<!-- {name} -->", f"<!-- /{name} -->")
    before, _, rest = path.read_text().partition(start)
    if end not in rest:
        raise ValueError(f"{page} has no markers for {name!r}.")
    path.write_text(f"{before}{start}\n\n{text}\n\n{end}{rest.partition(end)[2]}")
