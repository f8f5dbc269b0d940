"""Names for the kinds of array that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
Ints: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
#: Left open, because NumPy's annotations take most arithmetic on complex arrays to be real.
Complexes: TypeAlias = NDArray[Any]
#: A SciPy sparse array or matrix. SciPy ships no annotations for them.
Sparse: TypeAlias = Any


def sum_by(group: Ints, values: Array, size: int) -> Array:
    """out[g] = Σ values[group == g], for real or complex values."""
    out = np.zeros(size, dtype=np.result_type(values, float))
    np.add.at(out, group, values)
    return out


def expand(indptr: Ints) -> Ints:
    """The column of each entry of a CSC matrix, or the row of each entry of a CSR one."""
    return np.repeat(np.arange(len(indptr) - 1, dtype=np.int32), np.diff(indptr))


def locate(known: Ints, numbers: Ints) -> Ints:
    """The position of each of `numbers` in `known`, or −1."""
    if not len(known):
        return np.full(len(numbers), -1)
    order = np.argsort(known, kind="stable")
    found = order[np.minimum(np.searchsorted(known, numbers, sorter=order), len(known) - 1)]
    return np.where(known[found] == numbers, found, -1)
