"""Each estimator's error by kind of matrix, and the cost of what should not matter."""

import time
import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import sklearn_blocksparse as sb

from . import variations
from .matrices import KINDS, planted
from .report import decibels, machine, parse_table_options, publish, table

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
# These are given the signal's own X, and not its product with the basis.
ON_THE_SIGNAL = {
    "PatchMixture": lambda p: sb.PatchMixture(p.signal.shape),
    "BlockVAMP": lambda p: sb.BlockVAMP(prior="tree", basis=p.basis),
    "TVBasisPursuit": lambda p: sb.TVBasisPursuit(p.sigma, shape=p.signal.shape),
}
FOR_RECORDINGS = RECOVERERS | CONVEX | ON_THE_SIGNAL
FOR_IMAGES = {
    name: FOR_RECORDINGS[name]
    for name in (*ON_THE_SIGNAL, "ModelIHT", "GroupBasisPursuit")
}
# Each is a change to the plain problem, or another shape for it.
VARIATIONS = {
    "offset": variations.on_an_offset,
    "units": variations.in_other_units,
    "order": variations.with_rows_shuffled,
    "float32": variations.in_float32,
    "250": (250,),
    "251": (251,),
}
BASELINES = {
    f"{kind}, {size}": partial(variations.beside, kind, size)
    for kind in ("hum", "harmonics", "drift")
    for size in (1, 100)
}
FIT_APART = {name: ON_THE_SIGNAL[name] for name in ("BlockVAMP", "PatchMixture")}
# A draw fails if its error grows by this factor.
FAILURE = 100
# By table: the estimators, the plain shape, its variations, and the share of trials.
VARIED = {
    "frames": (FOR_RECORDINGS, (256,), VARIATIONS, 1),
    "long frames": (FOR_RECORDINGS, (1024,), {"1000": (1000,)}, 1 / 4),
    "hum": (FIT_APART, (256,), BASELINES, 1),
    "long hum": (FIT_APART, (1024,), BASELINES, 1 / 4),
    "images": (
        FOR_IMAGES,
        (128, 128),
        {"offset": variations.on_an_offset, "126 x 126": (126, 126)},
        1 / 10,
    ),
}


def timed_fit(model, X, y):
    """Return the coefficients, the seconds taken, and whether it warned."""
    getattr(model, "estimator", model).set_params(fit_intercept=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.perf_counter()
        model.fit(X, y)
    seconds = time.perf_counter() - start
    return model.coef_, seconds, bool(caught)


def _trial(kind, seed, methods):
    """Return (error, whether it warned) for the oracle, and then for each method."""
    p = planted(kind, seed)
    models = [sb.OracleLeastSquares(p.coef != 0), *(make(p) for make in methods)]
    fits = (timed_fit(model, p.X, p.y) for model in models)
    return [(p.error(coef), warned) for coef, _, warned in fits]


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


def recover(name, make, p):
    """Return the error, the seconds taken, and whether it warned."""
    if name in ON_THE_SIGNAL:
        signal, *rest = timed_fit(make(p), p.Phi, p.y)
    else:
        coef, *rest = timed_fit(make(p), p.X, p.y)
        signal = p.basis.inverse_transform(coef)
    return p.error(signal), *rest


def _note(failed, warned):
    """A mean error is that of the worst draws, so say if only some of them failed."""
    notes = [f"{failed.sum()} fail"] if 0 < failed.mean() < 1 else []
    notes += ["warns"] if warned.mean() > 0.5 else []
    return f" ({', '.join(notes)})" if notes else ""


def variation_table(methods, shape, changes, n_trials):
    """Each method's plain error and time, and what each variation does to them."""
    problems = []
    for seed in range(n_trials):
        plain = (draw := partial(variations.measured, seed=seed))(shape)
        varied = (c(plain) if callable(c) else draw(c) for c in changes.values())
        problems.append([plain, *varied])
    rows = []
    for name, make in methods.items():
        recover(name, make, problems[0][0])  # The first fit fills caches.
        outcomes = [[recover(name, make, p) for p in trial] for trial in problems]
        errors, seconds, warned = np.transpose(outcomes)
        levels, seconds = np.array([decibels(e) for e in errors]), seconds.mean(axis=1)
        cells = [f"{levels[0]:.1f} dB, {1000 * seconds[0]:,.0f} ms"] + [
            f"{round(level - levels[0], 1) + 0:+.1f} dB, {taken / seconds[0]:.1f}x"
            for level, taken in zip(levels[1:], seconds[1:], strict=True)
        ]
        notes = map(_note, errors > FAILURE * errors[0], warned)
        rows.append([f"`{name}`", *map(str.__add__, cells, notes)])
    return table(["estimator", " x ".join(map(str, shape)), *changes], rows)


def main():
    tables = ["recoverers", "convex", *VARIED]
    options = parse_table_options(__doc__, tables)
    report = partial(publish, "results/matrices.md", write=not options.dry)
    for name, methods in (("recoverers", RECOVERERS), ("convex", CONVEX)):
        if name in options.only:
            report(name, error_table(methods, options.trials))
    for name, (*settings, share) in VARIED.items():
        if name in options.only and (n_trials := int(share * options.trials)):
            with threadpool_limits(1):
                report(name, variation_table(*settings, n_trials))
            report("machine", machine())


if __name__ == "__main__":
    main()
