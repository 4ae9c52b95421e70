"""Warnings that point at the caller's line, and that a caller of ours can hold back."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

import joblib
import sklearn

# Pipelines, searches and joblib stand between the caller and our code.
_LIBRARIES = tuple(
    os.path.dirname(path) + os.sep
    for path in (__file__, sklearn.__file__, joblib.__file__)
)

Held: TypeAlias = list[tuple[str, type[Warning]]]
_held: ContextVar[Held | None] = ContextVar("held_warnings", default=None)


@contextmanager
def held_warnings() -> Iterator[Held]:
    """Collect this thread's calls of ``warn``; the process's filters are untouched."""
    held: Held = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside this package, scikit-learn and joblib."""
    held = _held.get()
    if held is not None:
        held.append((message, category))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
