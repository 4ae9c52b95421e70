"""Random vectors with which to probe X."""

import numpy as np


def probe_rng() -> np.random.Generator:
    """Return a generator with a fixed seed, so that a fit is repeatable.

    The seed is one that nobody picks: with 0, a probe would be a row of many an X.
    """
    return np.random.default_rng(0x9E3779B97F4A7C15)
