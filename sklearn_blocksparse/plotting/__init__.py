"""Displays in scikit-learn's manner. They need matplotlib."""

from .coefficients import CoefficientDisplay, GroupNormDisplay
from .path import RegularizationPathDisplay
from .phase import PhaseTransitionDisplay

__all__ = [
    "CoefficientDisplay",
    "GroupNormDisplay",
    "PhaseTransitionDisplay",
    "RegularizationPathDisplay",
]
