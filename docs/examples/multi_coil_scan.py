"""
A noisy scan from eight coils
=============================

The scanner measures a third of the lines of k-space, and each coil sees the image
through its own sensitivity map. The slice is the one that matplotlib ships; the coils
and the noise are **simulated**. Here the maps are known;
:doc:`the recipe </scans>` estimates them.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from numpy.fft import fft2, fftshift, ifftshift

from sklearn_blocksparse import ComplexRegressor, PatchMixture
from sklearn_blocksparse.metrics import snr
from sklearn_blocksparse.operators import MultiCoil

with get_sample_data("s1045.ima.gz") as file:
    image = np.frombuffer(file.read(), ">u2").reshape(256, 256)[16:240, 8:200] * 1.0
rng = np.random.default_rng(0)
place = np.add.outer(1j * np.linspace(-1, 1, 224), np.linspace(-1, 1, 192))
maps = 1 / (place - 1.6 * np.exp(2j * np.pi * np.arange(8) / 8)[:, None, None])
maps /= np.linalg.norm(maps, axis=0)
kspace = fftshift(fft2(ifftshift(maps * image, (1, 2)), norm="ortho"), (1, 2))
kspace += 2 * (rng.normal(size=kspace.shape) + 1j * rng.normal(size=kspace.shape))
lines = rng.random(192) < 12 / (abs(np.arange(192) - 96) + 4)
mask = np.tile(lines, (224, 1))

# %%
# ``kspace`` and ``maps`` have the coils first, and the zero frequency in the middle.
Phi, y = MultiCoil(maps, mask), kspace[:, mask].ravel()
recovered = ComplexRegressor(PatchMixture(n_jobs=-1)).fit(Phi, y).signal_

figure, axes = plt.subplots(1, 3, figsize=(7, 3.1), layout="constrained")
axes[0].imshow(mask, cmap="gray")
axes[0].set(title=f"the mask: {mask.mean():.0%}", xticks=[], yticks=[])
pictures = {"zero-filled": (Phi.H @ y).reshape(mask.shape), "PatchMixture": recovered}
for ax, (name, picture) in zip(axes[1:], pictures.items(), strict=True):
    ax.imshow(abs(picture), cmap="gray", vmin=0, vmax=image.max())
    ax.set(title=f"{name}: {snr(image, abs(picture)):.1f} dB", xticks=[], yticks=[])
figure.savefig("multi_coil_scan.png")
