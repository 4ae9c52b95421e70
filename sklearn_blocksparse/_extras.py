"""Lazy imports of the optional dependencies."""

from importlib import import_module
from typing import Any

_EXTRA_AND_DISTRIBUTION = {
    "finufft": ("mri", "finufft"),
    "matplotlib": ("plot", "matplotlib"),
    "pandas": ("tables", "pandas"),
    "pywt": ("wavelets", "PyWavelets"),
    "tqdm": ("progress", "tqdm"),
}


def import_extra(module: str) -> Any:
    """Import an optional module, or say how to install it."""
    extra, distribution = _EXTRA_AND_DISTRIBUTION[module.partition(".")[0]]
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This feature needs {distribution}, from the '{extra}' extra. Run "
            f'`pip install {distribution}`, or `pip install ".[{extra}]"` in a '
            "clone of the project."
        ) from error
