"""The display of the patches that PatchMixture has learned."""

from typing import Any

import numpy as np

from .._params import check_integer
from .._typing import Array
from ..inspection.steps import final_estimator
from ._common import axes, one_signal


class PatchDisplay:
    """The patches that ``PatchMixture`` learned, with a column for each component.

    A column shows a component's principal directions, each scaled to fill its cell. A
    recording's patches are curves, one per channel. A volume shows its middle slice,
    and a complex patch its real part. An image's channels are drawn as colours if there
    are three, and are otherwise averaged.

    Parameters
    ----------
    patches : ndarray of shape (n_components, n_directions, ..., n_channels)
        The directions of each component, as in ``PatchMixture.patches_``. Those that
        are zero stay blank.
    proportions : ndarray of shape (n_components,)
        The fraction of the patches in each component.

    Attributes
    ----------
    ax_, figure_
        The matplotlib objects.

    See Also
    --------
    PatchMixture : Learns the patches.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import PatchMixture
    >>> from sklearn_blocksparse.operators import Mask
    >>> from sklearn_blocksparse.plotting import PatchDisplay
    >>> chirp = np.sin(np.linspace(0, 20, 1000) ** 2)
    >>> known = np.random.default_rng(0).random(1000) < 0.5
    >>> model = PatchMixture().fit(Mask(known), chirp[known])
    >>> PatchDisplay.from_estimator(model, n_components=3).patches.shape
    (3, 6, 32, 1)
    """

    def __init__(self, patches: Array, proportions: Array) -> None:
        self.patches, self.proportions = patches, proportions

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, n_components: int = 16, target: int = 0, ax: Any = None
    ) -> "PatchDisplay":
        """Draw a ``PatchMixture``'s most frequent components, for one column of y."""
        check_integer("n_components", n_components)
        model = final_estimator(estimator)
        model = getattr(model, "estimator_", model)
        if not np.any(getattr(model, "proportions_", 0)):
            raise ValueError(
                "estimator must be a PatchMixture that has learned patches, which it "
                "does not with a denoiser of your own, or from a very short signal."
            )
        proportions = one_signal(model.proportions_, target)
        patches = model.patches_[target] if model.coef_.ndim == 2 else model.patches_
        shown = np.flatnonzero(proportions)[:n_components]
        return cls(patches[shown], proportions[shown]).plot(ax)

    def plot(self, ax: Any = None) -> "PatchDisplay":
        """Draw on ``ax``, or on a new figure."""
        n_columns, n_rows = self.patches.shape[:2]
        self.ax_ = ax = axes(
            ax, figsize=(max(4, 1 + 0.5 * n_columns), 1 + 0.5 * n_rows)
        )
        self.figure_ = ax.figure
        for column, row in np.ndindex(n_columns, n_rows):
            patch = self.patches[column, row].real
            if patch.any():
                _draw(ax, patch, column, row)
        ax.set_xticks(range(n_columns), [f"{100 * p:.0f}" for p in self.proportions])
        ax.set_yticks(range(n_rows), range(1, n_rows + 1))
        ax.set(xlim=(-0.5, n_columns - 0.5), ylim=(n_rows - 0.5, -0.5), aspect="equal")
        ax.set(xlabel="component, with its % of the patches", ylabel="direction")
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)
        return self


def _draw(ax: Any, patch: Array, column: int, row: int) -> None:
    """Draw a patch, with its channels last, in a cell of side one."""
    if patch.ndim == 2:
        places = column + np.linspace(-0.42, 0.42, len(patch))
        ax.set_prop_cycle(None)
        ax.plot(places, row - 0.42 * patch / np.abs(patch).max(), lw=1)
        return
    image = patch if patch.ndim == 3 else patch[len(patch) // 2]
    image = image if image.shape[2] == 3 else image.mean(axis=2)
    image = 0.5 + 0.5 * image / (np.abs(image).max() or 1.0)
    cell = column - 0.45, column + 0.45, row + 0.45, row - 0.45
    ax.imshow(image, cmap="gray", vmin=0, vmax=1, extent=cell)
