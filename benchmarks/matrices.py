"""Matrices that users bring, each with a planted signal. The tests use them too."""

from dataclasses import dataclass, replace

import numpy as np

N_ROWS, N_GROUPS, SIZE, NOISE = 80, 40, 4, 0.1


@dataclass
class Planted:
    """A problem, and the matrix ``test`` through which an error is measured."""

    X: np.ndarray
    y: np.ndarray
    coef: np.ndarray
    sizes: list
    test: np.ndarray

    @property
    def groups(self):
        """The ``groups`` parameter."""
        return np.arange(len(self.sizes)).repeat(self.sizes)

    @property
    def count(self):
        """The number of active groups."""
        return len(set(self.groups[self.coef != 0]))

    @property
    def sigma(self):
        """The norm of the noise."""
        return np.linalg.norm(self.y - self.X @ self.coef)

    def error(self, coef):
        """The squared error of some coefficients, relative to the signal."""
        return np.sum((self.test @ (coef - self.coef)) ** 2) / np.sum(
            (self.test @ self.coef) ** 2
        )


def _plant(rng, rows, sizes=None, active=None, n_rows=N_ROWS):
    """Measure three groups through the first rows, and keep the others for testing."""
    sizes = sizes or [SIZE] * (rows.shape[1] // SIZE)
    active = rng.choice(len(sizes), 3, replace=False) if active is None else active
    is_active = np.isin(np.arange(len(sizes)), active).repeat(sizes)
    coef = (
        is_active * rng.choice([-1, 1], sum(sizes)) * rng.uniform(0.5, 1.5, sum(sizes))
    )
    X, test = rows[:n_rows], rows[n_rows:]
    return Planted(X, X @ coef + NOISE * rng.standard_normal(n_rows), coef, sizes, test)


def _normal(rng, n_columns=N_GROUPS * SIZE, n_rows=N_ROWS):
    return rng.standard_normal((n_rows + 300, n_columns))


def _mix_rows(problem, mixing):
    return replace(problem, X=mixing @ problem.X, y=mixing @ problem.y)


def _rescale(problem, scales):
    X, test = problem.X * scales, problem.test * scales
    return replace(problem, X=X, test=test, coef=problem.coef / scales)


def gaussian(rng):
    return _plant(rng, _normal(rng))


def bootstrap(rng):
    problem = _plant(rng, _normal(rng, n_rows=120), n_rows=120)
    return _mix_rows(problem, np.eye(120)[rng.integers(120, size=120)])


def tall_bootstrap(rng):
    problem = _plant(rng, _normal(rng, 60, 200), n_rows=200)
    return _mix_rows(problem, np.eye(200)[rng.integers(200, size=200)])


def repeated_rows(rng):
    return _mix_rows(gaussian(rng), np.eye(N_ROWS)[np.r_[:N_ROWS, :5]])


def projected_sensors(rng):
    """120 sensors, projected to rank 80."""
    return _mix_rows(gaussian(rng), np.linalg.qr(rng.standard_normal((120, N_ROWS)))[0])


def tall_projected_sensors(rng):
    """More sensors than unknowns, but a rank that is lower than either."""
    return _mix_rows(gaussian(rng), np.linalg.qr(rng.standard_normal((200, N_ROWS)))[0])


def one_large_column(rng):
    problem = gaussian(rng)
    scales = np.ones(len(problem.coef))
    scales[np.flatnonzero(problem.coef)[0]] = 1e6
    return _rescale(problem, scales)


def units_across_groups(rng):
    return _rescale(gaussian(rng), (10 ** rng.uniform(-6, 6, N_GROUPS)).repeat(SIZE))


def units_inside_groups(rng):
    return _rescale(gaussian(rng), 10 ** rng.uniform(-6, 6, N_GROUPS * SIZE))


def mild_units(rng):
    return _rescale(gaussian(rng), rng.uniform(0.3, 3, N_GROUPS * SIZE))


def blur(rng):
    """Six spikes, well apart, under a Gaussian blur of 2.5 samples."""
    at, coef = np.arange(150), np.zeros(150)
    X = np.exp(-0.5 * ((at[:, None] - at) / 2.5) ** 2)
    coef[np.arange(12, 150, 25) + rng.integers(-4, 5, 6)] = rng.uniform(1, 3, 6)
    y = X @ coef + 0.01 * rng.standard_normal(150)
    return Planted(X, y, coef, [1] * 150, np.eye(150))


def fine_grid(rng):
    """Three tones, on a frequency grid eight times finer than 60 samples resolve."""
    phases = np.outer(np.arange(60), np.linspace(0.3, 2.8, 192))
    X = np.stack([np.cos(phases), np.sin(phases)], axis=2).reshape(60, -1)
    active = np.array([30, 95, 160]) + rng.integers(-15, 16, 3)
    return _plant(rng, np.vstack([X, X]), [2] * 192, active, 60)


def near_duplicates(rng):
    """Every column has a copy that went through float32."""
    rows = _normal(rng, 80)
    return _plant(
        rng, np.c_[rows, rows.astype(np.float32)], active=rng.choice(20, 3, False)
    )


def _correlated(X, rho):
    """Make each column of white noise correlate with the one before it, in place."""
    for j in range(1, X.shape[1]):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return X


def correlated_neighbours(rng):
    return _plant(rng, _correlated(_normal(rng), 0.9))


def binary_mask(rng):
    return _plant(rng, 1.0 * (_normal(rng) > 0))


def common_factor(rng):
    return _plant(rng, 0.4 * _normal(rng) + _normal(rng, 1))


def large_irrelevant_group(rng):
    return _plant(rng, _normal(rng, 126), [66] + [3] * 20, 1 + rng.choice(20, 3, False))


def many_level_category(rng):
    """An irrelevant category of 40 levels, and a real one of 4, beside other groups."""
    levels = [np.eye(k)[rng.permutation(420) % k] for k in (40, 4)]
    rows = np.hstack([*levels, _normal(rng, 30, 120)])
    active = [1, *(2 + rng.choice(10, 2, False))]
    return _plant(rng, rows, [40, 4] + [3] * 10, active, 120)


KINDS = {
    kind.__name__.replace("_", " "): kind
    for kind in (
        gaussian,
        bootstrap,
        tall_bootstrap,
        repeated_rows,
        projected_sensors,
        tall_projected_sensors,
        one_large_column,
        units_across_groups,
        units_inside_groups,
        mild_units,
        blur,
        fine_grid,
        near_duplicates,
        correlated_neighbours,
        binary_mask,
        common_factor,
        large_irrelevant_group,
        many_level_category,
    )
}


def planted(kind, seed):
    """Draw a problem of a named kind."""
    return KINDS[kind](np.random.default_rng(seed))


def correlated_table(seed, shape=(120, 400), rho=0.95, count=12):
    """Return X, y and the coefficients; neighbouring columns correlate at ``rho``."""
    rng = np.random.default_rng(seed)
    X, w = _correlated(rng.standard_normal(shape), rho), np.zeros(shape[1])
    w[rng.choice(shape[1], count, replace=False)] = rng.standard_normal(count)
    return X, X @ w + 0.1 * np.std(X @ w) * rng.standard_normal(shape[0]), w
