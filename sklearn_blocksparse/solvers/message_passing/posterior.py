"""The final denoising pass, which decides if a signal is sparse or compressible."""

import numpy as np

from ..._typing import Array
from .denoiser import STRONG, WEAK, Denoiser
from .gaussian import Gaussian

# A signal is not sparse if zeroing the groups that are probably weak adds this fraction
# to the squared error. A higher value gives more exact zeros, a lower one less error.
_MAX_ZEROING_LOSS = 0.145


def final_posterior(
    denoiser: Denoiser, message: Gaussian
) -> tuple[Gaussian, Array, Array]:
    """Denoise once more; for a sparse signal, the weak states count as zero.

    Return the posterior with a variance per feature, the inclusion probabilities in
    the order of the groups' labels, and a mask of the sparse signals.
    """
    # A copy, since these passes must leave the learned prior as it is.
    denoiser = denoiser.select(np.arange(len(message.mean)))
    mixtures, prior = denoiser.mixtures(message), denoiser.prior
    likelihood = denoiser.likelihood(mixtures, prior.price_of_faint)
    responsibilities = prior.posterior(likelihood.copy())
    is_weak = responsibilities[:, STRONG].sum(axis=1) < 0.5
    snr = denoiser.group_snr(denoiser.moments(message, mixtures, responsibilities))
    is_sparse = np.mean(snr * is_weak, axis=1) < _MAX_ZEROING_LOSS
    if is_sparse.any():
        # The zero state takes over the prior weight of the weak ones.
        likelihood[:, WEAK] = likelihood[:, :1]
        merged = prior.posterior(likelihood)
        merged[:, 0] += merged[:, WEAK].sum(axis=1)
        merged[:, WEAK] = 0.0
        responsibilities = np.where(is_sparse[:, None, None], merged, responsibilities)
    inclusion = np.empty((len(responsibilities), denoiser.n_groups))
    inclusion[:, denoiser.order] = responsibilities[:, STRONG].sum(axis=1).clip(max=1.0)
    posterior = denoiser.moments(message, mixtures, responsibilities, per_feature=True)
    return posterior, inclusion, is_sparse
