"""The rooted subtree of a given size with the most energy, three ways."""

import heapq
from typing import NamedTuple

import numpy as np

from .._typing import Array


class Tree(NamedTuple):
    """A tree whose nodes are numbered level by level, from the root at 0.

    A node's parent is in a level before its own, and the last level holds all the
    leaves. ``children`` has a row for each other node, filled up with -1.
    """

    parents: Array
    children: Array
    levels: list[slice]


def _merge(left: Array, right: Array, max_count: int) -> Array:
    """The max-plus convolution, row by row, of two tables of best energy by count."""
    width = min(left.shape[1] + right.shape[1] - 1, max_count + 1)
    merged = np.full((len(left), width), -np.inf)
    for count in range(min(right.shape[1], width)):
        span = min(left.shape[1], width - count)
        part = merged[:, count : count + span]
        np.maximum(part, left[:, :span] + right[:, count, None], out=part)
    return merged


def _right_budget(left: Array, right: Array, budgets: Array) -> Array:
    """Undo one merge: how much of each row's budget goes to the right table."""
    rest = budgets[:, None] - np.arange(right.shape[1])
    is_valid = (rest >= 0) & (rest < left.shape[1])
    total = np.take_along_axis(left, rest * is_valid, axis=1) + right
    return np.where(is_valid, total, -np.inf).argmax(axis=1)


def _tables_of(nodes: Array, tables: list[tuple[slice, Array]]) -> Array:
    """Gather the nodes' rows from the tables of their levels; -1 is an empty tree."""
    rows = np.full((*nodes.shape, tables[-1][1].shape[1]), -np.inf)
    rows[..., 0] = 0.0
    last = nodes.max()
    for level, table in reversed(tables):
        if level.start > last:
            break
        is_inside = (nodes >= level.start) & (nodes < level.stop)
        rows[is_inside, : table.shape[1]] = table[nodes[is_inside] - level.start]
    return rows


def exact(energy: Array, tree: Tree, size: int) -> Array:
    """A dynamic programme over subtree sizes, one level at a time."""
    *upper, leaves = tree.levels
    table = np.column_stack([np.zeros(len(energy[leaves])), energy[leaves]])
    tables, history = [(leaves, table)], []
    for level in reversed(upper):
        nodes = tree.children[level]
        nodes = nodes[:, (nodes >= 0).any(axis=0)]
        children = _tables_of(nodes, tables)
        prefixes = [children[:, 0]]
        for child in range(1, children.shape[1]):
            prefixes.append(_merge(prefixes[-1], children[:, child], size - 1))
        history.append((level, nodes, children, prefixes))
        with_parent = prefixes[-1][:, :size] + energy[level, None]
        tables.append((level, np.column_stack([np.zeros(len(nodes)), with_parent])))

    # Backtrack from the root, dividing each node's budget among its children.
    budgets = np.zeros(len(energy) + 1, dtype=int)  # The last is for the nodes of -1.
    budgets[0] = size
    for level, nodes, children, prefixes in reversed(history):
        rows = np.flatnonzero(budgets[level])
        remaining = budgets[level][rows] - 1
        for child in range(children.shape[1] - 1, 0, -1):
            left, right = prefixes[child - 1][rows], children[rows, child]
            budgets[nodes[rows, child]] = share = _right_budget(left, right, remaining)
            remaining -= share
        budgets[nodes[rows, 0]] = remaining
    return np.flatnonzero(budgets)


def _grow(kept: Array, priority: Array, tree: Tree, size: int) -> Array:
    """Add the frontier's best node, one at a time, until there are ``size``."""
    kept[0] = True
    missing = size - int(np.count_nonzero(kept))
    frontier = np.flatnonzero(kept[tree.parents] & ~kept)
    frontier = frontier[np.argsort(-priority[frontier], kind="stable")[:missing]]
    heap = list(zip((-priority[frontier]).tolist(), frontier.tolist(), strict=True))
    for _ in range(missing):
        node = heapq.heappop(heap)[1]
        kept[node] = True
        for child in tree.children[node].tolist() if node < len(tree.children) else ():
            if child >= 0:
                heapq.heappush(heap, (-priority[child], child))
    return np.flatnonzero(kept)


def _penalised_tree(energy: Array, tree: Tree, penalty: float) -> tuple[Array, Array]:
    """The tree of most energy less ``penalty`` per node, and each node's gain."""
    gain = energy - penalty
    for level in tree.levels[:0:-1]:
        child_gains = np.maximum(gain[level], 0.0)
        sums = np.bincount(tree.parents[level], child_gains)
        gain[: len(sums)] += sums
    kept = gain > 0
    kept[0] = True
    for level in tree.levels[1:]:
        kept[level] &= kept.take(tree.parents[level])
    return kept, gain


def lagrangian(energy: Array, tree: Tree, size: int) -> Array:
    """Bisect on the Lagrange multiplier of the size, then fill up greedily."""
    high = 2 * float(energy.max())
    low, (kept, gain) = 1e-32 * high, _penalised_tree(energy, tree, high)
    # Thirty geometric bisections narrow those 32 decades to seven digits.
    for _ in range(30):
        penalty = np.sqrt(low) * np.sqrt(high)
        trial, trial_gain = _penalised_tree(energy, tree, penalty)
        count = np.count_nonzero(trial)
        if count > size:
            low, gain = penalty, trial_gain
        else:
            high, kept = penalty, trial
        if count == size:
            break
    return _grow(kept, gain, tree, size)


def cssa(energy: Array, tree: Tree, size: int) -> Array:
    """Condense, sort and select, on mean squares (Baraniuk and Jones, 1994)."""
    kept, n_kept = np.zeros(len(energy), dtype=bool), 1
    kept[0] = True
    # Supernodes are named by their top node; the heap holds stale entries too.
    top, totals = list(range(len(energy))), energy.tolist()
    parents = tree.parents.tolist()
    members: dict[int, list[int]] = {}
    heap = [(-value, node, 1) for node, value in enumerate(totals) if node]
    heapq.heapify(heap)
    priority = energy.copy()
    while n_kept < size:
        _, node, count = heapq.heappop(heap)
        group = members.get(node, [node])
        if top[node] != node or count != len(group):
            continue
        parent = parents[node]
        if not kept[parent]:
            while top[parent] != parent:
                parent = top[parent]
            top[node] = parent
            totals[parent] += totals[node]
            merged = members.setdefault(parent, [parent])
            merged += group
            heapq.heappush(heap, (-totals[parent] / len(merged), parent, len(merged)))
        elif n_kept + count <= size:
            kept[group], n_kept = True, n_kept + count
        else:
            priority[group] += totals[node] / count
            break
    return _grow(kept, priority, tree, size)
