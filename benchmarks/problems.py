"""The test problems of the four papers. Each takes a seed and gives (Phi, y, coef)."""

import numpy as np
import pywt
from matplotlib.cbook import get_sample_data

from sklearn_blocksparse.datasets import make_block_sparse, make_clustered_sparse
from sklearn_blocksparse.operators import WaveletBasis, make_gaussian_matrix
from sklearn_blocksparse.structures import WaveletTree


def measure(coef, n_rows, rng, noise_norm=0.0, snr=None):
    """Measure through Gaussian entries of variance 1 / n_rows."""
    Phi = make_gaussian_matrix(n_rows, len(coef), unit_columns=False, random_state=rng)
    y, noise = Phi @ coef, rng.standard_normal(n_rows)
    if snr is not None:
        noise_norm = np.linalg.norm(y) * 10 ** (-snr / 20)
    return Phi, y + noise_norm * noise / np.linalg.norm(noise), coef


def bsbl_phase(seed, n_rows=250, n_blocks=10, correlation=0.95):
    """Zhang and Rao, section V-A."""
    return make_block_sparse(
        n_rows,
        1000,
        groups=25,
        n_nonzero=n_blocks,
        correlation=correlation,
        random_state=seed,
    )


def bsbl_correlated(seed, correlation=0.9):
    """Zhang and Rao, section V-B: blocks of unit norm."""
    Phi, _, coef = make_block_sparse(
        100, 300, groups=4, n_nonzero=20, correlation=correlation, random_state=seed
    )
    norms = np.linalg.norm(coef.reshape(-1, 4), axis=1).repeat(4)
    coef = coef / np.where(norms > 0, norms, 1)
    return Phi, Phi @ coef, coef


def bsbl_noisy(seed, snr=15):
    """Zhang and Rao, section V-C."""
    return make_block_sparse(correlation=(0.8, 1), snr=snr, random_state=seed)


def bsbl_clustered(seed, n_clusters=4):
    """Zhang and Rao, section V-D."""
    return make_clustered_sparse(
        n_clusters=n_clusters, correlation=(0.8, 1), snr=15, random_state=seed
    )


def zap_blocks(seed, n_blocks=4, snr=None):
    """Liu, Jin and Gu, section 4: blocks of signs, and entries of unit variance."""
    rng = np.random.default_rng(seed)
    coef = np.zeros((25, 4))
    coef[rng.choice(25, n_blocks, replace=False)] = rng.choice([-1, 1], (n_blocks, 4))
    Phi, y, coef = measure(coef.ravel(), 40, rng, snr=snr)
    return np.sqrt(40) * Phi, np.sqrt(40) * y, coef


def heavisine(seed):
    """Baraniuk et al., figure 1, in the db4 basis."""
    coef = WaveletBasis().analyse(pywt.data.demo_signal("HeaviSine", 1024))
    return measure(coef, 80, np.random.default_rng(seed))


def piecewise_cubic(seed, ratio=3.0, length=1024, n_nonzero=40, snr=None, exact=True):
    """Baraniuk et al., figures 3 to 5: five cubic pieces, cut to their best tree."""
    rng = np.random.default_rng(seed)
    time = np.arange(length) / length
    piece = np.searchsorted(np.sort(rng.uniform(size=4)), time)
    signal = np.sum(rng.standard_normal((5, 4))[piece] * np.vander(time, 4), axis=1)
    coef = WaveletBasis().analyse(signal)
    coef = WaveletTree().project(coef, n_nonzero) if exact else coef
    return measure(coef, round(ratio * n_nonzero), rng, snr=snr)


def wide_blocks(seed, n_rows=960, decay=1.0):
    """Baraniuk et al., figure 7: 6 blocks of 64, each ``decay`` times the last."""
    rng = np.random.default_rng(seed)
    coef = np.zeros((64, 64))
    amplitudes = decay ** np.arange(6)[:, None]
    coef[rng.choice(64, 6, replace=False)] = amplitudes * rng.standard_normal((6, 64))
    return measure(coef.ravel(), n_rows, rng)


def compressible_blocks(seed):
    """Baraniuk et al., figure 8: block norms that follow a power law."""
    rng = np.random.default_rng(seed)
    norms = rng.permutation(64)[:, None] + 1.0
    return measure((rng.standard_normal((64, 16)) / norms**2).ravel(), 200, rng)


def _scattered(rng, length, values):
    return rng.permutation(np.pad(values, (0, length - len(values))))


def clash_gaussian(seed):
    """Kyrillidis et al., figure 4(a)."""
    rng = np.random.default_rng(seed)
    coef = _scattered(rng, 200, rng.standard_normal(23))
    return measure(coef / np.linalg.norm(coef), 64, rng)


def clash_signs(seed):
    """Kyrillidis et al., figure 4(b)."""
    rng = np.random.default_rng(seed)
    return measure(_scattered(rng, 125, rng.choice([-1.0, 1.0], 25)), 65, rng, 0.1)


def clash_clusters(seed):
    """Kyrillidis et al., figure 4(c), with 5 clusters."""
    rng = np.random.default_rng(seed)
    coef = make_clustered_sparse(1, 500, n_nonzero=50, n_clusters=5, random_state=rng)[
        2
    ]
    return measure(coef / np.linalg.norm(coef), 125, rng, 0.05)


def flat_clusters(seed, jitter=0.1):
    """Kyrillidis et al., figure 4(d), with 5 clusters."""
    rng = np.random.default_rng(seed)
    coef = make_clustered_sparse(
        1, 500, n_nonzero=50, n_clusters=5, correlation=1.0, random_state=rng
    )[2]
    coef *= 1 + jitter * rng.standard_normal(500)
    return measure(coef / np.linalg.norm(coef), 100, rng)


def camera(side):
    """PyWavelets' camera image, reduced by averaging."""
    return pywt.data.camera().reshape(side, -1, side, 512 // side).mean(axis=(1, 3))


def mri():
    """The MRI slice that matplotlib ships."""
    with get_sample_data("s1045.ima.gz") as file:
        return np.frombuffer(file.read(), ">u2").reshape(256, 256).astype(float)


def dense_centre_mask(side, seed=0):
    """About a quarter of the frequencies, with all of the lowest, as in MRI."""
    radius = np.hypot(*np.meshgrid(*2 * [np.fft.fftfreq(side)]))
    return (
        np.random.default_rng(seed).random((side, side)) < (0.14 / (radius + 0.01)) ** 2
    )


def spectral_cube(side, n_bands, seed=0):
    """A simulated scene of discs and boxes, each with a smooth spectrum."""
    rng, bands = np.random.default_rng(seed), np.linspace(0, 1, n_bands)
    cube, places = np.full((side, side, n_bands), 0.1), np.indices((side, side)) / side
    for number in range(8):
        centre, radius = rng.uniform(0.15, 0.85, (2, 1, 1)), rng.uniform(0.1, 0.22)
        inside = (
            np.linalg.norm(places - centre, (2, np.inf)[number % 2], axis=0) < radius
        )
        cube[inside] = 0.2 + np.exp(-(((bands - rng.random()) / 0.7) ** 2))
    return cube
