"""Factors with diagonal pivots that may stop short of a border, and are checked by a residual.

For M = [Mee Meb; Mbe Mbb], eliminating only e leaves Mbb − Mbe Mee⁻¹ Meb in the border's entries.
Without a border these are the factors of all of M.
"""

import numpy as np

from gridmargin.base.arrays import Array, Complexes, Floats, Ints, expand
from gridmargin.sparse.direct.ldu_factor import factor
from gridmargin.sparse.direct.ldu_solve import backward_many, forward_many
from gridmargin.sparse.direct.ordering import graph_of, minimum_degree
from gridmargin.sparse.direct.symbolic import analyse
from gridmargin.sparse.jit import kernel
from gridmargin.sparse.simd import as_quads, at, empty_quads

#: The backward error, row by row, up to which the factors are accepted.
ACCEPTED = 1e-11


class Bordered:
    """The analysis of an n×n pattern whose nodes from `size` on are the border.

    Entries may repeat, and are then added.
    """

    def __init__(self, n: int, rows: Ints, columns: Ints, size: int | None = None) -> None:
        self.size = size = n if size is None else size
        order = None
        if size < n:  # the order is found as if the border were full, which it all but becomes
            i, j = np.triu_indices(n - size, 1)
            graph = graph_of(n, np.append(rows, i + size), np.append(columns, j + size))
            order = minimum_degree(*graph)
            order = order[np.argsort(order >= size, kind="stable")]
        self.symbolic = symbolic = analyse(n, rows, columns, order, n - size)
        whole = symbolic.pattern
        self.pattern = whole._replace(colptr=whole.colptr[: size + 1], start=whole.start[:size])
        self._slots = symbolic.slots(rows, columns)
        self._rows, self._columns = (symbolic.rank[k].astype(np.int32) for k in (rows, columns))
        self._probe = np.zeros((n, 2), complex)
        self._probe[:size, 0] = np.random.default_rng(0).uniform(1, 2, size)

        first = whole.colptr[size]
        i, k = symbolic.order[whole.row[first:]], symbolic.order[expand(whole.colptr)[first:]]
        self._kept = 2 * first + np.flatnonzero(np.column_stack([i >= 0, i != k]))
        #: The rows and columns of the items of `Factors.remainder`.
        self.border = tuple(
            np.column_stack(pair).ravel()[self._kept - 2 * first] for pair in ((i, k), (k, i))
        )

    def factor(self, data: Complexes, accepted: float = ACCEPTED) -> "Factors | None":
        """The factors of the matrix with these entries, or None if diagonal pivots fail."""
        values, reciprocals = empty_quads(self.symbolic.entries), np.empty(self.size, complex)
        _assemble(data, self._slots, entries := values.view(complex))
        if factor(self.pattern, values, reciprocals, np.empty(self.size, complex), False):
            return None
        found, x = Factors(self, entries, reciprocals, entries[self._kept]), self._probe.copy()
        found.forward(x)
        x[self.size :] = 0
        found.backward(x)
        room = np.empty((len(x), 3))
        listed = self._rows, self._columns, data
        found.error = _backward_error(*listed, x, self._probe, self.size, room)
        return found if found.error < accepted else None


class Factors:
    """Its vectors are the rows of an array with an even number of columns, in the order of
    elimination, as `arranged` makes it."""

    def __init__(
        self, plan: Bordered, entries: Complexes, reciprocals: Complexes, remainder: Complexes
    ) -> None:
        self.rank, self._order = plan.symbolic.rank, plan.symbolic.order
        self._pattern = plan.pattern
        self._entries, self._reciprocals = entries, reciprocals
        #: Mbb − Mbe Mee⁻¹ Meb.
        self.remainder = remainder
        self.error = np.inf

    def arranged(self, B: Array) -> Complexes:
        """B as the first rows of a right-hand side, whose other rows are zero."""
        X = np.zeros((len(self.rank), B.shape[1] + B.shape[1] % 2), complex)
        X[: len(B), : B.shape[1]] = B
        return X.take(self._order, axis=0)

    def forward(self, X: Complexes, transpose: bool = False) -> None:
        """The first half of a solve. It takes Mbe Mee⁻¹ Xe from the border's rows."""
        parts = self._pattern.colptr, self._pattern.row, self._entries
        forward_many(*parts, int(transpose), *as_quads(X))

    def backward(self, X: Complexes, transpose: bool = False) -> None:
        """The second half, given the solution on the border."""
        parts = self._pattern.colptr, self._pattern.row, self._entries, self._reciprocals
        backward_many(*parts, 1 - transpose, *as_quads(X))

    def __call__(self, B: Array, transpose: bool = False) -> Complexes:
        """M⁻¹ B, or with the transpose, if there is no border."""
        self.forward(X := self.arranged(B), transpose)
        self.backward(X, transpose)
        return X.take(self.rank, axis=0)[:, : B.shape[1]]


@kernel
def _assemble(data: Complexes, slots: Ints, entries: Complexes) -> None:
    for p in range(len(entries)):
        entries[p] = 0j
    for t in range(len(slots)):
        entries[np.uint32(slots[t])] += data[t]


@kernel
def _backward_error(
    rows: Ints, columns: Ints, data: Complexes, x: Complexes, b: Complexes, size: int, sums: Floats
) -> float:
    """The largest residual of M x = b in the first `size` rows, against the size of the row's
    terms. It takes the first column of x and b, whose items are near 1."""
    for i in range(len(sums)):
        sums[i, 0], sums[i, 1], sums[i, 2] = -b[i, 0].real, -b[i, 0].imag, 1.0
    for t in range(len(data)):
        row, term = np.uint64(at(rows, t)), data[t] * x[np.uint64(at(columns, t)), 0]
        sums[row, 0] += term.real
        sums[row, 1] += term.imag
        sums[row, 2] += abs(term.real) + abs(term.imag)
    worst = 0.0
    for i in range(size):
        error = (abs(sums[i, 0]) + abs(sums[i, 1])) / sums[i, 2]
        if not error <= worst:
            worst = error if error == error else np.inf
    return worst
