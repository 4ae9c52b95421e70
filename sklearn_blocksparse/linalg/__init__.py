"""One interface over dense, sparse and matrix-free X, and the solves built on it."""

from .centring import Centring
from .design import Design
from .kinds import DenseDesign, OperatorDesign, SparseDesign, as_design
from .least_squares import PseudoInverse, least_squares

__all__ = [
    "Centring",
    "DenseDesign",
    "Design",
    "OperatorDesign",
    "PseudoInverse",
    "SparseDesign",
    "as_design",
    "least_squares",
]
