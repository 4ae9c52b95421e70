"""What a fitted table model says of each variable, and how stable that is."""

from .table import effect_table

__all__ = ["effect_table"]
