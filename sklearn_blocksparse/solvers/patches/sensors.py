"""What each row of X measures, as far as its noise is concerned."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array
from ...linalg.probes import probe_rng
from .data_term import DataTerm


@dataclass
class Sensors:
    """The channel, the coil and the place of each row.

    Attributes
    ----------
    positions : ndarray or None
        Where each row lies in the flat signal, if y samples it or its blur.
    coils : ndarray or None
        The number of each row's receiver.
    """

    term: DataTerm
    n_parts: int
    positions: Array | None
    coils: Array | None

    @property
    def n_channels(self) -> int:
        """The number of channels, real or complex."""
        return self.term.shape[-1] // self.n_parts

    @cached_property
    def channels(self) -> Array | None:
        """The one channel that each row measures; None if rows mix channels."""
        term, n_rows = self.term, len(self.term.weights)
        if self.n_channels == 1:
            return np.zeros(n_rows, int)
        if term.fit_intercept:  # It ties the rows of all channels together.
            return None
        # Multiplying each channel by its number does the same to the rows of it.
        probe = probe_rng().standard_normal(term.shape)
        numbers = np.arange(self.n_channels).repeat(self.n_parts)
        plain, numbered = term.forward(probe), term.forward(probe * numbers)
        found = np.rint(numbered[:, 0] / np.where(plain[:, 0], plain[:, 0], 1))
        found = found.clip(0, self.n_channels - 1)
        error = np.linalg.norm(numbered - found[:, None] * plain)
        return found.astype(int) if error <= 1e-4 * np.linalg.norm(plain) else None

    @property
    def sources(self) -> Array | None:
        """The coil or the channel of each row: what has a noise level of its own."""
        return self.channels if self.coils is None else self.coils

    def channel_means(self, values: Array) -> Array:
        """Return each channel's mean of a value per row; the largest if it is 0."""
        assert self.channels is not None
        is_present = self.term.weights[:, 0] > 0
        channels, count = self.channels[is_present], self.n_channels
        totals = np.bincount(channels, values[is_present], count)
        means = totals / np.maximum(np.bincount(channels, minlength=count), 1)
        return np.where(means > 0, means, means.max() or 1.0)

    def as_picture(self, y: Array) -> Array | None:
        """Arrange y on the grid, with NaN for what it lacks, if it is a picture."""
        if self.positions is None or self.n_parts == 2 or len(self.term.shape) < 3:
            return None
        is_present = self.term.weights[:, 0] > 0
        picture = np.full(self.term.shape, np.nan)
        picture.flat[self.positions[is_present]] = y[is_present, 0]
        is_measured = np.isfinite(picture).reshape(-1, self.n_channels).any(axis=0)
        return picture if is_measured.all() else None

    @cached_property
    def response(self) -> Array:
        """The picture that X makes of a bright point in the middle of the grid."""
        point, picture = np.zeros((2, *self.term.shape))
        point[(*(side // 2 for side in point.shape[:-1]), 0)] = 1.0
        rows = self.term.design.dot(point.reshape(-1, 1))
        picture.ravel()[self.positions] = rows[:, 0]
        return picture[..., 0]

    @cached_property
    def blurs(self) -> bool:
        """Whether a row of a picture holds more than the sample at its place."""
        probe = self.term.probe
        rows = self.term.design.dot(probe.reshape(-1, 1))[:, 0]
        return bool(abs(np.corrcoef(rows, probe.ravel()[self.positions])[0, 1]) < 0.999)
