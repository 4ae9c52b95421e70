import numpy as np
import pytest

from sklearn_blocksparse import by_prefix
from sklearn_blocksparse.structures import parse_groups

NAMES = np.array(["a_1", "a_2", "b_x", "b_y", "c"], dtype=object)


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        (None, {j: [j] for j in range(5)}),
        (np.int32(2), {0: [0, 1], 1: [2, 3], 2: [4]}),
        (9, {0: [0, 1, 2, 3, 4]}),
        ([7, -1, 7, 30, -1], {-1: [1, 4], 7: [0, 2], 30: [3]}),
        (np.array([2.0, 2, 0, 0, 0]), {0: [2, 3, 4], 2: [0, 1]}),
        (list("zyzyx"), {"x": [4], "y": [1, 3], "z": [0, 2]}),
        ([1, 1, 1, 1, 1], {1: [0, 1, 2, 3, 4]}),
        ((3, 2), {0: [0, 1, 2], 1: [3, 4]}),
        ([[3, 0], ["a_2", 3]], {0: [3, 0], 1: [1, 3], 2: [2], 3: [4]}),
        (np.array([[0, 1], [2, 3]]), {0: [0, 1], 1: [2, 3], 2: [4]}),
        ({"g": ["c", "a_1", "a_2"]}, {"g": [4, 0, 1], "b_x": [2], "b_y": [3]}),
        (by_prefix, {"a": [0, 1], "b": [2, 3], "c": [4]}),
        (len, {1: [4], 3: [0, 1, 2, 3]}),
    ],
)
def test_forms(groups, expected):
    parsed = parse_groups(groups, 5, NAMES, np.arange(20.0).reshape(4, 5))
    columns = [part.tolist() for part in np.split(parsed.index, parsed.starts[1:])]
    assert list(zip(parsed.labels, columns, strict=True)) == list(expected.items())


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (0, "integer >= 1"),
        (True, "groups must be"),
        (2.5, "groups must be"),
        ([], "length 0"),
        ([2, 2], "length 2.*5 features"),
        ([0, 0, 1, 1, np.nan], "NaN"),
        ([0, 0, 1, 1, None], "missing"),
        ([0, 0, 1, 1, 0.5], "whole"),
        ([[0, 5]], "out of range"),
        ([[-1]], "out of range"),
        ([[0, 0]], "twice"),
        ([[0], []], "non-empty"),
        ({"g": ["nope"]}, "'nope'.*not a column"),
        ({"g": [0.5]}, "indices or names"),
    ],
)
def test_errors(groups, message):
    with pytest.raises(ValueError, match=message):
        parse_groups(groups, 5, NAMES)
