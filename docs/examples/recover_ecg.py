"""
Recover an ECG from half its samples
====================================

A sensor adds up random subsets of 12 samples, and sends half as many numbers as it
read. An ECG is not sparse, but its large wavelet coefficients form a tree, and its
energy in the cosine basis comes in blocks.
"""

import warnings
from time import perf_counter

import matplotlib.pyplot as plt
import numpy as np
import pywt
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV

from sklearn_blocksparse import BSBL, BlockVAMP
from sklearn_blocksparse.metrics import nmse
from sklearn_blocksparse.operators import (
    DCTBasis,
    WaveletBasis,
    make_sparse_binary_matrix,
)

ecg = pywt.data.ecg().astype(float)
Phi = make_sparse_binary_matrix(256, 512, random_state=0)
measurements = Phi @ ecg.reshape(-1, 512).T


def with_wavelet_tree():
    model = BlockVAMP(
        prior="tree", basis=WaveletBasis("sym6"), shared_prior=True, fit_intercept=False
    )
    return model.fit(Phi, measurements).coef_


def in_cosine_basis(model):
    basis = DCTBasis()
    A = basis.transform(Phi)
    return basis.inverse_transform([model.fit(A, y).coef_ for y in measurements.T])


# The lasso's smallest alphas do not converge; its search passes over them.
warnings.filterwarnings("ignore", category=ConvergenceWarning, module="sklearn.linear")
methods = {
    "BlockVAMP": with_wavelet_tree,
    "BSBL": lambda: in_cosine_basis(BSBL(groups=32, fit_intercept=False)),
    # The default grid of alphas stops too early for this signal.
    "LassoCV": lambda: in_cosine_basis(LassoCV(eps=1e-5, fit_intercept=False)),
}

figure, axes = plt.subplots(
    3, figsize=(9, 6), sharex=True, sharey=True, layout="constrained"
)
for ax, (name, recover) in zip(axes, methods.items(), strict=True):
    start = perf_counter()
    recovered = recover().ravel()
    seconds, error = perf_counter() - start, 10 * np.log10(nmse(ecg, recovered))
    print(f"{name:9} error (NMSE) {error:6.1f} dB   time {seconds:.2f} s")
    ax.plot(ecg, color="0.75", lw=3, label="recorded")
    ax.plot(recovered, lw=1, label="recovered")
    ax.set(title=f"{name}: error {error:.1f} dB", ylabel="amplitude")
axes[0].legend(loc="upper right")
axes[-1].set(xlabel="sample", xlim=(0, len(ecg)))
figure.savefig("recover_ecg.png", dpi=90)
print("Saved recover_ecg.png")
