"""The folds of a cross-validated estimator, and the metadata that they may need."""

from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)

from .._typing import Array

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
    if get_config()["enable_metadata_routing"]:
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        split = process_routing(owner, "fit", **weights, **params).splitter.split
    elif params:
        raise ValueError(
            f"{type(owner).__name__}.fit got {sorted(params)}, but metadata routing is "
            f"off. {_TWO_MEANINGS}"
        )
    else:
        split = {}
    wants_groups = get_routing_for_object(cv).consumes("split", ["groups"])
    if wants_groups and split.get("groups") is None:
        raise ValueError(f"cv={cv!r} needs groups of samples. {_TWO_MEANINGS}")
    return dict(split)


def make_splits(
    cv: Any, y: Array, params: dict[str, Any], stratify: bool
) -> list[tuple[Array, Array]]:
    """Return the training and test samples of each fold.

    With ``stratify``, y holds classes in the coding of the logistic losses.
    """
    if stratify:
        y = y.argmax(axis=1) if y.shape[1] > 1 else y[:, 0].astype(int)
    splitter = check_cv(cv, y.real, classifier=stratify)
    splits = list(splitter.split(np.empty((len(y), 0)), y.real, **params))
    if not splits:
        raise ValueError("cv gives no splits; a generator can be used only once.")
    return splits
