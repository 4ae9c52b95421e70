"""
A colour photograph from a quarter of its pixels
================================================

``PatchMixture`` learns what this photograph's patches look like from the pixels that
are left, and fills in the others. The picture is the portrait that matplotlib ships.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

from sklearn_blocksparse import PatchMixture
from sklearn_blocksparse.metrics import snr
from sklearn_blocksparse.operators import Mask
from sklearn_blocksparse.plotting import PatchDisplay

with get_sample_data("grace_hopper.jpg") as file:
    photo = plt.imread(file)[40:360, 100:420] / 255
known = np.random.default_rng(0).random(photo.shape[:2]) < 0.25

model = PatchMixture(n_jobs=-1).fit(Mask(known, n_channels=3), photo[known].ravel())

pictures = {
    "original": photo,
    "a quarter of the pixels": photo * known[:, :, None],
    f"restored: {snr(photo, model.signal_):.1f} dB": model.signal_.clip(0, 1),
}
figure, axes = plt.subplots(1, 3, figsize=(7, 2.7), layout="constrained")
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("restore_photograph.png")

# %%
# The model sorts the patches into kinds. Each column below is one kind, and shows the
# patterns that its patches are mixed from. Most are edges, at several angles.
PatchDisplay.from_estimator(model).figure_.savefig("learned_patches.png")
