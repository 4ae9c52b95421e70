"""The objectives of the group lassos, written out for cvxpy."""

import warnings

import cvxpy as cp
import numpy as np
from scipy.special import xlogy

import sklearn_blocksparse as sb

AT_ONE_ALPHA = {
    "squared": sb.GroupLasso,
    "binary": sb.LogisticGroupLasso,
    "multinomial": sb.LogisticGroupLasso,
    "poisson": sb.PoissonGroupLasso,
}
CROSS_VALIDATED = {
    loss: getattr(sb, f"{cls.__name__}CV") for loss, cls in AT_ONE_ALPHA.items()
}
LOSSES = list(AT_ONE_ALPHA)


def respond(loss, signal, seed=0):
    """Draw targets of a kind around a signal."""
    rng, z = np.random.default_rng(seed), (signal - signal.mean()) / signal.std()
    noisy = z + 0.3 * rng.standard_normal(len(z))
    return {
        "squared": noisy + 2,
        "binary": 1 * (noisy > 0.2),
        "multinomial": np.digitize(noisy, [-0.5, 0.4]),
        "poisson": rng.poisson(np.exp(1 + 0.7 * z)),
    }[loss]


def group_norms(w, groups):
    """Return the norms of groups of rows as one atom, which cvxpy compiles quickly."""
    n_rows, width = w.shape[0], max(map(len, groups))
    if width == w.size // n_rows == 1:
        return cp.abs(cp.vec(w, "C")[np.concatenate(groups)])
    padded = [np.pad(g, (0, width - len(g)), constant_values=n_rows) for g in groups]
    selection = np.eye(n_rows + 1, n_rows)[np.concatenate(padded)]
    return cp.norm(cp.reshape(selection @ w, (len(groups), -1), "C"), axis=1)


def _losses(loss, y, z):
    if loss == "multinomial":
        own = cp.sum(cp.multiply(np.eye(z.shape[1])[y], z), axis=1)
        return cp.log_sum_exp(z, axis=1) - own
    z = z[:, 0]
    if loss == "poisson":
        # The constant makes a perfect fit zero, so that a relative error means much.
        return cp.exp(z) - cp.multiply(y, z) + xlogy(y, y) - y
    return cp.logistic(z) - cp.multiply(y, z) if loss == "binary" else (y - z) ** 2 / 2


def ours_and_least(loss, model, X, y, sample_weight=None):
    """Return a fitted model's objective, and the least that cvxpy finds."""
    shares = np.ones(len(y)) if sample_weight is None else sample_weight
    shares, coef = shares / shares.sum(), np.atleast_2d(model.coef_).T
    units = np.sqrt(shares @ (X - shares @ X) ** 2)[:, None]
    units[units < 1e-12] = 1.0
    u = cp.Variable(coef.shape, nonneg=model.positive)
    b = cp.Variable((1, coef.shape[1]))
    w = u if model.standardize else cp.multiply(1 / units, u)
    groups = np.split(model.group_columns_, np.cumsum(model.group_sizes_)[:-1])
    weights = np.ones(len(groups)) if model.weights is None else model.weights
    is_excluded = np.isinf(weights)
    norms = np.where(is_excluded, 0, weights) @ group_norms(w, groups)
    scores = X / units.T @ u + model.fit_intercept * np.ones((len(y), 1)) @ b
    objective = shares @ _losses(loss, y, scores)
    objective += model.alpha * (1 - model.l1_ratio) * norms
    if model.l1_ratio:
        penalised = np.concatenate([groups[g] for g in np.flatnonzero(weights)])
        objective += model.alpha * model.l1_ratio * cp.sum(cp.abs(w[penalised]))
    if model.ridge:
        objective += model.ridge * cp.sum_squares(w) / 2
    excluded = [u[groups[g]] == 0 for g in np.flatnonzero(is_excluded)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        problem = cp.Problem(cp.Minimize(objective), excluded)
        problem.solve("CLARABEL")
    least = objective.value
    u.value, b.value = units * coef, np.atleast_2d(model.intercept_)
    assert not any(np.any(constraint.violation()) for constraint in excluded)
    return objective.value, least
