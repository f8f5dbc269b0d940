"""Solving L D U x = b in place, in the order of elimination.

For entry p of column k, with i = row[p], values[2p] is L[i, k] and values[2p + 1] is U[k, i].
L and U have unit diagonals, and reciprocals[k] is 1 / D[k].
"""

import numpy as np

from gridmargin.base.arrays import Complexes, Floats, Ints
from gridmargin.sparse.direct.symbolic import Pattern
from gridmargin.sparse.jit import kernel, step
from gridmargin.sparse.simd import at, load, pair_product, store, twice


@kernel
def solve(pattern: Pattern, values: Complexes, reciprocals: Complexes, x: Complexes) -> None:
    """x ← (L D U)⁻¹ x."""
    _forward(pattern.colptr, pattern.row, values, x)
    _backward(pattern.colptr, pattern.row, values, reciprocals, x)


@step
def _forward(colptr: Ints, row: Ints, values: Complexes, x: Complexes) -> None:
    """x ← L⁻¹ x. For k rising, x[i] −= L[i, k] x[k] at each row i > k."""
    for k in range(len(x)):
        known = x[k]
        for p in range(at(colptr, k) + 1, at(colptr, k + 1)):
            x[at(row, p)] -= values[2 * p] * known


@step
def _backward(
    colptr: Ints, row: Ints, values: Complexes, reciprocals: Complexes, x: Complexes
) -> None:
    """x ← (D U)⁻¹ x. For k falling, x[k] = x[k] / D[k] − Σ U[k, i] x[i] over i > k."""
    for k in range(len(x) - 1, -1, -1):
        total = x[k] * reciprocals[k]
        for p in range(at(colptr, k) + 1, at(colptr, k + 1)):
            total -= values[2 * p + 1] * x[at(row, p)]
        x[k] = total


@kernel
def subtract_solution(
    pattern: Pattern,
    values: Complexes,
    reciprocals: Complexes,
    places: Ints,
    b: Complexes,
    x: Complexes,
    out: Complexes,
) -> None:
    """out[places] −= (L D U)⁻¹ b[places], with x as room to work in."""
    for k in range(len(x)):
        x[k] = b[places[k]]
    solve(pattern, values, reciprocals, x)
    for k in range(len(x)):
        out[places[k]] -= x[k]


@kernel
def forward_many(
    colptr: Ints, row: Ints, values: Complexes, half: int, quads: int, x: Floats
) -> None:
    """X[i, :] −= L[i, k] X[k, :], as in `_forward`, with L[i, k] = values[2p + half].

    It takes two columns at a time: each row of X is `quads` quads of x. For the transpose,
    Uᵀ D Lᵀ, the halves of each entry change roles.
    """
    if quads == 1:  # the usual case, which is faster when the compiler knows it
        _forward_many(colptr, row, values, half, 1, x)
    else:
        _forward_many(colptr, row, values, half, quads, x)


@step
def _forward_many(
    colptr: Ints, row: Ints, values: Complexes, half: int, quads: int, x: Floats
) -> None:
    for k in range(len(colptr) - 1):
        for part in range(quads):
            known = load(x, quads * k + part)
            for p in range(at(colptr, k) + 1, at(colptr, k + 1)):
                i, entry = quads * at(row, p) + part, twice(values[np.uint64(2 * p + half)])
                store(x, i, load(x, i) - pair_product(entry, known))


@kernel
def backward_many(
    colptr: Ints,
    row: Ints,
    values: Complexes,
    reciprocals: Complexes,
    half: int,
    quads: int,
    x: Floats,
) -> None:
    """X[k, :] = X[k, :] / D[k] − Σ U[k, i] X[i, :], with U[k, i] = values[2p + half]."""
    if quads == 1:
        _backward_many(colptr, row, values, reciprocals, half, 1, x)
    else:
        _backward_many(colptr, row, values, reciprocals, half, quads, x)


@step
def _backward_many(
    colptr: Ints,
    row: Ints,
    values: Complexes,
    reciprocals: Complexes,
    half: int,
    quads: int,
    x: Floats,
) -> None:
    for k in range(len(reciprocals) - 1, -1, -1):
        for part in range(quads):
            total = pair_product(load(x, quads * k + part), twice(reciprocals[k]))
            for p in range(at(colptr, k) + 1, at(colptr, k + 1)):
                entry = twice(values[np.uint64(2 * p + half)])
                total = total - pair_product(load(x, quads * at(row, p) + part), entry)
            store(x, quads * k + part, total)
