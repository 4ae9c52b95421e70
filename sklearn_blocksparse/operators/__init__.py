"""Sensing matrices and operators, and orthonormal bases."""

from .aperture import CodedAperture
from .bases import DCTBasis, OrthonormalBasis
from .convolution import Convolution
from .fourier import SubsampledFourier
from .framewise import Framewise
from .indexable import IndexableOperator, as_indexable
from .mask import Mask
from .matrices import make_gaussian_matrix, make_sparse_binary_matrix
from .multicoil import MultiCoil
from .nonuniform import NonUniformFourier
from .radon import Radon
from .sensing import SpreadSpectrum, SubsampledDCT
from .wavelets import WaveletBasis

__all__ = [
    "CodedAperture",
    "Convolution",
    "DCTBasis",
    "Framewise",
    "IndexableOperator",
    "Mask",
    "MultiCoil",
    "NonUniformFourier",
    "OrthonormalBasis",
    "Radon",
    "SpreadSpectrum",
    "SubsampledDCT",
    "SubsampledFourier",
    "WaveletBasis",
    "as_indexable",
    "make_gaussian_matrix",
    "make_sparse_binary_matrix",
]
