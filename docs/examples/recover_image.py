"""
Recover an image with a wavelet tree and with total variation
=============================================================

The sensing operator and the basis are never formed as matrices.
"""

import matplotlib.pyplot as plt
import pywt

from sklearn_blocksparse import NormedPursuit, SubspacePursuit, TVBasisPursuit
from sklearn_blocksparse.metrics import snr
from sklearn_blocksparse.operators import SpreadSpectrum, WaveletBasis
from sklearn_blocksparse.structures import TVBall, WaveletTree

shape = (128, 128)
image = pywt.data.camera().reshape(128, 4, 128, 4).mean(axis=(1, 3)).ravel()
Phi, basis = SpreadSpectrum(2500, shape, random_state=0), WaveletBasis(shape=shape)
y = Phi @ image

# %%
# With sparsity alone, ``coef_`` holds wavelet coefficients.
recovered = {}
for name, structure in (("plain sparsity", None), ("wavelet tree", WaveletTree(shape))):
    model = SubspacePursuit(n_nonzero=1000, structure=structure, fit_intercept=False)
    recovered[name] = basis.inverse_transform(model.fit(basis.transform(Phi), y).coef_)

# %%
# With total variation, ``coef_`` is the image. Basis pursuit needs no parameter,
# and its result suggests a bound for the normed pursuit.
recovered["least TV"] = (
    TVBasisPursuit(shape=shape, fit_intercept=False).fit(Phi, y).coef_
)
lam = TVBall(1.0, shape).norm(recovered["least TV"])
model = NormedPursuit(
    n_nonzero=2500, norm="tv", lam=lam, basis=basis, fit_intercept=False
)
recovered["TV pursuit"] = model.fit(Phi, y).coef_

figure, axes = plt.subplots(1, 5, figsize=(13, 3), layout="constrained")
for ax, (name, pixels) in zip(
    axes, {"original": image, **recovered}.items(), strict=True
):
    ax.imshow(pixels.reshape(shape), cmap="gray", vmin=0, vmax=255)
    ax.set_title(name if pixels is image else f"{name}, {snr(image, pixels):.1f} dB")
    ax.set_axis_off()
figure.savefig("recover_image.png")
