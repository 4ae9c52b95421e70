"""A least-squares fit that is updated, not recomputed, as groups enter and leave."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..._typing import Array
from ...linalg.design import chunks
from .gram_schmidt import extend_basis
from .scores import GroupScores


@dataclass(frozen=True)
class IncrementalFit:
    """The fit on the groups ``ids``, with Z the columns of X whitened group by group.

    Q is an orthonormal basis of the fitted columns. A ridge the size of rounding error
    keeps every matrix definite, so that a duplicate of a fitted group gains nothing.
    """

    scores: GroupScores
    ids: tuple[int, ...]
    rss: float  # r' r, for the residual r
    overlap: Array  # Z' Q
    to_basis: Array  # T, for which Q is the fitted columns of Z times T
    projection: Array  # Q' y
    correlation: Array  # Z' r
    schur: list[Array]  # for each group size, the diagonal blocks of Z' (I - Q Q') Z

    @classmethod
    def empty(cls, scores: GroupScores, targets: Array) -> IncrementalFit:
        """Return the fit on no groups."""
        design, diagonal = scores.design, 1 + scores.design.precision.dependence
        return cls(
            scores,
            (),
            float(np.vdot(targets, targets)),
            np.zeros((design.shape[1], 0)),
            np.zeros((0, 0)),
            np.zeros((0, targets.shape[1])),
            scores.whitened(design.tdot(targets)),
            [diagonal * np.eye(table.shape[1]) for _, table in scores.groups.buckets],
        )

    @property
    def rank(self) -> int:
        """The sum of the ranks of the fitted groups."""
        return int(self.scores.ranks[list(self.ids)].sum())

    def with_group(self, group: int) -> IncrementalFit:
        """Return the fit with one more group."""
        scores, ridge = self.scores, self.scores.design.precision.dependence
        columns = scores.groups.columns(np.array([group]))
        block, white = scores.design.restrict(columns), scores.whitener(group)
        parts = chunks(len(white), block.shape[0])
        cross = np.hstack([scores.design.tdot(block.dot(white[:, p])) for p in parts])
        known = self.overlap[columns].T
        cross = scores.whitened(cross) - self.overlap @ known
        cross[columns] += ridge * np.eye(len(columns))
        T = extend_basis(self.to_basis, known, cross[columns], ridge, truncate=False)
        new = T[len(known) :, len(known) :]
        overlap, projection = cross @ new, new.T @ self.correlation[columns]
        rss, correlation, schur = self._updated(overlap, projection, -1.0)
        overlap = np.hstack([self.overlap, overlap])
        projection = np.vstack([self.projection, projection])
        ids = (*self.ids, group)
        return type(self)(scores, ids, rss, overlap, T, projection, correlation, schur)

    def without_group(self, group: int) -> IncrementalFit:
        """Return the fit with one group fewer."""
        is_own = self._rows_of(group)
        # Householder reflections turn the group's own directions into the first of Q.
        reflectors, scales = lapack.dgeqrf(self.to_basis[is_own].T)[:2]
        overlap, to_basis, projection = (
            lapack.dormqr("L", "T", reflectors, scales, rows, max(rows.shape[1], 1))[0]
            for rows in (self.overlap.T, self.to_basis[~is_own].T, self.projection)
        )
        size = len(scales)
        rss, correlation, schur = self._updated(overlap[:size].T, projection[:size], 1)
        return IncrementalFit(
            self.scores,
            tuple(i for i in self.ids if i != group),
            rss,
            overlap[size:].T,
            to_basis[size:].T,
            projection[size:],
            correlation,
            schur,
        )

    def rss_after_adding(self, dropped: int | None = None) -> Array:
        """Return the RSS with each group added, in place of ``dropped`` if given.

        It is infinite for the other groups of the fit, and for those of rank zero.
        """
        scores = self.scores
        rss, correlation, schur = self.rss, self.correlation, self.schur
        if dropped is not None:
            own = _orthonormal(self.to_basis[self._rows_of(dropped)].T)
            lost = self.overlap @ own, own.T @ self.projection
            rss, correlation, schur = self._updated(*lost, 1.0)
        after = np.full(len(scores.groups), rss)
        for (ids, table), grams in zip(scores.groups.buckets, schur, strict=True):
            size, rhs = table.shape[1], correlation[table]
            grams = grams + np.sqrt(size) * scores.gram_error * np.eye(size)
            step = rhs / grams if size == 1 else np.linalg.solve(grams, rhs)
            after[ids] -= np.einsum("gdt,gdt->g", rhs, step)
        after[[i for i in self.ids if i != dropped]] = np.inf
        return np.where(scores.ranks > 0, after, np.inf)

    def rss_after_dropping(self) -> Array:
        """Return the RSS without each of the groups ``ids``."""
        sizes = self.scores.groups.sizes[list(self.ids)]
        after = np.full(len(sizes), self.rss)
        for size in np.unique(sizes):
            rows = self.to_basis[(sizes == size).repeat(sizes)]
            own = _orthonormal(rows.reshape(-1, size, rows.shape[1]).swapaxes(1, 2))
            after[sizes == size] += np.sum((self.projection.T @ own) ** 2, axis=(1, 2))
        return after

    def _rows_of(self, group: int) -> Array:
        """Mask a group's rows of T, which span what only it adds to the basis Q."""
        ids = np.array(self.ids)
        return (ids == group).repeat(self.scores.groups.sizes[ids])

    def _updated(
        self, overlap: Array, projection: Array, sign: float
    ) -> tuple[float, Array, list[Array]]:
        """``rss``, ``correlation`` and ``schur`` once Q gains (-1) or loses columns."""
        stacks = (overlap[table] for _, table in self.scores.groups.buckets)
        schur = [
            grams + sign * (stack @ stack.transpose(0, 2, 1))
            for grams, stack in zip(self.schur, stacks, strict=True)
        ]
        rss = self.rss + sign * float(np.vdot(projection, projection))
        return rss, self.correlation + overlap @ (sign * projection), schur


def _orthonormal(columns: Array) -> Array:
    """An orthonormal basis of the columns of a matrix, or of each one in a stack."""
    if columns.shape[-1] == 1:
        return columns / np.linalg.norm(columns, axis=-2, keepdims=True)
    return np.linalg.qr(columns)[0]
