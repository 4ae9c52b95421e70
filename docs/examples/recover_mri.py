"""
MRI by total variation or wavelets
==================================

A scanner measures a fifth of the spatial frequencies, most of them low. The image is
the slice that matplotlib ships. A basis pursuit finds the simplest image that fits the
measurements: the one with the least sum of differences between neighbouring pixels
(total variation), or the least sum of wavelet magnitudes.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

from sklearn_blocksparse import GroupBasisPursuit, TVBasisPursuit
from sklearn_blocksparse.metrics import snr
from sklearn_blocksparse.operators import SubsampledFourier, WaveletBasis

with get_sample_data("s1045.ima.gz") as file:
    image = np.frombuffer(file.read(), ">u2").reshape(256, 256).astype(float)
radius = np.hypot(*np.meshgrid(np.fft.fftfreq(256), np.fft.fftfreq(256)))
mask = np.random.default_rng(0).random(image.shape) < (0.14 / (radius + 0.01)) ** 2
samples = np.fft.fft2(image, norm="ortho")[mask]

# %%
# The image is real, so the real and imaginary parts are measurements of their own.
Phi, y = SubsampledFourier(mask, real=True), np.r_[samples.real, samples.imag]
variation = TVBasisPursuit(shape=image.shape, fit_intercept=False).fit(Phi, y)

basis = WaveletBasis("sym4", shape=image.shape)
wavelets = GroupBasisPursuit(fit_intercept=False).fit(basis.transform(Phi), y)

recovered = {
    "zeros for the rest": Phi.T @ y,
    "wavelets": basis.inverse_transform(wavelets.coef_),
    "total variation": variation.coef_,
}
figure, axes = plt.subplots(2, 2, figsize=(5.4, 5.8), layout="constrained")
axes[0, 0].imshow(np.fft.fftshift(mask), cmap="gray")
axes[0, 0].set(title=f"the mask: {mask.mean():.0%}", xticks=[], yticks=[])
for ax, (name, pixels) in zip(axes.flat[1:], recovered.items(), strict=True):
    ax.imshow(pixels.reshape(image.shape), cmap="gray", vmin=0, vmax=image.max())
    ax.set(title=f"{name}: {snr(image.ravel(), pixels):.1f} dB", xticks=[], yticks=[])
figure.savefig("recover_mri.png")
