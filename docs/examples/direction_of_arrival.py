"""
Directions of arrival between grid points
=========================================

Real sources do not lie on the grid of angles that a model considers. Here sixteen
antennas see three that do not. Each is then shared among the nearest angles, and the
peaks of the amplitudes give the directions.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import find_peaks

from sklearn_blocksparse import BSBL, ComplexRegressor

rng = np.random.default_rng(0)
angles = np.arange(-60, 61)


def steering(degrees):
    """Return what the antennas read from each direction, as columns."""
    return np.exp(1j * np.pi * np.outer(np.arange(16), np.sin(np.radians(degrees))))


def complex_normal(*shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


sources = [-25.4, 9.7, 14.5]
snapshots = steering(sources) @ complex_normal(3, 8)
snapshots += 0.1 * complex_normal(16, 8)

model = ComplexRegressor(BSBL(shared_support=True, fit_intercept=False))
model.fit(steering(angles), snapshots)
amplitudes = np.linalg.norm(model.coef_, axis=0)
peaks, _ = find_peaks(amplitudes, height=0.2 * amplitudes.max())
print("true:", sources, "found:", angles[peaks].tolist())

figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
beam = np.linalg.norm(steering(angles).conj().T @ snapshots, axis=1) / 16
ax.plot(angles, beam, color="0.6", label="beamformer")
ax.vlines(angles, 0, amplitudes, lw=2, label="BSBL")
ax.plot(sources, np.zeros(3), "k^", label="true")
ax.set(xlabel="angle in degrees", ylabel="amplitude", xlim=(-40, 30))
ax.legend()
figure.savefig("direction_of_arrival.png")
