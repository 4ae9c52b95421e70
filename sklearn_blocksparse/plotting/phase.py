"""The display of a phase transition."""

from typing import Any

from ..evaluation import PhaseTransition, phase_transition
from ._common import axes


class PhaseTransitionDisplay:
    """A map of the success rate over measurements and sparsity.

    Parameters
    ----------
    result : PhaseTransition
        What :func:`~sklearn_blocksparse.evaluation.phase_transition` returned.

    Attributes
    ----------
    ax_, figure_, mesh_, line_
        The matplotlib objects; ``line_`` marks the measurements needed.

    See Also
    --------
    phase_transition : Runs the sweep.

    Examples
    --------
    >>> from sklearn_blocksparse import BlockOMP
    >>> from sklearn_blocksparse.plotting import PhaseTransitionDisplay
    >>> display = PhaseTransitionDisplay.from_estimator(
    ...     BlockOMP(4), [20, 40, 60], [1, 3], n_trials=3, random_state=0
    ... )
    >>> display.result.success_rate.shape
    (2, 3)
    """

    def __init__(self, result: PhaseTransition) -> None:
        self.result = result

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        n_measurements: Any,
        n_nonzero: Any,
        *,
        ax: Any = None,
        **sweep: Any,
    ) -> "PhaseTransitionDisplay":
        """Run ``phase_transition`` with these arguments, and draw the result."""
        return cls(
            phase_transition(estimator, n_measurements, n_nonzero, **sweep)
        ).plot(ax)

    def plot(
        self,
        ax: Any = None,
        *,
        rate: float = 0.95,
        colorbar: bool = True,
        **mesh_kw: Any,
    ) -> "PhaseTransitionDisplay":
        """Draw the map, with a line where the success rate reaches ``rate``."""
        result = self.result
        self.ax_ = ax = axes(ax)
        self.figure_ = ax.figure
        self.mesh_ = ax.pcolormesh(
            _edges(result.n_measurements),
            _edges(result.n_nonzero),
            result.success_rate,
            **{"vmin": 0, "vmax": 1, "cmap": "Blues", **mesh_kw},
        )
        needed = result.measurements_needed(rate)
        (self.line_,) = ax.plot(
            needed, result.n_nonzero, "o-", c="C1", label=f"{rate:.0%} success"
        )
        ax.set(xlabel="measurements", ylabel="active groups")
        ax.locator_params(integer=True)
        ax.legend(loc="upper left")
        if colorbar:
            ax.figure.colorbar(self.mesh_, ax=ax, label="success rate")
        return self


def _edges(centres: Any) -> list[float]:
    """Cell borders, halfway between the centres."""
    inner = ((centres[1:] + centres[:-1]) / 2).tolist() or [centres[0] + 0.5]
    first, last = 2 * centres[0] - inner[0], 2 * centres[-1] - inner[-1]
    return [first, *inner, last][: len(centres) + 1]
