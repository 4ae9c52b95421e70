"""The convex family on images beside spgl1 and PyLops, and complex data beside real."""

import itertools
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

# Our default, which is a gap of 2e-3 on an image, and a rough fit.
TOLS = {"default `tol`": None, "`tol=0.02`": 0.02}
MAX_ITER = 5000


def _fewest_iterations(solve, objective, aim):
    """Run ``solve(n_iter, callback)`` until an iterate has reached an objective."""
    values = []

    def record(coef):
        values.append(objective(coef))
        if values[-1] <= aim:
            raise StopIteration

    with suppress(StopIteration):
        solve(MAX_ITER, record)
    return len(values)


def _rows(work, peer, model, solve, objective, problem):
    """Race a model against a peer that stops as soon as it has the same objective."""
    X, y, truth = problem
    for label, tol in TOLS.items():
        coef, seconds = timed(lambda tol=tol: model.set_params(tol=tol).fit(X, y).coef_)
        n_iter = _fewest_iterations(solve, objective, objective(coef) * (1 + 1e-9))
        their_coef, their_seconds = timed(partial(solve, n_iter, None))
        yield [
            f"{work}, {label}",
            peer,
            f"{seconds:.2f}",
            f"{their_seconds:.2f}",
            f"**{their_seconds / seconds:.2f}x**",
            n_iter,
            f"{objective(their_coef) / objective(coef) - 1:+.0e}",
            *(f"{snr(truth, each):.1f}" for each in (coef, their_coef)),
        ]


def pursuit_rows(problem, size):
    from spgl1 import spg_bp

    X, y, _ = problem

    def objective(coef):
        """The l1 norm of the nearest feasible point; X has orthonormal rows."""
        return np.abs(coef + X.rmatvec(y - X @ coef)).sum()

    def solve(n_iter, callback):
        # spgl1 has no callback, but takes the norm of its start and of each iterate.
        calls = itertools.count()

        def norm(coef, weights):
            if next(calls) and callback:
                callback(coef)
            return np.abs(coef).sum()

        return spg_bp(X, y, iter_lim=n_iter, primal_norm=norm)[0]

    model = sb.GroupBasisPursuit(**PLAIN)
    return _rows(f"basis pursuit, {size}", "spgl1", model, solve, objective, problem)


def lasso_rows(problem, size, strength):
    import pylops
    from pylops.optimization.sparsity import fista

    X, y, _ = problem
    operator = pylops.aslinearoperator(X)

    def objective(coef):
        return np.sum((y - X @ coef) ** 2) / 2 + strength * np.abs(coef).sum()

    def solve(n_iter, callback):
        # It is told the exact step.
        options = {"eps": 2 * strength, "alpha": 1.0, "tol": 0.0}
        return fista(operator, y, niter=n_iter, callback=callback, **options)[0]

    model = sb.GroupLasso(alpha=strength / len(y), **PLAIN)
    work = f"lasso, {size}, threshold of {strength} grey levels"
    return _rows(work, "PyLops' FISTA", model, solve, objective, problem)


def peer_table(sides=(128, 256)):
    rows = []
    for side in sides:
        basis, pixels = WaveletBasis(shape=(side, side)), camera(side).ravel()
        Phi = SubsampledDCT(side**2 // 4, side**2, 0)
        problem = basis.transform(Phi), Phi @ pixels, basis.analyse(pixels)
        size = f"{side} x {side}"
        rows += pursuit_rows(problem, size)
        for strength in (0.5, 5):
            rows += lasso_rows(problem, size, strength)
    header = ["work", "peer", "seconds", "peer's seconds", "speed-up"]
    header += [
        "peer's iterations",
        "peer's objective above ours",
        "SNR, dB",
        "peer's SNR",
    ]
    return table(header, rows)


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
