"""Type aliases shared by the whole package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# An array-like, a data frame, a sparse matrix or a linear operator.
MatrixLike: TypeAlias = Any
# Any of the forms that ``structures.parse_groups`` accepts.
GroupsLike: TypeAlias = Any
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
