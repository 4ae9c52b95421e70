"""Sensing matrices and operators, and orthonormal bases."""

from .aperture import CodedAperture
from .bases import DCTBasis, OrthonormalBasis
from .fourier import SubsampledFourier
from .indexable import IndexableOperator, as_indexable
from .matrices import make_gaussian_matrix, make_sparse_binary_matrix
from .sensing import SpreadSpectrum, SubsampledDCT
from .wavelets import WaveletBasis

__all__ = [
    "CodedAperture",
    "DCTBasis",
    "IndexableOperator",
    "OrthonormalBasis",
    "SpreadSpectrum",
    "SubsampledDCT",
    "SubsampledFourier",
    "WaveletBasis",
    "as_indexable",
    "make_gaussian_matrix",
    "make_sparse_binary_matrix",
]
