"""Checks of scalar parameters. Each raises a ValueError that names the parameter."""

from collections.abc import Sequence
from math import isfinite, prod
from numbers import Integral, Real
from typing import Any

import numpy as np


def is_integer(value: Any) -> bool:
    """Whether ``value`` is a Python or NumPy integer, and not a boolean."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def _refuse(name: str, expected: str, value: Any, optional: bool = False) -> None:
    alternative = " or None" if optional else ""
    raise ValueError(f"{name} must be {expected}{alternative}; got {value!r}.")


def check_integer(
    name: str, value: Any, *, minimum: int = 1, optional: bool = False
) -> None:
    """Require an integer of at least ``minimum``."""
    if not (optional and value is None or is_integer(value) and value >= minimum):
        _refuse(name, f"an integer >= {minimum}", value, optional)


def check_count(name: str, value: Any, most: int, limit: str) -> None:
    """Require an integer from 1 to ``most``, which ``limit`` names."""
    check_integer(name, value)
    if value > most:
        _refuse(name, f"at most {limit} ({most})", value)


def check_number(
    name: str,
    value: Any,
    *,
    positive: bool = False,
    below: float = np.inf,
    optional: bool = False,
) -> None:
    """Require a finite number that is >= 0 (> 0 if ``positive``) and < ``below``."""
    if optional and value is None:
        return
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and 0 <= value < below and (value > 0 or not positive)):
        expected = f"a finite number {'>' if positive else '>='} 0"
        expected += f" and < {below}" if isfinite(below) else ""
        _refuse(name, expected, value, optional)


def check_fraction(name: str, value: Any) -> None:
    """Require a number from 0 to 1."""
    if isinstance(value, bool) or not (
        isinstance(value, Real) and 0 <= float(value) <= 1
    ):
        _refuse(name, "a number from 0 to 1", value)


def check_flag(name: str, value: Any) -> None:
    """Require True or False."""
    if not isinstance(value, bool | np.bool_):
        _refuse(name, "True or False", value)


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    """Require one of a few strings."""
    if not (isinstance(value, str) and value in choices):
        _refuse(name, "one of " + ", ".join(map(repr, choices)), value)


def check_shape(shape: Any, n_features: int | None = None) -> tuple[int, ...]:
    """Return the shape of a signal, image or volume; None is ``(n_features,)``."""
    if shape is None and n_features is not None:
        return (n_features,)
    sides = tuple(shape) if np.iterable(shape) else (shape,)
    if len(sides) not in (1, 2, 3) or not all(is_integer(n) and n > 0 for n in sides):
        _refuse("shape", "one to three positive integers", shape)
    if n_features is not None and prod(sides) != n_features:
        raise ValueError(
            f"shape={shape!r} holds {prod(sides)} values, but there are "
            f"{n_features} features."
        )
    return tuple(int(side) for side in sides)


def make_rng(random_state: Any) -> np.random.Generator:
    """Return a generator from a seed, a generator, a RandomState or None."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    if not isinstance(random_state, np.random.Generator | np.random.SeedSequence):
        check_integer("random_state", random_state, minimum=0, optional=True)
    return np.random.default_rng(random_state)
