"""Virtual environments for the peers, whose pins clash."""

import os
import subprocess
import sys
import venv

from ..report import ROOT

FOLDER = ROOT / "benchmarks" / ".peers"
REQUIREMENTS = {
    "compiled": "skglm==0.5 celer==0.7.4 abess==0.4.11 spgl1==0.0.3",
    "adelie": "adelie==1.1.52",
    "imaging": "pylops==2.9.0 spgl1==0.0.3 matplotlib PyWavelets scikit-learn",
    "jax": "cr-sparse==0.4.0 jax==0.4.23 jaxlib==0.4.23 numpy==1.26.4 scipy==1.11.4 "
    "chex==0.1.86",
}
HOME = dict.fromkeys(["skglm", "celer", "abess", "spgl1"], "compiled")
HOME |= dict.fromkeys(["adelie", "adelie_default"], "adelie")
HOME |= {"cr_sparse": "jax", "pylops": "imaging"}


def python_for(contender):
    """Return the interpreter that has a contender, installing it on first use."""
    if contender not in HOME:
        return sys.executable
    return environment_with(HOME[contender], REQUIREMENTS[HOME[contender]])


def environment_with(name, wanted):
    """Return the interpreter of an environment that has these requirements."""
    folder = FOLDER / name
    python, receipt = folder / "bin" / "python", folder / "installed.txt"
    if not receipt.exists() or receipt.read_text() != wanted:
        venv.create(folder, clear=True, with_pip=True)
        subprocess.run(
            [python, "-m", "pip", "install", "-q", *wanted.split()], check=True
        )
        receipt.write_text(wanted)
    return python


def run_module(python, module, *arguments, threads=1):
    """Run a module in a fresh process with a thread limit, and return its output."""
    pools = ("OMP", "OPENBLAS", "MKL", "NUMBA")
    environment = os.environ | {f"{pool}_NUM_THREADS": str(threads) for pool in pools}
    command = [python, "-m", module, *map(str, arguments)]
    return subprocess.run(
        command,
        cwd=ROOT,
        env=environment,
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    ).stdout
