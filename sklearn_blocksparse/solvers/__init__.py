"""The iterations: functions on clean arrays that return a :class:`Solution`."""

from .solution import Solution, Tick, no_tick

__all__ = ["Solution", "Tick", "no_tick"]
