"""Taking in users' matrices, and small helpers for SciPy's."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gridmargin.base.arrays import Bools, Complexes, Ints, Sparse
from gridmargin.base.errors import InputError, listing
from gridmargin.sparse.jit import kernel


def square_csc(matrix: Any, name: str, keep_real: bool = False) -> Sparse:
    """`matrix` as a complex CSC array with sorted entries and no duplicates. Zeros are kept."""
    try:
        out = sp.csc_array(matrix, dtype=float if keep_real and np.isrealobj(matrix) else complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a matrix of numbers: {error}") from error
    if out.shape[0] != out.shape[1]:
        raise InputError(f"{name} must be square, not {out.shape[0]} by {out.shape[1]}")
    if not out.has_canonical_format:
        out = out.copy()
        out.sum_duplicates()
    if not np.isfinite(out.data).all():
        raise InputError(f"{name} has entries that are NaN or infinite")
    return out


def positions(values: Any, n: int, name: str) -> Ints:
    """Distinct positions in 0 … n − 1, from a sequence of them or from a mask."""
    out = np.asarray(sorted(values) if isinstance(values, set | frozenset) else values)
    if out.dtype == bool and out.shape == (n,):
        return np.flatnonzero(out)
    if out.ndim != 1 or (out.size and out.dtype.kind not in "iu"):
        raise InputError(f"{name} must be a list of whole positions, or a mask of length {n}")
    out = out.astype(np.int64)
    outside = out[(out < 0) | (out >= n)]
    if len(outside):
        raise InputError(f"{name} must be positions from 0 to {n - 1}, not {listing(outside)}")
    repeated = np.flatnonzero(np.bincount(out) > 1)
    if len(repeated):
        raise InputError(f"{name} repeats {listing(repeated)}")
    return out


def components(n: int, a: Ints, b: Ints, chosen: Bools | None = None) -> Ints:
    """The lowest node of each node's connected component, given the `chosen` edges a[t] – b[t]."""
    lowest = np.arange(n)
    ends = np.asarray(a, np.int64).view(), np.asarray(b, np.int64).view()
    mask = np.ones(len(a), bool) if chosen is None else chosen.view()
    for array in *ends, mask:
        array.flags.writeable = False  # one signature, whichever they were
    _join(*ends, mask, lowest)
    return lowest


@kernel
def _join(a: Ints, b: Ints, chosen: Bools, root: Ints) -> None:
    """Union–find. SciPy's csgraph takes ten times as long, which screening would notice."""
    for t in range(len(a)):
        i, j = a[t], b[t] if chosen[t] else a[t]
        while root[i] != root[j]:
            if root[i] < root[j]:
                i, j = j, i
            above, root[i] = root[i], root[j]
            if above == i:
                break
            i = above
    for i in range(len(root)):
        root[i] = root[root[i]]


@kernel
def multiply(rows: Ints, columns: Ints, values: Complexes, x: Complexes, out: Complexes) -> None:
    """out = A x, in one flat loop: a grid's rows are too short for their ends to be predicted."""
    for i in range(len(out)):
        out[i] = 0j
    for p in range(len(values)):
        out[np.uint32(rows[p])] += values[p] * x[np.uint32(columns[p])]
