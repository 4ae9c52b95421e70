"""Groups of columns, and sums and gathers over them."""

from __future__ import annotations

from functools import cached_property
from math import ceil

import numpy as np

from .._typing import Array
from ..linalg.design import scatter_add


class Groups:
    """Groups that cover the features, stored one after the other.

    A *latent* vector has one row per entry of ``index``: it lists the groups in
    turn, so a feature in two groups has two rows.

    Parameters
    ----------
    sizes : ndarray of shape (n_groups,)
        The number of features in each group.
    index : ndarray of shape (sum(sizes),), default=None
        The features of the first group, then the second's, and so on. None
        gives contiguous blocks.
    labels : ndarray of shape (n_groups,), default=None
        The user's name for each group. None numbers them.
    """

    def __init__(
        self, sizes: Array, index: Array | None = None, labels: Array | None = None
    ) -> None:
        self.sizes = sizes
        self.n_latent = int(sizes.sum())
        in_order = np.arange(self.n_latent)
        self.has_equal_sizes = self.n_latent == len(sizes) * sizes.max(initial=0)
        # The size of every group, or zero if they differ.
        self.common_size = int(sizes[0]) if self.has_equal_sizes and len(sizes) else 0
        self.is_contiguous = index is None or np.array_equal(index, in_order)
        self.index = in_order if index is None else index
        self.n_features = self.n_latent if index is None else int(index.max()) + 1
        self.labels = in_order[: len(sizes)] if labels is None else labels

    @classmethod
    def blocks(cls, n_features: int, size: int = 1) -> Groups:
        """Return contiguous blocks; the last may be shorter."""
        size = min(size, n_features)
        sizes = np.full(ceil(n_features / size), size)
        sizes[-1] = n_features - size * (len(sizes) - 1)
        return cls(sizes)

    @classmethod
    def windows(cls, n_features: int, size: int) -> Groups:
        """Return every run of ``size`` neighbours, numbered by its first feature."""
        index = np.arange(n_features - size + 1)[:, None] + np.arange(size)
        return cls(np.full(len(index), size), index.ravel())

    @cached_property
    def starts(self) -> Array:
        """The first latent row of each group."""
        return self.sizes.cumsum() - self.sizes

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def overlaps(self) -> bool:
        """Whether some feature is in more than one group."""
        return self.n_latent > self.n_features

    @cached_property
    def is_regular(self) -> bool:
        """Whether all groups but the last have one size."""
        return bool((self.sizes[:-1] == self.sizes[0]).all())

    @cached_property
    def has_mixed_sizes(self) -> bool:
        """Whether sizes differ enough to bias a ranking, ignoring a short last one."""
        usual = self.sizes[:-1] if len(self) > 2 else self.sizes
        return bool(self.sizes.max() > 1.25 * usual.min())

    @cached_property
    def left_to_right(self) -> Array:
        """The groups by their first feature, which is how a structure sees them."""
        return np.argsort(np.minimum.reduceat(self.index, self.starts))

    def subset(self, chosen: Array) -> Groups:
        """Return some of the groups, which then need not cover the features."""
        part = Groups(self.sizes[chosen], self.columns(chosen))
        part.n_features, part.is_contiguous = self.n_features, False
        return part

    def paired(self) -> Groups:
        """Return these groups for features split into (real, imaginary) neighbours."""
        return self.repeated(2)

    def repeated(self, count: int) -> Groups:
        """Return these groups for features that are each split into ``count`` parts."""
        index = (count * self.index[:, None] + np.arange(count)).ravel()
        split = Groups(count * self.sizes, index, self.labels)
        split.n_features = count * self.n_features
        split.is_contiguous = self.is_contiguous
        return split

    def positions(self, chosen: Array) -> Array:
        """Return the latent rows of the groups with the given numbers."""
        if self.n_latent == len(self):
            return chosen
        sizes = self.sizes[chosen]
        offsets = self.starts[chosen] - (sizes.cumsum() - sizes)
        return offsets.repeat(sizes) + np.arange(sizes.sum())

    def columns(self, chosen: Array) -> Array:
        """Return the features of the groups with the given numbers."""
        return self.index[self.positions(chosen)]

    def to_latent(self, values: Array) -> Array:
        """Copy the row of each feature to every group that holds it."""
        return values if self.is_contiguous else values[self.index]

    def to_features(self, latent: Array) -> Array:
        """Add up the copies of each feature: the adjoint of ``to_latent``."""
        if self.is_contiguous:
            return latent
        return scatter_add(self.index, latent, self.n_features)

    def sum_latent(self, latent: Array) -> Array:
        """Sum the latent rows of each group."""
        if self.n_latent == len(self):
            return latent
        return np.add.reduceat(latent, self.starts, axis=0)

    def to_rows(self, per_group: Array) -> Array:
        """Give each latent row its group's value, as a column."""
        if self.n_latent == len(self):
            return per_group[:, None]
        return per_group.repeat(self.sizes)[:, None]

    def sum(self, values: Array) -> Array:
        """Sum the rows of each group's features."""
        return self.sum_latent(self.to_latent(values))

    def energies(self, values: Array) -> Array:
        """Return each group's squared norm, for each column of a 2-D array."""
        return self.sum(values * values)

    def joint_energies(self, values: Array) -> Array:
        """Return each group's squared norm over all columns of a 2-D array."""
        return self.sum(np.einsum("ij,ij->i", values, values))

    def norms(self, values: Array) -> Array:
        """Return each group's norm over all columns of a 2-D array."""
        return self.latent_norms(self.to_latent(values))

    def support(self, values: Array) -> Array:
        """Return the numbers of the groups that hold a non-zero of a 2-D array."""
        return np.flatnonzero(self.sum(np.asarray(values.any(axis=1))))

    def latent_norms(self, latent: Array) -> Array:
        """Return one norm per group, taken over all columns of a 2-D array."""
        if latent.size == len(self):
            return np.abs(latent[:, 0])
        return np.sqrt(self.sum_latent(np.einsum("ij,ij->i", latent, latent)))

    def first_among_overlapping(self, ranked: Array) -> Array:
        """Keep the groups of a list that overlap none before them in it."""
        if not self.overlaps:
            return ranked
        rank = np.arange(len(ranked)).repeat(self.sizes[ranked])
        columns = self.columns(ranked)
        first = np.full(self.n_features, len(ranked))
        np.minimum.at(first, columns, rank)
        return np.delete(ranked, rank[first[columns] != rank])

    def spread(self, per_group: Array) -> Array:
        """Give each feature its group's row. The groups must not overlap."""
        return per_group[self.owner]

    @cached_property
    def owner(self) -> Array:
        """The group of each feature. The groups must not overlap."""
        owner = np.empty(self.n_features, dtype=np.intp)
        owner[self.index] = np.arange(len(self)).repeat(self.sizes)
        return owner

    @cached_property
    def buckets(self) -> list[tuple[Array, Array]]:
        """For each size: the groups' numbers, and a (count, size) table of features."""
        if self.has_equal_sizes and len(self):
            return [(np.arange(len(self)), self.index.reshape(len(self), -1))]
        members = [np.flatnonzero(self.sizes == d) for d in np.unique(self.sizes)]
        return [(ids, self.columns(ids).reshape(len(ids), -1)) for ids in members]
