"""
Recover an ECG from half as many sums
=====================================

A sensor adds up random subsets of its samples, and sends half as many numbers as it
read. Three estimators recover the ECG, each from a different assumption.
``PatchMixture`` learns the few shapes that its short stretches take. ``BlockVAMP``
expects its large wavelet coefficients to form a tree. ``BSBL`` expects its energy to
lie in a few bands of frequencies. Last, ``FrameDecoder`` learns from the sums of the
first two beats, and decodes the third live, one short frame at a time.
"""

from time import perf_counter

import matplotlib.pyplot as plt
import numpy as np
import pywt

from sklearn_blocksparse import BSBL, BlockVAMP, FrameDecoder, PatchMixture
from sklearn_blocksparse.metrics import nmse
from sklearn_blocksparse.operators import (
    DCTBasis,
    Framewise,
    WaveletBasis,
    make_sparse_binary_matrix,
)

ecg = pywt.data.ecg().astype(float)
Phi = make_sparse_binary_matrix(256, 512, random_state=0)
sensor = Framewise(Phi, len(ecg))
measurements = sensor @ ecg
by_frame = measurements.reshape(-1, 256).T


def with_learned_patches():
    return PatchMixture().fit(sensor, measurements).signal_


def with_wavelet_tree():
    model = BlockVAMP(
        prior="tree", basis=WaveletBasis("sym6"), shared_prior=True, fit_intercept=False
    )
    return model.fit(Phi, by_frame).coef_


def with_cosine_blocks():
    basis, model = DCTBasis(), BSBL(groups=32, fit_intercept=False)
    return basis.inverse_transform(model.fit(basis.transform(Phi), by_frame).coef_)


methods = {
    "PatchMixture": with_learned_patches,
    "BlockVAMP": with_wavelet_tree,
    "BSBL": with_cosine_blocks,
}

figure, axes = plt.subplots(
    4, figsize=(7, 6.2), sharex=True, sharey=True, layout="constrained"
)


def report(ax, name, recovered, timing):
    """Print and draw a recovery of the last samples, or of all."""
    samples = np.arange(len(ecg))[-len(recovered) :]
    error = 10 * np.log10(nmse(ecg[samples], recovered))
    print(f"{name:12} error (NMSE) {error:6.1f} dB   time {timing}")
    ax.plot(ecg, color="0.75", lw=3, label="recorded")
    ax.plot(samples, recovered, lw=1, label="recovered")
    ax.set(title=f"{name}: error {error:.1f} dB", ylabel="amplitude")


for ax, (name, recover) in zip(axes, methods.items(), strict=False):
    start = perf_counter()
    recovered = recover().ravel()
    report(ax, name, recovered, f"{perf_counter() - start:.2f} s")

short_Phi = make_sparse_binary_matrix(32, 64, random_state=0)
sums = ecg.reshape(-1, 64) @ short_Phi.T
decoder = FrameDecoder(short_Phi).fit(sums[:10])
start = perf_counter()
frames = [decoder.transform([row])[0] for row in sums[10:]]
milliseconds = 1000 * (perf_counter() - start) / len(frames)
report(
    axes[-1], "FrameDecoder", np.ravel(frames), f"{milliseconds:.1f} ms for a new frame"
)

axes[0].legend(loc="upper right", ncols=2)
axes[-1].set(xlabel="sample", xlim=(0, len(ecg)))
figure.savefig("recover_ecg.png", dpi=110)
print("Saved recover_ecg.png")
