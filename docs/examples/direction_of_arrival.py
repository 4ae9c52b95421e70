"""
Directions of arrival from a complex array
==========================================

Sixteen antennas take eight snapshots of three sources. Every snapshot has the same
active directions, so they are recovered together. Two sources are closer than the
width of the array's beam.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_blocksparse import BSBL, ComplexRegressor

rng = np.random.default_rng(0)
angles = np.arange(-60, 61)
steering = np.exp(1j * np.pi * np.outer(np.arange(16), np.sin(np.radians(angles))))


def complex_normal(*shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


sources = [-25, 10, 14]
snapshots = steering[:, np.isin(angles, sources)] @ complex_normal(3, 8)
snapshots += 0.1 * complex_normal(16, 8)

model = ComplexRegressor(BSBL(shared_support=True, fit_intercept=False))
model.fit(steering, snapshots)
print("true:", sources, "found:", angles[model.active_groups_].tolist())

figure, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
beam = np.linalg.norm(steering.conj().T @ snapshots, axis=1) / 16
ax.plot(angles, beam, color="0.6", label="beamformer")
ax.vlines(angles, 0, np.linalg.norm(model.coef_, axis=0), lw=2, label="BSBL")
ax.plot(sources, np.zeros(3), "k^", label="true")
ax.set(xlabel="angle in degrees", ylabel="amplitude")
ax.legend()
figure.savefig("direction_of_arrival.png")
