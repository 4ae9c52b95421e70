"""The last look at a belief: is the signal sparse, and how sure is each part of it?"""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .belief import Belief
from .denoiser import CLEAR, FAINT, Denoiser

# A signal is not sparse if zeroing its doubtful groups adds this share to the error.
_COSTLY = 0.145
# A group stands out if zero is this much less likely than its best state.
_UNLIKELY = 1e-3
# Their tail is heavy if the strongest has this many times the energy of the median one,
# and this share of them is on the three lowest clear rungs.
_PEAK, _LOW_SHARE = 50.0, 0.25


class Report(NamedTuple):
    """The posterior of a batch of signals."""

    posterior: Belief  # with a variance for each feature
    inclusion: Array  # (signals or 1, groups), in the order of the groups' labels
    is_sparse: Array


def report(denoiser: Denoiser, belief: Belief) -> Report:
    """Denoise once more, without faint states for a signal that can do without them."""
    # A copy, since these passes must leave the learned prior as it is.
    denoiser = denoiser.take(np.arange(len(belief.mean)))
    buckets, prior = denoiser.prepare(belief), denoiser.prior
    likelihood = denoiser.likelihood(buckets, prior.price_of_faint)
    is_sparse = ~_has_heavy_tail(likelihood, denoiser.energies(belief))
    chances = prior.posterior(likelihood.copy())
    is_doubtful = chances[:, CLEAR].sum(axis=1) < 0.5
    kept = denoiser.energies(denoiser.moments(belief, buckets, chances))
    is_sparse &= np.mean(kept * is_doubtful, axis=1) < _COSTLY
    if is_sparse.any():
        # Faint states now stand for zero, and bring their prior weight to it.
        likelihood[:, FAINT] = likelihood[:, :1]
        sharper = prior.posterior(likelihood)
        sharper[:, 0] += sharper[:, FAINT].sum(axis=1)
        sharper[:, FAINT] = 0.0
        chances = np.where(is_sparse[:, None, None], sharper, chances)
    inclusion = np.empty((len(chances), denoiser.n_groups))
    inclusion[:, denoiser.order] = np.minimum(chances[:, CLEAR].sum(axis=1), 1.0)
    return Report(
        denoiser.moments(belief, buckets, chances, each=True), inclusion, is_sparse
    )


def _has_heavy_tail(likelihood: Array, energies: Array) -> Array:
    """Whether the groups that stand out run from far above down into the noise."""
    stands_out = likelihood[:, 0] < _UNLIKELY
    count = np.count_nonzero(stands_out, axis=1)
    is_low = stands_out & (likelihood[:, : CLEAR.start + 3] == 1).any(axis=1)
    is_dwarfed = stands_out & (_PEAK * energies < energies.max(axis=1, keepdims=True))
    n_low, n_dwarfed = (np.count_nonzero(mask, axis=1) for mask in (is_low, is_dwarfed))
    return (n_low > np.maximum(_LOW_SHARE * count, 1)) & (2 * n_dwarfed > count)
