"""Fitting a signal's coefficients in a basis, while ``coef_`` is the signal itself."""

from typing import Any

import numpy as np

from ..._typing import Array
from ...linalg import DenseDesign, Design, OperatorDesign
from ...linalg.derived import Composition, on_each_part
from ...operators import OrthonormalBasis
from ...solvers import Solution
from .problem import Problem, active_groups


def check_basis(basis: Any) -> None:
    """Require one of our bases, or None."""
    if not (basis is None or isinstance(basis, OrthonormalBasis)):
        raise ValueError(
            f"basis must be a DCTBasis, a WaveletBasis or None; got {basis!r}."
        )


def synthesis(basis: OrthonormalBasis, problem: Problem) -> Design:
    """Return the map from coefficients to the signal."""
    return on_each_part(
        OperatorDesign(basis.operator(problem.n_features)), problem.n_parts
    )


def in_basis(
    basis: OrthonormalBasis | None, problem: Problem, design: Design
) -> Design:
    """Return ``design @ Psi``."""
    if basis is None:
        return design
    if isinstance(design, DenseDesign) and problem.n_parts == 1:
        return DenseDesign(basis.analyse(design.array))
    return Composition(design, synthesis(basis, problem))


def to_signals(
    basis: OrthonormalBasis | None, problem: Problem, solutions: list[Solution]
) -> Array:
    """Turn each solution into its signal, and return the coefficients, one per row."""
    coef = np.hstack([solution.coef for solution in solutions])
    if basis is not None:
        signals = np.hsplit(synthesis(basis, problem).dot(coef), len(solutions))
        for solution, signal in zip(solutions, signals, strict=True):
            solution.active = active_groups(solution, problem.groups)
            solution.coef = signal
    return coef.T
