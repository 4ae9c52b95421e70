"""How many measurements do I need? Monte Carlo sweeps of the success rate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from ._parallel import run_tasks
from ._params import check_integer, check_number, make_rng
from ._typing import Array, Seed
from ._warnings import held_warnings
from .datasets import make_block_sparse
from .linalg.threads import blas_threads
from .metrics import nmse

__all__ = ["PhaseTransition", "phase_transition"]


@dataclass
class PhaseTransition:
    """The result of :func:`phase_transition`.

    Attributes
    ----------
    n_measurements, n_nonzero : ndarray
        The sizes that were tried, in increasing order.
    errors : ndarray of shape (len(n_nonzero), len(n_measurements), n_trials)
        The normalised mean squared error (NMSE) of each trial.
    converged : ndarray of the same shape
        False where an estimator of this library ran out of iterations.
    threshold : float
        The largest NMSE that counts as a success.

    See Also
    --------
    PhaseTransitionDisplay : Draws it.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse.evaluation import PhaseTransition
    >>> errors = np.array([[[1.0, 0.0], [0.0, 0.0]]])
    >>> rows, counts = np.array([10, 20]), np.array([3])
    >>> result = PhaseTransition(rows, counts, errors, errors < 2, 1e-5)
    >>> result.success_rate, result.measurements_needed(0.9)
    (array([[0.5, 1. ]]), array([20.]))
    """

    n_measurements: Array
    n_nonzero: Array
    errors: Array
    converged: Array
    threshold: float

    @property
    def success_rate(self) -> Array:
        """The fraction of successes, of shape (len(n_nonzero), len(n_measurements))."""
        return np.mean(self.errors <= self.threshold, axis=-1)

    def measurements_needed(self, rate: float = 0.95) -> Array:
        """For each ``n_nonzero``, return the rows needed for a success ``rate``.

        Every larger number that was tried reaches that rate too. The result is infinite
        where even the largest falls short.
        """
        if not 0 < rate <= 1:
            raise ValueError(f"rate must be above 0 and at most 1; got {rate!r}.")
        holds = np.minimum.accumulate(self.success_rate[:, ::-1], axis=1) >= rate
        return np.where(holds[:, ::-1], self.n_measurements, np.inf).min(axis=1)


def _axis(name: str, values: int | Sequence[int]) -> Array:
    counts = np.ravel(values).tolist()
    for count in counts or [None]:
        check_integer(name, count)
    return np.unique(counts)


def _run_cell(
    estimator: Any,
    make: Callable[..., Any],
    seed: int,
    n_rows: int,
    count: int,
    n_trials: int,
) -> list[tuple[float, bool]]:
    outcomes = []
    for trial in range(n_trials):
        # The seed depends on the trial alone, not on the grid or on the worker.
        rng = np.random.default_rng([seed, n_rows, count, trial])
        with blas_threads((1, 1)), held_warnings() as held:
            Phi, y, coef = make(n_rows, n_nonzero=count, random_state=rng)
            error = nmse(coef, clone(estimator).fit(Phi, y).coef_)
        converged = all(category is not ConvergenceWarning for _, category in held)
        outcomes.append((error, converged))
    return outcomes


def phase_transition(
    estimator: Any,
    n_measurements: int | Sequence[int],
    n_nonzero: int | Sequence[int],
    *,
    n_features: int | None = None,
    n_trials: int = 20,
    make_problem: Callable[..., Any] | None = None,
    threshold: float = 1e-5,
    known_sparsity: bool = True,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> PhaseTransition:
    """Measure how often an estimator recovers random signals, over a grid of sizes.

    Parameters
    ----------
    estimator : estimator
        Any regressor with a ``coef_``. Usually it has ``fit_intercept=False``.
    n_measurements : int or sequence of int
        The numbers of rows to try.
    n_nonzero : int or sequence of int
        The numbers of active groups to try.
    n_features : int or None, default=None
        The length of the signals. None is 256, or is left to ``make_problem``.
    n_trials : int, default=20
        The trials in each cell of the grid.
    make_problem : callable or None, default=None
        A function that returns ``(Phi, y, coef)``, like those in ``datasets``. It gets
        ``n_measurements`` and the keywords ``n_features``, ``n_nonzero`` and
        ``random_state``. None is ``make_block_sparse`` without noise and with the
        estimator's ``groups``, which does not suit an estimator with a ``structure``.
    threshold : float, default=1e-5
        The largest normalised mean squared error that counts as a success.
    known_sparsity : bool, default=True
        Whether to set the estimator's ``n_nonzero``, if it has one, in each cell.
    random_state : int, Generator, RandomState or None, default=None
        The seed. The result does not depend on ``n_jobs``.
    n_jobs : int or None, default=None
        Number of joblib workers that share the cells.
    verbose : bool, default=False
        Whether to show a progress bar, which needs tqdm.

    Returns
    -------
    result : PhaseTransition
        The errors and success rates.

    See Also
    --------
    PhaseTransitionDisplay : Draws the result.

    References
    ----------
    Z. Zhang and B. D. Rao, "Extension of SBL algorithms for the recovery of block
    sparse signals with intra-block correlation", 2013, section V-A.

    Examples
    --------
    >>> from sklearn_blocksparse import BlockOMP
    >>> from sklearn_blocksparse.evaluation import phase_transition
    >>> result = phase_transition(BlockOMP(4), [10, 60], 3, n_trials=5, random_state=0)
    >>> result.success_rate
    array([[0., 1.]])
    """
    rows = _axis("n_measurements", n_measurements)
    counts = _axis("n_nonzero", n_nonzero)
    check_integer("n_trials", n_trials)
    check_number("threshold", threshold)
    params = estimator.get_params()
    if make_problem is None:
        if params.get("structure", params.get("estimator__structure")) is not None:
            raise ValueError(
                "The estimator has a structure, so make_problem must plant signals "
                "that have it too, as make_tree_sparse and make_clustered_sparse do."
            )
        groups = params.get("groups", params.get("estimator__groups"))
        make_problem = partial(make_block_sparse, groups=groups, n_features=256)
    length = {} if n_features is None else {"n_features": n_features}
    make = partial(make_problem, **length)
    told = [
        name
        for name in params
        if known_sparsity and name.split("__")[-1] == "n_nonzero"
    ]
    seed = int(make_rng(random_state).integers(2**63))
    tasks = [
        (
            clone(estimator).set_params(**dict.fromkeys(told, k)),
            make,
            seed,
            m,
            k,
            n_trials,
        )
        for k, m in product(counts.tolist(), rows.tolist())
    ]
    cells = run_tasks(_run_cell, tasks, n_jobs=n_jobs, verbose=verbose, unit="cell")
    outcomes = np.reshape(cells, (len(counts), len(rows), n_trials, 2))
    return PhaseTransition(
        rows, counts, outcomes[..., 0], outcomes[..., 1] > 0, threshold
    )
