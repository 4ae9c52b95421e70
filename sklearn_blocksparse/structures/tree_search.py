"""The rooted subtree of a given size with the most energy, three ways.

Nodes are in heap order: the parent of node i is ``i // arity``. The root, node 0,
thus has one child fewer than the others, and ``len(energy)`` is a power of arity.
"""

import heapq

import numpy as np

from .._typing import Array

_BISECTIONS = 30


def _levels(n_nodes: int, arity: int) -> list[slice]:
    """The levels below the root, from the top down."""
    levels, start = [], 1
    while start < n_nodes:
        levels.append(slice(start, start * arity))
        start *= arity
    return levels


def _merge(left: Array, right: Array, most: int) -> Array:
    """Combine, row by row, two tables of the best energy for each count."""
    width = min(left.shape[1] + right.shape[1] - 1, most + 1)
    merged = np.full((len(left), width), -np.inf)
    for count in range(min(right.shape[1], width)):
        span = min(left.shape[1], width - count)
        part = merged[:, count : count + span]
        np.maximum(part, left[:, :span] + right[:, count, None], out=part)
    return merged


def _share_of_right(left: Array, right: Array, budgets: Array) -> Array:
    """Undo one merge: how much of each row's budget goes to the right table."""
    rest = budgets[:, None] - np.arange(right.shape[1])
    is_valid = (rest >= 0) & (rest < left.shape[1])
    total = np.take_along_axis(left, rest * is_valid, axis=1) + right
    return np.where(is_valid, total, -np.inf).argmax(axis=1)


def exact(energy: Array, arity: int, size: int) -> Array:
    """A dynamic programme over subtree sizes, one level at a time."""
    parents = [slice(0, 1), *_levels(len(energy), arity)]
    leaves = energy[parents.pop()]
    table = np.column_stack([np.zeros(len(leaves)), leaves])
    history = []
    for level in reversed(parents):
        children = table.reshape(level.stop - level.start, -1, table.shape[1])
        prefixes = [children[:, 0]]
        for child in range(1, children.shape[1]):
            prefixes.append(_merge(prefixes[-1], children[:, child], size - 1))
        history.append((children, prefixes))
        with_parent = prefixes[-1][:, :size] + energy[level, None]
        table = np.column_stack([np.zeros(len(with_parent)), with_parent])

    rows, budgets, support, start = np.array([0]), np.array([size]), [np.array([0])], 1
    for children, prefixes in reversed(history):
        left, shares = budgets - 1, np.zeros((len(rows), children.shape[1]), dtype=int)
        for child in range(children.shape[1] - 1, 0, -1):
            shares[:, child] = _share_of_right(
                prefixes[child - 1][rows], children[rows, child], left
            )
            left = left - shares[:, child]
        shares[:, 0] = left
        below = rows[:, None] * children.shape[1] + np.arange(children.shape[1])
        rows, budgets = below[shares > 0], shares[shares > 0]
        support.append(start + rows)
        start *= arity
    return np.concatenate(support)


def _grow(kept: Array, priority: Array, arity: int, size: int) -> Array:
    """Add the frontier's best node, one at a time, until there are ``size``."""
    kept[0] = True
    missing = size - int(np.count_nonzero(kept))
    frontier = np.flatnonzero(kept[: len(kept) // arity].repeat(arity) & ~kept)
    frontier = frontier[np.argsort(-priority[frontier], kind="stable")[:missing]]
    heap = list(zip((-priority[frontier]).tolist(), frontier.tolist(), strict=True))
    for _ in range(missing):
        node = heapq.heappop(heap)[1]
        kept[node] = True
        for child in range(node * arity, min((node + 1) * arity, len(kept))):
            heapq.heappush(heap, (-priority[child], child))
    return np.flatnonzero(kept)


def _at_price(energy: Array, arity: int, price: float) -> tuple[Array, Array]:
    """The subtree with the most energy less ``price`` a node, and each node's worth."""
    worth, levels = energy - price, _levels(len(energy), arity)
    for upper, lower in zip(levels[-2::-1], levels[:0:-1], strict=True):
        worth[upper] += np.maximum(worth[lower], 0.0).reshape(-1, arity) @ np.ones(
            arity
        )
    kept = worth > 0
    kept[0] = True
    for upper, lower in zip(levels, levels[1:], strict=False):
        kept[lower] &= kept[upper].repeat(arity)
    return kept, worth


def lagrangian(energy: Array, arity: int, size: int) -> Array:
    """Bisect on a price per node, then fill up greedily."""
    high = 2 * float(energy.max())
    low, (kept, worth) = 1e-32 * high, _at_price(energy, arity, high)
    for _ in range(_BISECTIONS):
        price = np.sqrt(low) * np.sqrt(high)
        trial, trial_worth = _at_price(energy, arity, price)
        count = np.count_nonzero(trial)
        if count > size:
            low, worth = price, trial_worth
        else:
            high, kept = price, trial
        if count == size:
            break
    return _grow(kept, worth, arity, size)


def cssa(energy: Array, arity: int, size: int) -> Array:
    """Condense, sort and select, on mean squares (Baraniuk and Jones, 1994)."""
    kept, n_kept = np.zeros(len(energy), dtype=bool), 1
    kept[0] = True
    # Supernodes are named by their top node; the heap holds stale entries too.
    top, totals = list(range(len(energy))), energy.tolist()
    members: dict[int, list[int]] = {}
    heap = [(-value, node, 1) for node, value in enumerate(totals) if node]
    heapq.heapify(heap)
    priority = energy.copy()
    while n_kept < size:
        _, node, count = heapq.heappop(heap)
        group = members.get(node, [node])
        if top[node] != node or count != len(group):
            continue
        parent = node // arity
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
    return _grow(kept, priority, arity, size)
