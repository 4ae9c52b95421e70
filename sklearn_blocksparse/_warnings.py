"""Warnings that point at the caller's line."""

import os
import sys
import warnings

import joblib
import sklearn

# Pipelines, searches and joblib stand between the caller and our code.
_LIBRARIES = tuple(
    os.path.dirname(path) + os.sep
    for path in (__file__, sklearn.__file__, joblib.__file__)
)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside this package, scikit-learn and joblib."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
