"""Timing and counting the calls that the package makes to BLAS, LAPACK and the FFT.

A profiler cannot see the ``@`` operator, so ``install`` rewrites it to a metered
call as the package is imported. It must run first, in a process of its own.
"""

import ast
import builtins
import importlib.machinery
from time import perf_counter

import numpy as np
import scipy.fft
from scipy.linalg import blas, lapack

totals = {"seconds": 0.0, "flops": 0.0}


def _metered(function, flops):
    def call(*args, **kwargs):
        start = perf_counter()
        result = function(*args, **kwargs)
        if (count := flops(*args)) is not None:
            totals["seconds"] += perf_counter() - start
            totals["flops"] += count
        return result

    return call


def _product_flops(a, b):
    if not (isinstance(a, np.ndarray) and isinstance(b, np.ndarray)):
        return None
    # NumPy spots a matrix times its own transpose, and does half the work.
    is_symmetric = a.ndim > 1 and a.size == b.size and np.may_share_memory(a, b)
    return (1 if is_symmetric else 2) * a.size * (b.shape[-1] if b.ndim > 1 else 1)


def _cubic(factor):
    return lambda a, *_: factor * a.size * a.shape[-1]


def _install_wrappers():
    triangular = lambda _, a, b: len(a) * b.size  # noqa: E731
    routines = {
        blas: {
            "syrk": lambda _, a, *rest: a.size * len(a),
            "trmm": triangular,
            "trsm": triangular,
            "trsv": lambda a, _: a.size,
        },
        lapack: {
            **dict.fromkeys(["potrf", "pstrf", "trtri"], _cubic(1 / 3)),
            "potrs": lambda a, b: 2 * len(a) * b.size,
            "geqrf": _cubic(4 / 3),
        },
    }
    for module, table in routines.items():
        for name, flops in table.items():
            for full in ("s" + name, "d" + name):
                setattr(module, full, _metered(getattr(module, full), flops))
    for name, factor in {
        "solve": 2 / 3,
        "slogdet": 2 / 3,
        "cholesky": 1 / 3,
        "eigh": 9,
    }.items():
        setattr(np.linalg, name, _metered(getattr(np.linalg, name), _cubic(factor)))
    np.vdot = _metered(np.vdot, lambda a, _: 2 * a.size)
    for name, factor in {"dct": 2.5, "idct": 2.5, "fftn": 5, "ifftn": 5}.items():
        flops = lambda a, factor=factor: factor * a.size * np.log2(a.size)  # noqa: E731
        setattr(scipy.fft, name, _metered(getattr(scipy.fft, name), flops))


class _MeterProducts(ast.NodeTransformer):
    def visit_BinOp(self, node):
        self.generic_visit(node)
        if not isinstance(node.op, ast.MatMult):
            return node
        return ast.Call(
            ast.Name("metered_product", ast.Load()), [node.left, node.right], []
        )


def install():
    """Meter every later use of the package."""
    _install_wrappers()
    builtins.metered_product = _metered(lambda a, b: a @ b, _product_flops)
    loader = importlib.machinery.SourceFileLoader
    plain_get_code = loader.get_code

    def get_code(self, name):
        if not name.startswith("sklearn_blocksparse"):
            return plain_get_code(self, name)
        tree = _MeterProducts().visit(ast.parse(self.get_source(name)))
        return compile(ast.fix_missing_locations(tree), self.path, "exec")

    loader.get_code = get_code
