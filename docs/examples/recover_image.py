"""
An image from random Fourier measurements
=========================================

There are 5000 real measurements of 16,384 pixels. Neither the sensing operator nor the
wavelet basis is ever stored as a matrix.
"""

import matplotlib.pyplot as plt
import pywt

from sklearn_blocksparse import BlockVAMP, SubspacePursuit, TVBasisPursuit
from sklearn_blocksparse.metrics import snr
from sklearn_blocksparse.operators import SpreadSpectrum, WaveletBasis
from sklearn_blocksparse.structures import WaveletTree

shape = (128, 128)
image = pywt.data.camera().reshape(128, 4, 128, 4).mean(axis=(1, 3)).ravel()
Phi = SpreadSpectrum(2500, shape, random_state=0)
basis = WaveletBasis("sym4", shape=shape)
y = Phi @ image

# %%
# ``BlockVAMP`` learns which wavelet coefficients are large, and has nothing to tune.
# Averaging over shifted copies of the image removes blocky artefacts. ``coef_`` is the
# image.
recovered = {}
for name, n_shifts in (("BlockVAMP, 4 shifts", 4), ("BlockVAMP", 1)):
    model = BlockVAMP(prior="tree", basis=basis, n_shifts=n_shifts, fit_intercept=False)
    recovered[name] = model.fit(Phi, y).coef_

# %%
# ``TVBasisPursuit`` finds the image of least total variation (TV), which is the sum of
# the differences between neighbouring pixels. It has nothing to tune either.
model = TVBasisPursuit(shape=shape, fit_intercept=False)
recovered["least TV"] = model.fit(Phi, y).coef_

# %%
# A pursuit is a greedy search for the coefficients that best explain the data. It is
# told how many to keep, and its ``coef_`` holds wavelet coefficients, not pixels.
model = SubspacePursuit(
    n_nonzero=1000, structure=WaveletTree(shape), fit_intercept=False
)
recovered["tree pursuit"] = basis.inverse_transform(
    model.fit(basis.transform(Phi), y).coef_
)

figure, axes = plt.subplots(2, 2, figsize=(5.4, 5.8), layout="constrained")
for ax, (name, pixels) in zip(axes.flat, recovered.items(), strict=True):
    ax.imshow(pixels.reshape(shape), cmap="gray", vmin=0, vmax=255)
    ax.set_title(f"{name}: {snr(image, pixels):.1f} dB")
    ax.set_axis_off()
figure.savefig("recover_image.png")
