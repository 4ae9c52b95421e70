"""Times the Gaussian cases beside an earlier git revision of the package."""

import argparse
import importlib
import subprocess
import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

from threadpoolctl import threadpool_limits

import sklearn_blocksparse as sb

from .performance.cases import all_cases
from .performance.vamp import direct, race
from .performance.workloads import dense
from .report import ROOT, table

FAMILIES = [
    "BSBL",
    "EBSBL",
    "BlockZAP",
    "BlockOMP",
    "SubspacePursuit",
    "ModelCoSaMP",
    "ModelIHT",
    "GroupLasso",
    "GroupBasisPursuit",
]


def load(revision, folder):
    """Import the package as it stood at a revision, from a copy in a folder."""
    archive = ["git", "archive", "--prefix=earlier/", f"{revision}:{sb.__name__}"]
    packed = subprocess.run(archive, cwd=ROOT, check=True, stdout=subprocess.PIPE)
    subprocess.run(["tar", "-x"], cwd=folder, input=packed.stdout, check=True)
    sys.path.insert(0, str(folder))
    return importlib.import_module("earlier")


def _work():
    """Yield a name, an estimator's name and parameters, and its problems."""
    for case in all_cases(quick=False):
        if "params" in case.spec and "own_loop" not in case.peers:
            params = case.spec["params"] | {"groups": case.spec["size"]}
            trials = [case.make(seed) for seed in range(min(case.n_problems, 4))]
            yield case.name, case.spec["estimator"], params, trials
    for family, shape in product(FAMILIES, [(200, 1000), (2000, 1000)]):
        model, *problem = dense(family, *shape)
        defaults = type(model)().get_params()
        params = {k: v for k, v in model.get_params().items() if v != defaults[k]}
        yield f"`{family}`, noisy {shape[0]} x {shape[1]}", family, params, [problem]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("--runs", type=int, default=7)
    parser.add_argument("--only", default="", help="part of an estimator's name")
    options, rows = parser.parse_args(), []
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        packages = sb, load(options.revision, Path(folder))
        for name, family, params, trials in _work():
            if options.only in family:
                fits = [direct(getattr(each, family)(**params)) for each in packages]
                now, then = 1e3 * race(fits, trials, options.runs)[1]
                rows.append([name, f"{now:.1f}", f"{then:.1f}", f"{now / then:.2f}"])
    print(table(["work", "ms", f"ms at {options.revision}", "ratio"], rows))


if __name__ == "__main__":
    main()
