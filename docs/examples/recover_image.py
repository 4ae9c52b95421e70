"""
Recover an image from a third of its samples
============================================

The sensing operator and the basis are never formed as matrices.
"""

import matplotlib.pyplot as plt
import pywt

from sklearn_blocksparse import BlockVAMP, SubspacePursuit, TVBasisPursuit
from sklearn_blocksparse.metrics import snr
from sklearn_blocksparse.operators import SpreadSpectrum, WaveletBasis
from sklearn_blocksparse.structures import WaveletTree

shape = (128, 128)
image = pywt.data.camera().reshape(128, 4, 128, 4).mean(axis=(1, 3)).ravel()
Phi, basis = (
    SpreadSpectrum(2500, shape, random_state=0),
    WaveletBasis("sym4", shape=shape),
)
y = Phi @ image

# %%
# Message passing learns a wavelet tree from the measurements, and has nothing to tune.
# Averaging over shifts removes the artefacts of the basis. ``coef_`` is the image.
recovered = {}
for name, n_shifts in (("BlockVAMP, 4 shifts", 4), ("BlockVAMP", 1)):
    model = BlockVAMP(prior="tree", basis=basis, n_shifts=n_shifts, fit_intercept=False)
    recovered[name] = model.fit(Phi, y).coef_

# %%
# Least total variation needs no parameter either.
model = TVBasisPursuit(shape=shape, fit_intercept=False)
recovered["least TV"] = model.fit(Phi, y).coef_

# %%
# A pursuit is told how many wavelet coefficients to keep, and ``coef_`` holds those.
model = SubspacePursuit(
    n_nonzero=1000, structure=WaveletTree(shape), fit_intercept=False
)
recovered["tree pursuit"] = basis.inverse_transform(
    model.fit(basis.transform(Phi), y).coef_
)

figure, axes = plt.subplots(2, 2, figsize=(7, 7.4), layout="constrained")
for ax, (name, pixels) in zip(axes.flat, recovered.items(), strict=True):
    ax.imshow(pixels.reshape(shape), cmap="gray", vmin=0, vmax=255)
    ax.set_title(f"{name}: {snr(image, pixels):.1f} dB")
    ax.set_axis_off()
figure.savefig("recover_image.png")
