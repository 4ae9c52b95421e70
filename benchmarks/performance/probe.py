"""Measures one workload in a fresh process, and prints the figures as JSON."""

import json
import re
import sys
from functools import partial
from pathlib import Path

import numpy as np

from . import meter
from .measures import peak_bytes, timed


def peak_resident_bytes():
    """Linux only. ``getrusage`` would report the parent's peak if that is higher."""
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])


def main(mode, workload, *arguments):
    if mode == "share":
        meter.install()
    from . import workloads

    model, X, y, coef = getattr(workloads, workload)(*arguments)
    fit = partial(model.fit, X, y)
    seconds = timed(fit, 1)[1]
    if seconds < 1:
        seconds = timed(fit, 3)[1]
    figures = {
        "seconds": seconds,
        "n_iter": int(model.n_iter_),
        "nmse": float(np.sum((model.coef_ - coef) ** 2) / np.sum(coef**2)),
        "process_bytes": peak_resident_bytes(),
        "x_bytes": getattr(X, "nbytes", 0),
    }
    if mode == "share":
        meter.totals.update(seconds=0.0, flops=0.0)
        figures["seconds"] = timed(fit, 1)[1]
        figures |= {f"kernel_{name}": value for name, value in meter.totals.items()}
        square = np.ones((2000, 2000))
        figures["peak_flops"] = (
            2 * 2000**3 / timed(partial(np.dot, square, square + 1), 3)[1]
        )
    else:
        figures["fit_bytes"] = peak_bytes(fit)
    print(json.dumps(figures))


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
