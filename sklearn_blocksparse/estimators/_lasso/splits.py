"""The folds of a cross-validated estimator, and the metadata that they may need."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn import get_config
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)

from ..._inputs import is_operator
from ..._typing import Array
from ..._warnings import warn
from ...solvers.group_lasso.terms.losses import Loss
from .._core.problem import Problem

_TWO_MEANINGS = (
    "The groups parameter of the estimator groups the features, while groups passed "
    "to fit would group the samples for a splitter such as GroupKFold. For that, call "
    "sklearn.set_config(enable_metadata_routing=True) and fit(X, y, groups=...), or "
    "pass cv=list(splitter.split(X, y, groups))."
)


def splitter_router(owner: Any, cv: Any) -> MetadataRouter:
    """Return the router from ``owner.fit`` to the splitter's ``split``."""
    # A generator of splits takes no metadata, and must not be used up here.
    splitter = check_cv(cv if hasattr(cv, "split") else None)
    mapping = MethodMapping().add(caller="fit", callee="split")
    router = MetadataRouter(owner=type(owner).__name__).add_self_request(owner)
    return router.add(splitter=splitter, method_mapping=mapping)


def route_to_splitter(
    owner: Any, cv: Any, sample_weight: Any, params: dict[str, Any]
) -> dict[str, Any]:
    """Return the arguments of ``split``, from those that ``owner.fit`` was given."""
    wants_groups = get_routing_for_object(cv).consumes("split", ["groups"])
    if "offset" in params:
        raise TypeError(
            f"{type(owner).__name__} takes no offset. Subtract it from y, and add it "
            "to the predictions."
        )
    if get_config()["enable_metadata_routing"]:
        is_routed = get_routing_for_object(owner).consumes("fit", ["groups"])
        if params.get("groups") is not None and not (wants_groups or is_routed):
            raise TypeError(f"cv={cv!r} takes no groups of samples. {_TWO_MEANINGS}")
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        split = process_routing(owner, "fit", **weights, **params).splitter.split
    elif params:
        raise ValueError(
            f"{type(owner).__name__}.fit got {sorted(params)}, but metadata routing is "
            f"off. {_TWO_MEANINGS}"
        )
    else:
        split = {}
    if wants_groups and split.get("groups") is None:
        raise ValueError(f"cv={cv!r} needs groups of samples. {_TWO_MEANINGS}")
    return dict(split)


class Fold(NamedTuple):
    """The training and test samples of a fold, and the test samples' weights."""

    train: Array
    test: Array
    test_weights: Array


def make_folds(
    cv: Any, problem: Problem, loss: Loss | None, is_classifier: bool
) -> list[Fold]:
    """Split the samples. A number of folds, or None, shuffles and stratifies them.

    A test sample that its fold cannot predict at any alpha gets no weight. If the
    rest cannot rank the alphas, this warns, and no fold has weight.
    """
    y, weights, folds = problem.y.real, problem.weights, []
    if is_classifier:
        y = y.argmax(axis=1) if y.shape[1] > 1 else y[:, 0].astype(int)
    has_counts = loss is not None and loss.counts_events
    if cv is None or isinstance(cv, Integral):
        strata = [y if is_classifier else y > 0] if is_classifier or has_counts else []
        key = None if loss is None else loss.balancing_key()
        n_folds = check_cv(cv).get_n_splits()
        splits = _deal(n_folds, weights > 0, strata if key is None else [key, y])
    else:
        rows = np.empty((len(y), 0)) if is_operator(problem.X) else problem.X
        splits = list(check_cv(cv).split(rows, y, **problem.split_params))
    if not splits:
        raise ValueError("cv gives no splits; a generator can be used only once.")

    def can_learn_from(samples: Array, their_weights: Array) -> bool:
        present = y[samples][their_weights > 0]
        if is_classifier:
            return len(np.unique(present)) > 1
        return bool(present.any() if has_counts else len(present))

    for train, test in splits:
        test_weights = weights[test] * can_learn_from(train, weights[train])
        if is_classifier:
            is_seen = np.bincount(y[train], weights[train], y.max() + 1) > 0
            test_weights = test_weights * is_seen[y[test]]
        folds.append(Fold(train, test, test_weights))
    scored = np.concatenate([np.arange(len(y))[fold.test] for fold in folds])
    scored_weights = np.concatenate([fold.test_weights for fold in folds])
    if can_learn_from(scored, scored_weights):
        return folds
    if not (has_counts or scored_weights.any()):
        raise ValueError(
            "No fold of cv has test samples that its training samples can predict."
        )
    if can_learn_from(np.arange(len(y)), weights):
        what = "events" if has_counts else "samples of the rarer class"
        warn(
            f"Cross-validation cannot choose alpha, since no fold has {what} among "
            "both its training and its test samples. The largest alpha is used. A "
            f"choice needs two {what} or more, which cv puts in different folds."
        )
    return [fold._replace(test_weights=0 * fold.test_weights) for fold in folds]


