"""Exact fits of noiseless signals: found early, or where the iteration misses them."""

import numpy as np

from ..._typing import Array
from ...linalg.rank import IndependentRows
from ..message_passing.denoiser import Denoiser
from ..message_passing.loop import iterate
from ..message_passing.priors import PRIORS
from ..message_passing.stages import general_stage
from ..solution import no_tick
from ..support.exact import exact_fit, leading_groups
from .model import Model

# A small problem keeps this many rows to test the fit, so that none passes by chance.
_MIN_SPARE_ROWS = 8
# Nearly dependent groups can fit y in many ways, so the evidence must choose.
_MIN_PIVOT = 1e-3
# Message passing needs this many rows to learn a prior from.
_MIN_ROWS = 40


def exact_gamma(model: Model, gamma: Array) -> Array | None:
    """Return the variances of an exact fit by the leading groups, if there is one."""
    groups, dictionary = model.groups, model.dictionary
    if groups.overlaps or dictionary.compression is not None:
        return None
    scores = gamma * dictionary.energies
    support = leading_groups(groups, scores, model.n_rows, _MIN_SPARE_ROWS)
    if not len(support):
        return None
    design, targets = dictionary.design, model.all_targets
    coef = exact_fit(design, groups, support, targets, min_pivot=_MIN_PIVOT)
    if coef is None:
        return None
    variances = groups.sum(np.mean(coef**2, axis=1)) / groups.sizes
    return variances * (variances * dictionary.energies > model.noise_floor)


def gamma_by_message_passing(model: Model) -> Array | None:
    """Return :func:`exact_gamma` with the groups ranked by message passing.

    It finds supports of small groups that are too dense for the evidence to single out.
    """
    groups, dictionary, targets = model.groups, model.dictionary, model.all_targets
    if groups.overlaps or not _MIN_ROWS <= model.n_rows < len(groups):
        return None
    design = dictionary.design
    stage = general_stage(design, IndependentRows(design, targets))
    measurements = stage.measurements(targets)
    if not stage.power(measurements).all():
        return None
    denoiser = Denoiser(
        groups,
        PRIORS["independent"],
        (len(groups),),
        n_parts=dictionary.n_parts,
        n_joint_signals=model.n_targets,
        is_shared=True,
        learn_correlation=False,
    )
    (state,) = iterate(
        stage,
        denoiser,
        measurements,
        None,
        stop_jointly=True,
        max_iter=150,
        tol=0.03,
        tick=no_tick,
    )
    mean = state.denoiser(state.best_message).mean.T
    return exact_gamma(model, groups.energies(mean).sum(axis=1) / groups.sizes)
