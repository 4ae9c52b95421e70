"""Displays in scikit-learn's manner. They need matplotlib."""

from .coefficients import CoefficientDisplay, GroupNormDisplay
from .effects import EffectDisplay
from .patches import PatchDisplay
from .path import RegularizationPathDisplay
from .phase import PhaseTransitionDisplay

__all__ = [
    "CoefficientDisplay",
    "EffectDisplay",
    "GroupNormDisplay",
    "PatchDisplay",
    "PhaseTransitionDisplay",
    "RegularizationPathDisplay",
]
