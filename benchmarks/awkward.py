"""Each estimator's error over the oracle's, by kind of matrix."""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed

import sklearn_blocksparse as sb

from .matrices import KINDS, planted
from .report import add_dry_flag, publish, table

# The estimators that should match the oracle, each told only what it must be told.
RECOVERERS = {
    "BlockVAMP": lambda p: sb.BlockVAMP(p.groups),
    "BSBL": lambda p: sb.BSBL(p.groups),
    "EBSBL": lambda p: sb.EBSBL(),
    "BlockOMP": lambda p: sb.BlockOMP(p.groups),
    "BlockZAP": lambda p: sb.BlockZAP(p.groups),
    "SubspacePursuit": lambda p: sb.SubspacePursuit(p.groups),
    "ModelCoSaMP": lambda p: sb.ModelCoSaMP(p.groups),
    "ModelIHT": lambda p: sb.ModelIHT(p.groups, n_nonzero=p.count),
    "CLASH": lambda p: sb.CLASH(p.groups, n_nonzero=p.count, lam=np.abs(p.coef).sum()),
    "NormedPursuit": lambda p: sb.NormedPursuit(
        p.groups, n_nonzero=p.count, norm="l2", lam=np.linalg.norm(p.coef)
    ),
}
CONVEX = {
    "GroupLassoCV": lambda p: sb.GroupLassoCV(p.groups, alphas=30),
    "GroupBasisPursuit": lambda p: sb.GroupBasisPursuit(p.groups, sigma=p.sigma),
    "ConstrainedLasso": lambda p: sb.ConstrainedLasso(lam=np.abs(p.coef).sum()),
    "FusedLasso": lambda p: sb.FusedLasso(
        np.abs(p.coef).sum(), lam_tv=np.abs(np.diff(p.coef)).sum()
    ),
    "TVBasisPursuit": lambda p: sb.TVBasisPursuit(p.sigma),
}


def _trial(kind, seed, methods):
    """Return (error, whether it warned) for the oracle, and then for each method."""
    p, outcomes = planted(kind, seed), []
    for model in [sb.OracleLeastSquares(p.coef != 0), *(make(p) for make in methods)]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            coef = model.set_params(fit_intercept=False).fit(p.X, p.y).coef_
        outcomes.append((p.error(coef), bool(caught)))
    return outcomes


def error_table(methods, n_trials):
    rows = []
    for kind in KINDS:
        calls = (
            delayed(_trial)(kind, seed, list(methods.values()))
            for seed in range(n_trials)
        )
        errors, warned = np.mean(Parallel(-1)(calls), axis=0).T
        cells = [
            f"{ratio:,.{int(ratio < 9.95)}f}" + " (warns)" * bool(share > 0.5)
            for ratio, share in zip(errors[1:] / errors[0], warned[1:], strict=True)
        ]
        rows.append([kind, *cells])
    return table(["matrix", *(f"`{name}`" for name in methods)], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    add_dry_flag(parser)
    options = parser.parse_args()
    for name, methods in (("recoverers", RECOVERERS), ("convex", CONVEX)):
        publish(
            "results/matrices.md",
            name,
            error_table(methods, options.trials),
            not options.dry,
        )


if __name__ == "__main__":
    main()
