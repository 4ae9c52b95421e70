"""
Multichannel EEG with a shared support
======================================

The four channels of the EEG that matplotlib ships have their energy in the same
frequency bands. With ``shared_support=True``, all four help to find those bands.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

from sklearn_blocksparse import BSBL
from sklearn_blocksparse.metrics import snr
from sklearn_blocksparse.operators import DCTBasis, make_gaussian_matrix

with get_sample_data("eeg.dat") as file:
    eeg = np.frombuffer(file.read()).reshape(800, 4)
Phi, basis = make_gaussian_matrix(320, 800, random_state=0), DCTBasis()

recovered = {}
for name, shared in (("separately", False), ("shared support", True)):
    model = BSBL(groups=10, shared_support=shared, fit_intercept=False)
    model.fit(basis.transform(Phi), Phi @ eeg)
    recovered[name] = basis.inverse_transform(model.coef_).T
    print(f"{name:15} SNR {snr(eeg, recovered[name]):.1f} dB")

figure, axes = plt.subplots(
    4, 2, figsize=(6.5, 4.6), sharex=True, sharey="row", layout="constrained"
)
for column, (name, signals) in zip(axes.T, recovered.items(), strict=True):
    column[0].set_title(f"{name}: {snr(eeg, signals):.1f} dB")
    column[-1].set(xlabel="sample", xlim=(200, 300))
    for channel, ax in enumerate(column):
        ax.plot(eeg[:, channel], color="0.75", lw=3, label="recorded")
        ax.plot(signals[:, channel], lw=1, label="from 40% of the data")
        axes[channel, 0].set_ylabel(f"EEG {channel + 1}")
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)
figure.savefig("eeg_shared_support.png")
