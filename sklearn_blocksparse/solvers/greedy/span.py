"""A least-squares fit that knows what adding or dropping any group would do."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...linalg.design import slabs
from .scores import GroupScores


@dataclass(frozen=True)
class Span:
    """The fit on some groups, with Z the columns of X whitened group by group.

    A ridge at the level of rounding keeps every matrix definite, so that a twin of a
    chosen group simply gains nothing. Q is an orthonormal basis of the chosen columns.
    """

    scores: GroupScores
    ids: tuple[int, ...]
    energy: float  # of the residual r
    overlap: Array  # Z' Q
    to_basis: Array  # T, for which Q is the chosen columns of Z times T
    fitted: Array  # Q' y
    correlation: Array  # Z' r
    novelty: list[Array]  # for each size, the Gram blocks of Z outside the span

    @classmethod
    def empty(cls, scores: GroupScores, targets: Array) -> Span:
        """Return the fit on no groups."""
        design, diagonal = scores.design, 1 + scores.design.precision.dependent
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
    def width(self) -> int:
        """The number of independent columns, counted group by group."""
        return int(self.scores.ranks[list(self.ids)].sum())

    def with_group(self, group: int) -> Span:
        """Return the fit with one more group."""
        scores, ridge = self.scores, self.scores.design.precision.dependent
        columns = scores.groups.columns(np.array([group]))
        white = scores.whitener(group)
        block = scores.design.restrict(columns)
        parts = slabs(len(white), block.shape[0])
        cross = np.hstack([scores.design.tdot(block.dot(white[:, p])) for p in parts])
        cross = scores.whitened(cross) - self.overlap @ self.overlap[columns].T
        cross[columns] += ridge * np.eye(len(columns))
        values, vectors = np.linalg.eigh(cross[columns])
        fresh = vectors / np.sqrt(np.maximum(values, ridge))
        overlap, fitted = cross @ fresh, fresh.T @ self.correlation[columns]
        old = len(self.to_basis)
        to_basis = np.zeros((old + len(fresh),) * 2)
        to_basis[:old, :old], to_basis[old:, old:] = self.to_basis, fresh
        to_basis[:old, old:] = -self.to_basis @ (self.overlap[columns].T @ fresh)
        return Span(
            scores,
            (*self.ids, group),
            self.energy - float(np.vdot(fitted, fitted)),
            np.hstack([self.overlap, overlap]),
            to_basis,
            np.vstack([self.fitted, fitted]),
            self.correlation - overlap @ fitted,
            self._novelty_with(overlap, -1.0),
        )

    def without_group(self, group: int) -> Span:
        """Return the fit with one group fewer."""
        is_own = self._rows_of(group)
        turn = np.linalg.qr(self.to_basis[is_own].T, mode="complete")[0]
        freed, kept = np.hsplit(turn, [np.count_nonzero(is_own)])
        energy, correlation, novelty = self._released(freed)
        return Span(
            self.scores,
            tuple(i for i in self.ids if i != group),
            energy,
            self.overlap @ kept,
            self.to_basis[~is_own] @ kept,
            kept.T @ self.fitted,
            correlation,
            novelty,
        )

    def energies_after_adding(self, dropped: int | None = None) -> Array:
        """Return the residual energy with each group added, after one is dropped.

        It is infinite for the other groups of the fit, and for those without columns.
        """
        energy, correlation, novelty = self.energy, self.correlation, self.novelty
        if dropped is not None:
            energy, correlation, novelty = self._released(self._own_directions(dropped))
        scores = self.scores
        after = np.full(len(scores.groups), energy)
        for (ids, table), blocks in zip(scores.groups.buckets, novelty, strict=True):
            size, pull = table.shape[1], correlation[table]
            blocks = blocks + np.sqrt(size) * scores.gram_error * np.eye(size)
            step = pull / blocks if size == 1 else np.linalg.solve(blocks, pull)
            after[ids] -= np.einsum("gdt,gdt->g", pull, step)
        after[[i for i in self.ids if i != dropped]] = np.inf
        return np.where(scores.ranks > 0, after, np.inf)

    def energy_after_dropping(self, group: int) -> float:
        """Return the residual energy of the fit without a group."""
        return self.energy + np.sum((self._own_directions(group).T @ self.fitted) ** 2)

    def _rows_of(self, group: int) -> Array:
        ids = np.array(self.ids)
        return (ids == group).repeat(self.scores.groups.sizes[ids])

    def _own_directions(self, group: int) -> Array:
        """The directions, in the basis Q, that only this group provides."""
        rows = self.to_basis[self._rows_of(group)].T
        return (
            rows / np.linalg.norm(rows) if rows.shape[1] == 1 else np.linalg.qr(rows)[0]
        )

    def _released(self, directions: Array) -> tuple[float, Array, list[Array]]:
        overlap, fitted = self.overlap @ directions, directions.T @ self.fitted
        return (
            self.energy + float(np.vdot(fitted, fitted)),
            self.correlation + overlap @ fitted,
            self._novelty_with(overlap, 1.0),
        )

    def _novelty_with(self, overlap: Array, sign: float) -> list[Array]:
        stacks = (overlap[table] for _, table in self.scores.groups.buckets)
        return [
            blocks + sign * (stack @ stack.transpose(0, 2, 1))
            for blocks, stack in zip(self.novelty, stacks, strict=True)
        ]
