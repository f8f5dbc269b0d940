"""The orthonormal basis of a Krylov space, laid out for the processor's vectors.

The basis is cut into tiles of rows. A tile holds the real and then the imaginary part of each
basis vector in turn, so one pass reads memory in order while the new block stays in the cache.
Blocks have an even width, and the kernels take two old vectors against two new ones at a time.
"""

from typing import Any

import numpy as np

from gridmargin.base.arrays import Complexes, Floats, Ints
from gridmargin.sparse.jit import kernel, part, step
from gridmargin.sparse.lanes import WIDTH, get, put, same, zero_vectors
from gridmargin.sparse.simd import as_quads, at, empty_quads, lanes, load, quad, store

#: The rows in a tile, and the processor's vectors that one part of them fills.
_ROWS = 256
_RUN = _ROWS // WIDTH
#: From an item's real part to its imaginary part, and to those of the next vector.
_NEXT = np.uint64(_ROWS), np.uint64(2 * _ROWS), np.uint64(3 * _ROWS)


class Basis:
    """Room for `size` vectors of n items. Each is written before it is read."""

    def __init__(self, n: int, size: int, width: int) -> None:
        self._size, self._width, self._tiles = size, width, -(-n // _ROWS)
        self._items = empty_quads(self._tiles * size * _ROWS // 2)
        self._sums = zero_vectors(2 * size * width)

    def read(self, first: int, rows: Ints, columns: Ints, values: Floats, X: Complexes) -> None:
        """X ← M V, for the block V that starts with vector `first` and a real M by its entries."""
        _read(self._items, self._size, first, rows, columns, values, *as_quads(X))

    def write(self, first: int, X: Complexes, rows: Ints, factors: Floats) -> None:
        """That block ← X[rows] · factors."""
        _write(self._items, self._size, first, rows, factors, *as_quads(X))

    def orthonormalise(self, first: int) -> Complexes:
        """Make that block orthonormal to itself and to all before it. Returns the block as it
        was, in terms of the vectors up to its end.

        Most of a new block lies along the two before it. Taking that out first is cheap, and
        leaves one pass over the whole basis enough, unless that pass cancels much too.
        """
        width, items = self._width, (self._items, self._tiles, self._size)
        found, R = np.zeros((first + width, width), complex), np.eye(width, dtype=complex)
        for again, start in enumerate([max(first - 2 * width, 0), 0, 0, 0]):
            taken = np.zeros((first + width, width), complex)
            _overlaps(*items, start, first, self._sums, taken)
            _subtract(*items, start, first, taken)
            kept = _within_block(*items, first, self._sums, taken)
            found[start:first] += taken[start:first] @ R
            R = taken[first:] @ R
            if again and kept > 0.05:
                break
        found[first:] = R
        return found


@step
def _item(size: int, vector: int, i: int) -> Any:
    """Where the real part of a vector's item i is."""
    return np.uint64((i // _ROWS * size + vector) * 2 * _ROWS + i % _ROWS)


@kernel
def _read(
    V: Floats,
    size: int,
    first: int,
    rows: Ints,
    columns: Ints,
    values: Floats,
    quads: int,
    X: Floats,
) -> None:
    for p in range(len(X) // 4):
        store(X, p, quad(0.0, 0.0, 0.0, 0.0))
    for k in range(quads):
        for t in range(len(rows)):
            p, row = _item(size, first + 2 * k, at(columns, t)), at(rows, t) * quads + k
            items = quad(V[p], V[p + _NEXT[0]], V[p + _NEXT[1]], V[p + _NEXT[2]])
            store(X, row, load(X, row) + items * quad(values[t], values[t], values[t], values[t]))


@kernel
def _write(
    V: Floats, size: int, first: int, rows: Ints, factors: Floats, quads: int, X: Floats
) -> None:
    n = len(rows)
    for k in range(quads):
        for i in range(n + -n % _ROWS):
            p, items = _item(size, first + 2 * k, i), quad(0.0, 0.0, 0.0, 0.0)
            if i < n:
                factor = factors[i]
                items = load(X, at(rows, i) * quads + k) * quad(factor, factor, factor, factor)
            V[p], V[p + _NEXT[0]], V[p + _NEXT[1]], V[p + _NEXT[2]] = lanes(items)


@step
def _total(sums: Floats, k: int) -> complex:
    """The sum over the lanes of complex number k."""
    total = 0j
    for lane in range(WIDTH):
        total += complex(sums[2 * k * WIDTH + lane], sums[(2 * k + 1) * WIDTH + lane])
    return total


@step
def _pair(V: Floats, p: int) -> tuple[Any, Any, Any, Any]:
    """The real and imaginary parts of two neighbouring basis vectors, at one place in a tile."""
    return get(V, p), get(V, p + _RUN), get(V, p + 2 * _RUN), get(V, p + 3 * _RUN)


@kernel
def _overlaps(
    V: Floats, tiles: int, size: int, start: int, first: int, sums: Floats, H: Complexes
) -> None:
    """H[j, k] = vⱼᴴ wₖ, for the vectors j from `start` to `first` and the block w from there."""
    width = H.shape[1]
    for p in range(2 * start * width, 2 * first * width):
        put(sums, p, same(0.0))
    for tile in range(tiles):
        for j in range(start, first, 2):
            for k in range(0, width, 2):
                old, new = (tile * size + j) * 2 * _RUN, (tile * size + first + k) * 2 * _RUN
                p, q = 2 * (j * width + k), 2 * ((j + 1) * width + k)
                ax, ay, bx, by = get(sums, p), get(sums, p + 1), get(sums, p + 2), get(sums, p + 3)
                cx, cy, dx, dy = get(sums, q), get(sums, q + 1), get(sums, q + 2), get(sums, q + 3)
                for t in range(_RUN):
                    ux, uy, vx, vy = _pair(V, old + t)
                    wx, wy, zx, zy = _pair(V, new + t)
                    ax, ay = ax + ux * wx + uy * wy, ay + ux * wy - uy * wx
                    bx, by = bx + ux * zx + uy * zy, by + ux * zy - uy * zx
                    cx, cy = cx + vx * wx + vy * wy, cy + vx * wy - vy * wx
                    dx, dy = dx + vx * zx + vy * zy, dy + vx * zy - vy * zx
                _put_four(sums, p, 1, ax, ay, bx, by)
                _put_four(sums, q, 1, cx, cy, dx, dy)
    for j in range(start, first):
        for k in range(width):
            H[j, k] = _total(sums, j * width + k)


@step
def _put_four(array: Floats, p: int, stride: int, a: Any, b: Any, c: Any, d: Any) -> None:
    put(array, p, a)
    put(array, p + stride, b)
    put(array, p + 2 * stride, c)
    put(array, p + 3 * stride, d)


@kernel
def _subtract(V: Floats, tiles: int, size: int, start: int, first: int, H: Complexes) -> None:
    """wₖ −= Σ vⱼ H[j, k], over the same vectors. It goes back over the tiles, of which the last
    are still in the cache."""
    for tile in range(tiles - 1, -1, -1):
        for j in range(start, first, 2):
            for k in range(0, H.shape[1], 2):
                old, new = (tile * size + j) * 2 * _RUN, (tile * size + first + k) * 2 * _RUN
                ax, ay = same(H[j, k].real), same(H[j, k].imag)
                bx, by = same(H[j, k + 1].real), same(H[j, k + 1].imag)
                cx, cy = same(H[j + 1, k].real), same(H[j + 1, k].imag)
                dx, dy = same(H[j + 1, k + 1].real), same(H[j + 1, k + 1].imag)
                for t in range(_RUN):
                    ux, uy, vx, vy = _pair(V, old + t)
                    wx, wy, zx, zy = _pair(V, new + t)
                    wx = wx - ux * ax + uy * ay - vx * cx + vy * cy
                    wy = wy - ux * ay - uy * ax - vx * cy - vy * cx
                    zx = zx - ux * bx + uy * by - vx * dx + vy * dy
                    zy = zy - ux * by - uy * bx - vx * dy - vy * dx
                    _put_four(V, new + t, _RUN, wx, wy, zx, zy)


@part
def _dot(V: Floats, tiles: int, size: int, j: int, k: int, sums: Floats) -> complex:
    """vⱼᴴ vₖ."""
    x = y = same(0.0)
    for tile in range(tiles):
        for t in range(_RUN):
            p, q = (tile * size + j) * 2 * _RUN + t, (tile * size + k) * 2 * _RUN + t
            ux, uy, wx, wy = get(V, p), get(V, p + _RUN), get(V, q), get(V, q + _RUN)
            x, y = x + (ux * wx + uy * wy), y + (ux * wy - uy * wx)
    put(sums, 0, x)
    put(sums, 1, y)
    return _total(sums, 0)


@part
def _combine(V: Floats, tiles: int, size: int, j: int, k: int, a: complex, b: float) -> None:
    """vₖ ← a vⱼ + b vₖ."""
    ax, ay, own = same(a.real), same(a.imag), same(b)
    for tile in range(tiles):
        for t in range(_RUN):
            p, q = (tile * size + j) * 2 * _RUN + t, (tile * size + k) * 2 * _RUN + t
            ux, uy = get(V, p), get(V, p + _RUN)
            put(V, q, own * get(V, q) + ux * ax - uy * ay)
            put(V, q + _RUN, own * get(V, q + _RUN) + ux * ay + uy * ax)


@kernel
def _within_block(
    V: Floats, tiles: int, size: int, first: int, sums: Floats, H: Complexes
) -> float:
    """Modified Gram–Schmidt on the block, with its triangular factor in H[first:].

    Returns the factor's determinant. If the block was orthonormal before the last subtraction,
    that is a lower bound on the part that is left of any vector in it.
    """
    kept = 1.0
    for k in range(first, first + H.shape[1]):
        for j in range(first, k):
            H[j, k - first] = _dot(V, tiles, size, j, k, sums)
            _combine(V, tiles, size, j, k, -H[j, k - first], 1.0)
        norm = np.sqrt(_dot(V, tiles, size, k, k, sums).real)
        H[k, k - first], kept = norm, kept * norm
        if norm > 0:
            _combine(V, tiles, size, k, k, 0j, 1 / norm)
        else:  # the space is invariant, and goes on in any new direction
            V[_item(size, k, k % _ROWS)] = 1.0
    return kept
