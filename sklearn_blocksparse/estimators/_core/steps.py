"""Looking inside pipelines and searches."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


def split_steps(estimator: Any) -> tuple[list[Any], Any]:
    """Return the transformers that X passes through, and the estimator that it reaches.

    A fitted search counts as its best estimator.
    """
    transformers: list[Any] = []
    while True:
        if isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif isinstance(estimator, Pipeline):
            *first, estimator = (step for _, step in estimator.steps)
            transformers += [
                step for step in first if step not in (None, "passthrough")
            ]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            return transformers, estimator