def _deal(n_folds: int, is_present: Array, keys: list[Array]) -> list[Any]:
    """Shuffle the rows, sort them by some keys, and deal them to the folds in turn.

    Each fold so gets a like share of every stratum. Absent rows come last.
    """
    if n_folds > len(is_present):
        raise ValueError(
            f"cv asks for n_splits={n_folds}, but n_samples={len(is_present)}."
        )
    ranks = np.zeros(len(is_present))
    # The stream of RandomState is frozen, so the folds outlast upgrades of NumPy.
    ranks[is_present] = np.random.RandomState(0).permutation(is_present.sum())
    turns = np.lexsort((ranks, *keys, ~is_present)).argsort() % n_folds
    return [
        (np.flatnonzero(turns != k), np.flatnonzero(turns == k)) for k in range(n_folds)
    ]


def training_counts(n_samples: int, folds: list[Fold]) -> Array:
    """Return how often each fold trains on each sample."""
    samples = np.arange(n_samples)
    return np.array(
        [np.bincount(samples[f.train], None, n_samples) for f in folds], float
    )


def held_out_weights(problem: Problem, folds: list[Fold]) -> Array:
    """Return each fold's total test weight of each row."""
    n, samples = len(problem.y), np.arange(len(problem.y))
    weights = [np.bincount(samples[fold.test], fold.test_weights, n) for fold in folds]
    return np.repeat(weights, problem.n_parts, axis=1)


@dataclass(frozen=True)
class FoldAverage:
    """Averages (alphas, folds) losses, each of which is a mean over a test fold.

    ``weights`` and ``sizes`` are each fold's share of the test weight and samples.
    """

    weights: Array
    sizes: Array

    @classmethod
    def of(cls, folds: list[Fold]) -> "FoldAverage":
        """Return the average over some folds that have weight."""
        weights = np.array([fold.test_weights.sum() for fold in folds])
        sizes = np.array([np.count_nonzero(fold.test_weights) for fold in folds])
        if len(folds) and np.array_equal(weights, sizes) and np.ptp(sizes) <= 1:
            # Folds that are as equal as can be count alike, as in LassoCV.
            weights = sizes = np.ones(len(folds))
        return cls(weights / weights.sum(), sizes / sizes.sum())

    def mean(self, losses: Array) -> Array:
        """Return each alpha's mean loss over all test samples."""
        return np.sum(losses * self.weights, axis=-1)

    def standard_errors(self, losses: Array) -> Array:
        """Return the standard error of each mean; zero for a single fold.

        A fold's part of the mean follows its weight if weights are frequencies, and its
        size if they are precisions or exposures. The wrong one only adds to the spread.
        """
        parts, mean = losses * self.weights, self.mean(losses)[..., None]
        by_weight, by_size = (
            np.sum((parts - mean * shares) ** 2, axis=-1)
            for shares in (self.weights, self.sizes)
        )
        n_folds = len(self.weights)
        return np.sqrt(np.minimum(by_weight, by_size) * n_folds / max(n_folds - 1, 1))
