"""
How many measurements do I need?
================================

Simulate signals like yours, and read the answer off the map. Here they have 256
values, in blocks of 8. ``BSBL`` is Bayesian: it estimates a variance for each block.
``SubspacePursuit`` is a greedy search for the blocks that best explain the data.
"""

from functools import partial

import matplotlib.pyplot as plt

from sklearn_blocksparse import BSBL, SubspacePursuit
from sklearn_blocksparse.datasets import make_block_sparse
from sklearn_blocksparse.evaluation import phase_transition
from sklearn_blocksparse.plotting import PhaseTransitionDisplay

models = {
    "BSBL": BSBL(groups=8, fit_intercept=False),
    "SubspacePursuit": SubspacePursuit(groups=8, fit_intercept=False),
}
figure, axes = plt.subplots(1, 2, figsize=(7, 4), layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    result = phase_transition(
        model,
        n_measurements=range(16, 145, 16),
        n_nonzero=[2, 4, 6, 8],
        n_features=256,
        make_problem=partial(make_block_sparse, groups=8, correlation=0.9),
        random_state=0,
    )
    print(f"{name}: {result.measurements_needed(0.95)} for {result.n_nonzero} blocks")
    PhaseTransitionDisplay(result).plot(ax, colorbar=ax is axes[-1])
    ax.set_title(name)
figure.savefig("how_many_measurements.png")
