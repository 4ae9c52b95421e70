"""Times every family of estimators beside an earlier git revision of the package."""

import argparse
import importlib
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import sklearn_blocksparse as sb
from sklearn_blocksparse.structures import TVBall

from . import problems
from .performance import cases
from .performance.measures import timed
from .performance.table_cases import table_data
from .performance.workloads import PLAIN, dense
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


def _raced(only):
    """The races against the peers, on our side alone."""
    sources = [cases.bayesian_cases, cases.pursuit_cases]
    if only in "GroupLasso":  # These build their problems in order to find alpha.
        sources.append(cases.lasso_cases)
    for case in (case for source in sources for case in source(quick=False)):
        family = case.spec["estimator"]
        if only in family and "own_loop" not in case.peers:
            params = case.spec["params"] | {"groups": case.spec["size"], **PLAIN}
            if case.spec["task"] == "lasso":
                params["tol"] = case.spec["accuracy"]
            trials = [case.make(seed) for seed in range(min(case.n_problems, 4))]
            yield case.name, family, params, trials


def _noisy_blocks(only):
    for family, shape in product(FAMILIES, [(200, 1000), (2000, 1000)]):
        if only in family:
            model, *problem = dense(family, *shape)
            defaults = type(model)().get_params()
            params = {k: v for k, v in model.get_params().items() if v != defaults[k]}
            name = f"`{family}`, noisy {shape[0]} x {shape[1]}"
            yield name, family, params | PLAIN, [problem]


def _small(only):
    """The other families, with defaults but for the parameters that they need."""
    wide, tall = (100, 1000, 5, 0.5, 2), (1000, 100, 5, 0.5, 2)
    table_of = {"GroupLassoCV": "squared", "LogisticGroupLassoCV": "logistic"}
    for (family, loss), shape in product(table_of.items(), (wide, tall)):
        if only in family:
            name = f"`{family}`, {shape[0]} x {shape[1]}"
            yield name, family, {"groups": 5}, [table_data(0, loss, *shape)]
    for family, make, params_for in [
        ("BlockVAMP", problems.bsbl_noisy, lambda w: {"groups": 8}),
        ("TVBasisPursuit", problems.flat_clusters, lambda w: {}),
        (
            "ConstrainedLasso",
            problems.flat_clusters,
            lambda w: {"norm": "tv", "lam": TVBall(1).norm(w)},
        ),
        (
            "CLASH",
            problems.clash_signs,
            lambda w: {"n_nonzero": 25, "lam": np.abs(w).sum()},
        ),
    ]:
        if only in family:
            problem = make(0)
            name = "`{}`, {} x {}".format(family, *problem[0].shape)
            yield name, family, params_for(problem[2]) | PLAIN, [problem]


def _milliseconds(models, trials, n_runs):
    """Each model's least time, as the models take turns, averaged over the trials."""
    times = [
        [
            [timed(partial(model.fit, X, y), 1)[1] for model in models]
            for _ in range(n_runs)
        ]
        for X, y, _ in trials
    ]
    return 1e3 * np.min(times, axis=1).mean(axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("--runs", type=int, default=7)
    parser.add_argument("--only", default="", help="part of an estimator's name")
    options, rows, ratios = parser.parse_args(), [], []
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        earlier = load(options.revision, Path(folder))
        for source in (_raced, _noisy_blocks, _small):
            for name, family, params, trials in source(options.only):
                if hasattr(earlier, family):
                    models = [getattr(each, family)(**params) for each in (sb, earlier)]
                    now, then = _milliseconds(models, trials, options.runs)
                    ratios.append(now / then)
                    rows.append(
                        [name, f"{now:.1f}", f"{then:.1f}", f"{now / then:.2f}"]
                    )
    if not rows:
        parser.error(f"no estimator of both revisions has {options.only!r} in its name")
    print(table(["work", "ms", f"ms at {options.revision}", "ratio"], rows))
    print(f"\nThe geometric mean of the ratios is {gmean(ratios):.3f}.")


if __name__ == "__main__":
    main()
