"""Exact fits of noiseless signals: found early, or where the iteration misses them."""

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import cholesky_if_safe, cholesky_solve
from ...linalg.precision import DOUBLE
from ...linalg.rank import IndependentRows
from ..message_passing.denoiser import Denoiser
from ..message_passing.loop import iterate
from ..message_passing.priors import PRIORS
from ..message_passing.stages import general_stage
from ..solution import no_tick
from .model import Model

# The share of the rows that the groups may fill. The others test the fit.
_ROOM, _LEAST_SPARE = 0.75, 8
_SAFE_PIVOT = 1e-3
# Message passing needs this many rows to learn a prior from, and gets so many steps.
_LEAST_ROWS, _MOST_STEPS = 40, 150


def exact_gamma(model: Model, gamma: Array) -> Array | None:
    """Return the variances of an exact fit by the leading groups, if there is one."""
    groups, dictionary = model.groups, model.dictionary
    if groups.overlaps or dictionary.compression is not None:
        return None
    ranked = np.argsort(-gamma * dictionary.energies)[: np.count_nonzero(gamma)]
    room = min(_ROOM * model.n_rows, model.n_rows - _LEAST_SPARE)
    leading = ranked[groups.sizes[ranked].cumsum() <= room]
    if not len(leading):
        return None
    part = dictionary.design.restrict(groups.columns(leading))
    targets = model.all_targets
    factor = cholesky_if_safe(part.gram(), _SAFE_PIVOT)
    if factor is None:
        return None
    coef = cholesky_solve(factor, part.tdot(targets))
    if np.linalg.norm(targets - part.dot(coef)) > DOUBLE.faint * np.linalg.norm(
        targets
    ):
        return None
    variances = np.zeros(len(groups))
    variances[leading] = (
        groups.subset(leading).sum_latent(np.mean(coef**2, axis=1))
        / groups.sizes[leading]
    )
    return variances * (variances * dictionary.energies > model.noise_floor)


def gamma_by_message_passing(model: Model) -> Array | None:
    """The same, with the groups ranked by message passing.

    It finds supports of small groups that are too dense for the evidence to single out.
    """
    groups, dictionary, targets = model.groups, model.dictionary, model.all_targets
    if groups.overlaps or not _LEAST_ROWS <= model.n_rows < len(groups):
        return None
    stage = general_stage(
        dictionary.design, IndependentRows(dictionary.design, targets)
    )
    measurements = stage.measurements(targets)
    if not stage.power(measurements).all():
        return None
    denoiser = Denoiser(
        groups,
        PRIORS["independent"],
        (len(groups),),
        n_parts=dictionary.n_parts,
        n_together=model.n_targets,
        is_shared=True,
        learn_correlation=False,
    )
    (ending,) = iterate(
        stage,
        denoiser,
        measurements,
        None,
        together=True,
        max_iter=_MOST_STEPS,
        tol=0.03,
        tick=no_tick,
    )
    mean = ending.denoiser(ending.belief).mean.T
    return exact_gamma(model, groups.energies(mean).sum(axis=1) / groups.sizes)
