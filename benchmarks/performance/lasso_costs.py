"""The group lasso's time by tolerance and by kind of X, and its memory."""

import sys
from functools import partial

import numpy as np
from scipy import sparse

import sklearn_blocksparse as sb

from ..report import table
from .cases import lasso_data
from .environments import run_module
from .measures import peak_bytes, timed
from .table_cases import CROSS_VALIDATED, table_data


def by_tolerance(scale):
    tols, rows = (1e-8, 1e-6, 1e-4, 1e-3, 1e-2), []
    for shape in ((500 // scale, 5000 // scale), (5000 // scale, 500 // scale)):
        X, y, _ = lasso_data(0, *shape, 10, 0.5)
        path = partial(sb.group_lasso_path, X, y, 10, eps=0.01)
        times = (timed(partial(path, tol=tol))[1] for tol in tols)
        rows.append(["{} x {}".format(*shape), *(f"{t:.2f}" for t in times)])
    return table(
        ["seconds for 100 alphas, with `tol` =", *(f"{t:g}" for t in tols)], rows
    )


def sparse_beside_dense(scale):
    rng, rows = np.random.default_rng(0), []
    for shape in ((200, 1000 // scale), (2000 // scale, 300)):
        X = sparse.random(*shape, 0.05, format="csr", random_state=rng)
        y = X[:, :20] @ rng.standard_normal(20) + 0.1 * rng.standard_normal(shape[0])
        model = sb.GroupLassoCV(5)
        times = [timed(partial(model.fit, each, y))[1] for each in (X, X.toarray())]
        rows.append(["{} x {}".format(*shape), *(f"{t:.2f}" for t in times)])
    return table(
        ["`GroupLassoCV`, 5% filled", "sparse, seconds", "dense, seconds"], rows
    )


def growth(scale):
    rows, first = [], None
    for shape in ((1000, 500), (10_000, 500), (1000, 5000)):
        X, y, _ = table_data(
            0, "squared", *(side // scale for side in shape), 5, 0.5, 2
        )
        fit = partial(sb.GroupLassoCV(5).fit, X, y)
        costs = np.array([timed(fit)[1], peak_bytes(fit)])
        first = costs if first is None else first
        cells = f"{costs[0]:.2f}", *(f"{ratio:.1f}" for ratio in costs / first)
        rows.append(["{} x {}".format(*X.shape), *cells])
    return table(["`GroupLassoCV`", "seconds", "time over the first", "memory"], rows)


def _peak(model, X, y):
    return f"{peak_bytes(partial(model.fit, X, y)) / X.nbytes:.1f}"


def peak_memory(scale):
    shapes = (500, 10_000 // scale), (2000 // scale,) * 2, (20_000 // scale, 250)
    rows = []
    for loss, name in CROSS_VALIDATED.items():
        searches, fits = [f"`{name}`"], [f"`{name[:-2]}` at that alpha, `l1_ratio=0.5`"]
        for shape in shapes:
            X, y, _ = table_data(0, loss, *shape, 10, 0.5, 2)
            search = getattr(sb, name)(10, standardize=True)
            searches.append(_peak(search, X, y))
            single = getattr(sb, name[:-2])(10, alpha=search.alpha_, l1_ratio=0.5)
            fits.append(_peak(single, X, y))
        rows += [searches, fits]
    sizes = ("{} x {}".format(*shape) for shape in shapes)
    return table(["peak memory of `fit`, over that of X", *sizes], rows)


def tables(quick):
    """Make the tables in a fresh process, on one thread."""
    return run_module(sys.executable, __name__, 10 if quick else 1).strip()


if __name__ == "__main__":
    parts = by_tolerance, sparse_beside_dense, growth, peak_memory
    print(*(part(int(sys.argv[1])) for part in parts), sep="\n\n")
