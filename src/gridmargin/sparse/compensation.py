"""Solves with A + E Δ Eᵀ from the factors of A, where E picks a few block rows."""

import numpy as np

from gridmargin.base.arrays import Array, Floats, Ints
from gridmargin.base.errors import SingularError
from gridmargin.sparse.block_lu import BlockLU, backward, forward
from gridmargin.sparse.jit import kernel
from gridmargin.sparse.symbolic import Pattern


class Compensated:
    """Woodbury's identity between the two substitutions:

        x = U⁻¹ (y − L⁻¹E G EᵀU⁻¹ y),  with y = L⁻¹b and G = (I + Δ EᵀA⁻¹E)⁻¹ Δ

    Products with E stay on the elimination tree's paths from its rows, so they cost little.
    """

    def __init__(self, lu: BlockLU, nodes: Ints, change: Floats) -> None:
        symbolic, self._lu = lu.symbolic, lu
        self._path, self._work = symbolic.paths(nodes), np.zeros((2, 2 * len(symbolic.order)))
        self._at = (2 * symbolic.rank[nodes, None].astype(np.int64) + [0, 1]).ravel()
        Z = np.empty_like(change)
        _inverse_entries(symbolic.pattern, lu.values, self._path, self._at, self._work[0], Z)
        try:
            self._G: Array = np.linalg.solve(np.eye(len(Z)) + change @ Z, change)
        except np.linalg.LinAlgError:
            raise SingularError("the changed matrix is singular") from None

    def solve(self, b: Floats) -> Floats:
        """x, with items 2i and 2i + 1 for block row i."""
        lu, x = self._lu, np.empty_like(b)
        parts = lu.symbolic.pattern, lu.values, lu.symbolic.order, lu.columns
        _solve(*parts, self._path, self._at, self._G, self._work, b, x)
        return x


@kernel
def _clear(path: Ints, y: Floats) -> None:
    for k in path:
        y[2 * k] = y[2 * k + 1] = 0.0


@kernel
def _inverse_entries(
    pattern: Pattern, values: Floats, path: Ints, at: Ints, y: Floats, Z: Floats
) -> None:
    for j in range(len(at)):
        _clear(path, y)
        y[at[j]] = 1.0
        forward(pattern, values, path, y)
        backward(pattern, values, path, y)
        for i in range(len(at)):
            Z[i, j] = y[at[i]]


@kernel
def _solve(
    pattern: Pattern,
    values: Floats,
    order: Ints,
    columns: Ints,
    path: Ints,
    at: Ints,
    G: Floats,
    work: Floats,
    b: Floats,
    x: Floats,
) -> None:
    y, z = work[0], work[1]
    for k in range(len(order)):
        y[2 * k], y[2 * k + 1] = b[2 * order[k]], b[2 * order[k] + 1]
    forward(pattern, values, columns, y)
    for k in path:
        z[2 * k], z[2 * k + 1] = y[2 * k], y[2 * k + 1]
    backward(pattern, values, path, z)
    for i in range(len(at)):  # x is free until the end
        x[i] = z[at[i]]
    _clear(path, z)
    for i in range(len(at)):
        for j in range(len(at)):
            z[at[i]] += G[i, j] * x[j]
    forward(pattern, values, path, z)
    for k in path:
        y[2 * k] -= z[2 * k]
        y[2 * k + 1] -= z[2 * k + 1]
    backward(pattern, values, columns, y)
    for k in range(len(order)):
        x[2 * order[k]], x[2 * order[k] + 1] = y[2 * k], y[2 * k + 1]
