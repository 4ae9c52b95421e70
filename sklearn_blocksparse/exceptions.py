"""The package's own warnings."""

__all__ = ["GridWarning", "IllConditionedWarning"]


class IllConditionedWarning(UserWarning):
    """The columns of X keep an estimator from giving a reliable answer.

    They are too alike for the noise, or their scales differ too much for a penalty.
    The message names a remedy.
    """


class GridWarning(UserWarning):
    """An end of the given grid won, so a better alpha may lie beyond it."""
