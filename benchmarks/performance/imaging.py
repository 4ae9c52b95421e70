"""The convex family on images beside spgl1 and PyLops, and complex data beside real."""

import json
import sys
import warnings
from contextlib import suppress
from functools import partial

import numpy as np

import sklearn_blocksparse as sb
from sklearn_blocksparse.metrics import snr
from sklearn_blocksparse.operators import SubsampledDCT, SubsampledFourier, WaveletBasis
from sklearn_blocksparse.structures import TVBall, WaveletTree

from ..problems import camera, dense_centre_mask
from ..report import table
from .environments import python_for, run_module
from .measures import timed
from .workloads import PLAIN


def _row(work, peer, truth, ours, theirs, objective):
    (coef, seconds), (their_coef, their_seconds) = ours, theirs
    return [
        work,
        peer,
        f"{seconds:.2f}",
        f"{their_seconds:.2f}",
        f"**{their_seconds / seconds:.1f}x**",
        f"{objective(their_coef) / objective(coef) - 1:+.0e}",
        *(f"{snr(truth, each):.1f}" for each in (coef, their_coef)),
    ]


def pursuit_rows(X, y, truth, size):
    from spgl1 import spg_bp

    def objective(coef):
        return np.abs(coef + X.rmatvec(y - X @ coef)).sum()

    def ours(tol):
        return sb.GroupBasisPursuit(tol=tol, **PLAIN).fit(X, y).coef_

    theirs = timed(lambda: spg_bp(X, y)[0])
    ladder = (0.05 * 0.7**k for k in range(20))
    enough = next(tol for tol in ladder if objective(ours(tol)) <= objective(theirs[0]))
    for name, tol in (
        ("both at their defaults", None),
        ("to spgl1's objective", enough),
    ):
        work = f"basis pursuit, {size}, {name}"
        yield _row(work, "spgl1", truth, timed(partial(ours, tol)), theirs, objective)


def lasso_rows(X, y, truth, size):
    import pylops
    from pylops.optimization.sparsity import fista

    def objective(coef, strength):
        return np.sum((y - X @ coef) ** 2) / 2 + strength * np.abs(coef).sum()

    operator = pylops.aslinearoperator(X)
    for strength in (0.5, 5):
        model = sb.GroupLasso(alpha=strength / len(y), **PLAIN)
        ours, values = timed(lambda model=model: model.fit(X, y).coef_), []
        value = partial(objective, strength=strength)
        # It is told the exact step, and just as many iterations as it needs.
        solve = partial(fista, operator, y, eps=2 * strength, alpha=1.0, tol=0.0)
        aim = value(ours[0]) * (1 + 1e-9)
        with suppress(StopIteration):
            solve(niter=3000, callback=partial(_note, value, aim, values))
        theirs = timed(lambda solve=solve, values=values: solve(niter=len(values))[0])
        work = f"lasso, {size}, threshold of {strength} grey levels"
        yield _row(work, "PyLops' FISTA", truth, ours, theirs, value)


def _note(objective, aim, values, coef):
    values.append(objective(coef))
    if values[-1] <= aim:
        raise StopIteration


def peer_table():
    rows = []
    for side in (128, 256):
        basis, pixels = WaveletBasis(shape=(side, side)), camera(side).ravel()
        Phi = SubsampledDCT(side**2 // 4, side**2, 0)
        problem = basis.transform(Phi), Phi @ pixels, basis.analyse(pixels)
        for make in (pursuit_rows, lasso_rows):
            rows += make(*problem, f"{side} x {side}")
    header = ["work", "peer", "seconds", "peer's seconds", "speed-up"]
    return table(
        [*header, "peer's objective above ours", "SNR, dB", "peer's SNR"], rows
    )


def complex_table(side):
    shape, pixels, mask = (side, side), camera(side).ravel(), dense_centre_mask(side)
    basis, count = WaveletBasis("sym4", shape=shape), int(mask.sum()) // 5
    tree = {"n_nonzero": count, "structure": WaveletTree(shape)}
    ball = {"norm": "tv", "lam": 0.8 * TVBall(1, shape).norm(pixels)}
    in_wavelets = [
        sb.GroupLasso(alpha=1 / mask.sum()),
        sb.GroupBasisPursuit(),
        sb.SubspacePursuit(**tree),
        sb.ModelCoSaMP(**tree),
        sb.ModelIHT(**tree),
        sb.BlockOMP(4, n_nonzero=side // 4),
        sb.BlockZAP(4),
    ]
    in_pixels = [
        sb.TVBasisPursuit(shape=shape),
        sb.ConstrainedLasso(shape=shape, **ball),
        sb.NormedPursuit(n_nonzero=2 * count, basis=basis, **ball),
        sb.BlockVAMP(prior="tree", basis=basis),
    ]
    rows = []
    for model in in_wavelets + in_pixels:
        times = []
        for fitter in (model.set_params(**PLAIN), sb.ComplexRegressor(model)):
            Phi = SubsampledFourier(mask, real=fitter is model)
            X = basis.transform(Phi) if model in in_wavelets else Phi
            times.append(timed(partial(fitter.fit, X, Phi @ pixels), 1)[1])
        cells = (f"{value:.1f}" for value in (*times, times[1] / times[0]))
        rows.append([f"`{type(model).__name__}`", *cells])
    return table(["estimator", "real, seconds", "complex, seconds", "ratio"], rows)


def beside_peers(quick):
    """Run the races in the peers' environment, on one thread."""
    if quick:
        return "It needs the peers."
    return run_module(python_for("pylops"), __name__, "null").strip()


def complex_beside_real(quick):
    return run_module(sys.executable, __name__, 16 if quick else 256).strip()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    side = json.loads(sys.argv[1])
    print(complex_table(side) if side else peer_table())
