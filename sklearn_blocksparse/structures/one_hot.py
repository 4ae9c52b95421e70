"""Finding the one-hot codes in a table, from its names and its values."""

import re
from collections.abc import Callable, Iterable
from os.path import commonprefix

import numpy as np
from scipy import sparse

from .._typing import Array, MatrixLike

# What encoders put between a source column and its level.
_SEPARATOR = re.compile(r"[_=.:|/\[\s-]+")
# Independent flags that should meet in this many rows fail to in 5% of tables.
_EXPECTED_MEETINGS = 3.0
# Names that begin like this are flags, even if they exclude each other.
_FLAG_PREFIXES = ("is", "has")


def split_by(columns: Iterable[int], key: Callable[[int], str]) -> dict[str, list[int]]:
    """Return the columns that have each value of ``key``, in order."""
    parts: dict[str, list[int]] = {}
    for j in columns:
        parts.setdefault(key(j), []).append(j)
    return parts


def shared_prefix(names: list[str], any_separator: bool = False) -> str:
    """The longest common start that ends before an underscore; '' if there is none."""
    common = commonprefix(names)
    if any_separator:
        ends = [match.start() for match in _SEPARATOR.finditer(common) if match.start()]
        return common[: ends[-1]] if ends else common
    transformer, mark, _ = names[0].partition("__")
    skip = len(transformer + mark) if mark else 0
    end = common.rfind("_", skip)
    return common[:end] if end > skip else ""


def _words(name: str) -> list[str]:
    """Split a name into its ``transformer__`` part, which may be '', and its words."""
    transformer, rest = name.split("__", 1) if "__" in name else ("", name)
    return [transformer, *filter(None, _SEPARATOR.split(rest))]


class Indicators:
    """The columns that have at most two values, so that scaled indicators count.

    Attributes
    ----------
    rows : dict of ndarray
        For each such column, the rows in which it is on. A constant is never on.
    """

    def __init__(self, names: dict[int, str], X: MatrixLike) -> None:
        self.rows: dict[int, Array] = {}
        self.n_rows = 0 if X is None else X.shape[0]
        X = sparse.csc_array(X) if sparse.issparse(X) else X
        for j in names if self.n_rows else ():
            column = X[:, [j]].toarray()[:, 0] if sparse.issparse(X) else X[:, j]
            is_on = column > column.min()
            if (column[is_on] == column.max()).all():
                self.rows[j] = np.flatnonzero(is_on)
        self.words = {j: _words(names[j]) for j in self.rows}

    def count(self, columns: list[int]) -> int:
        """Return how often the columns are on, in all."""
        return sum(len(self.rows[j]) for j in columns)

    def are_exclusive(self, columns: list[int]) -> bool:
        """Whether no two of the columns are on in the same row."""
        rows = np.concatenate([self.rows[j] for j in columns])
        return len(rows) <= self.n_rows and np.bincount(rows).max(initial=0) <= 1

    def is_complete(self, code: list[int]) -> bool:
        """Whether a code has a level for every row, so that none was dropped."""
        return self.count(code) == self.n_rows

    def one_hot_codes(self) -> list[list[int]]:
        """Return the sets of two or more exclusive columns that share a prefix."""
        codes = []
        for transformer, columns in self._branches(list(self.rows), 0).items():
            # "city__Lima" looks like a transformer's output, and may be a level.
            if (
                transformer
                and self.is_complete(columns)
                and self.are_exclusive(columns)
            ):
                codes.append(columns)
                continue
            for branch in self._branches(columns, 1).values():
                codes += self._codes(branch, 2)
        return [sorted(code) for code in codes if len(code) > 1]

    def may_be_flags(self, code: list[int]) -> bool:
        """Whether a code may as well be separate variables that never met."""
        if self.is_complete(code) or sum(len(self.rows[j]) > 0 for j in code) < 2:
            return False
        shared = commonprefix([self.words[j] for j in code])
        branches = self._branches(code, len(shared)).values()
        counts = np.array([self.count(branch) for branch in branches])
        meetings = (counts.sum() ** 2 - counts @ counts) / (2 * self.n_rows)
        return bool(
            (meetings < _EXPECTED_MEETINGS and np.count_nonzero(counts) > 1)
            or code[-1] - code[0] >= len(code)  # An encoder keeps its columns together.
            or shared[-1].lower() in _FLAG_PREFIXES
        )

    def _branches(self, columns: list[int], depth: int) -> dict[str, list[int]]:
        """Split columns by the word at some depth of their names."""
        return split_by(columns, lambda j: "".join(self.words[j][depth : depth + 1]))

    def _codes(self, columns: list[int], depth: int) -> list[list[int]]:
        """Split columns that share ``depth`` words into codes, longest prefix first."""
        if len(columns) == 1 or all(len(self.words[j]) <= depth for j in columns):
            return [[j] for j in columns]
        complete: list[list[int]] = []
        joined: list[list[int]] = []
        for branch in self._branches(columns, depth).values():
            for code in self._codes(branch, depth + 1):
                if self.is_complete(code):
                    complete.append(code)
                elif joined and self.are_exclusive(joined[-1] + code):
                    joined[-1] += code
                else:
                    joined.append(code)
        return complete + joined
