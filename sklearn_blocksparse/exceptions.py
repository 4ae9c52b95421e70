"""The package's own warnings."""

__all__ = [
    "GridWarning",
    "IllConditionedWarning",
    "MeasurementWarning",
    "PoorFitWarning",
]


class IllConditionedWarning(UserWarning):
    """The columns of X keep an estimator from giving a reliable answer.

    They are so correlated that the fit amplifies the noise, their scales differ too
    much for a penalty, or they separate the classes. The message names a remedy.
    """


class GridWarning(UserWarning):
    """The best alpha is at an end of the grid, so a better one may lie beyond it."""


class MeasurementWarning(UserWarning):
    """The measurements do not determine the signal, or contradict the settings.

    They lack the signal's mean, are not laid out as the operator says, or hold more
    noise than ``sigma`` allows. The message names the cause and its cure.
    """


class PoorFitWarning(UserWarning):
    """The estimator's model does not suit the signal, so its result is unreliable.

    It predicts held-out measurements poorly. The message names a remedy.
    """
