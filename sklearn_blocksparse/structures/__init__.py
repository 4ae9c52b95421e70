"""What a signal may look like."""

from .groups import Groups
from .parsing import parse_groups
from .prefix import by_prefix

__all__ = ["Groups", "by_prefix", "parse_groups"]
