"""The bus admittance matrix, on a pattern that switching does not change."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridmargin.base.arrays import Bools, Complexes, Ints, Sparse
from gridmargin.grid.tables import Branches
from gridmargin.sparse.jit import kernel


@dataclass(frozen=True, eq=False)
class Network:
    """The pattern of Y, with every branch in it whether in service or not.

    Buses joined by zero impedance form one node, which has the row and column of the first of
    them. The others keep a zero on the diagonal. The pattern is symmetric, so `indptr` and
    `indices` describe it by columns and by rows alike; values are by columns.
    """

    #: The position that stands for each bus.
    node: Ints
    indptr: Ints
    indices: Ints
    #: The entry of each diagonal element, and the entry that mirrors each entry.
    diagonal: Ints
    mirror: Ints
    #: Each branch's Yff, Yft, Ytf and Ytt, as four rows, and the entries that they add to.
    stamps: Complexes
    stamp_entries: Ints
    #: Symbolic analyses of this pattern, which the layers above keep here.
    analyses: dict[Any, Any] = field(default_factory=dict)

    def values(self, closed: Bools, shunt: Complexes, load: Complexes) -> Complexes:
        """Y's entries with these branches closed, these admittances from bus to ground, and loads
        that draw these powers at 1 pu."""
        data = np.zeros(len(self.indices), complex)
        _add(self.stamp_entries, self.stamps, closed, self.diagonal, self.node, shunt, load, data)
        return data

    def matrix(self, values: Complexes) -> Sparse:
        """The CSC array with these entries. It shares memory with them and with the pattern."""
        n = len(self.node)
        return sp.csc_array((values, self.indices, self.indptr), shape=(n, n))


def make_network(node: Ints, branches: Branches) -> Network:
    """Find the pattern, and each branch's share of the values."""
    n = len(node)
    f, t = node[branches.from_bus], node[branches.to_bus]
    every = np.arange(n)
    rows, columns = np.concatenate([f, f, t, t, every]), np.concatenate([f, t, f, t, every])
    keys, entry = np.unique(columns * n + rows, return_inverse=True)
    stamp_entries = entry[:-n].reshape(4, -1)
    mirror = np.arange(len(keys))
    mirror[stamp_entries[1]], mirror[stamp_entries[2]] = stamp_entries[2], stamp_entries[1]

    #   If = (y + jb/2) / |tap|² · Vf − y / conj(tap) · Vt
    #   It =         −y / tap    · Vf +    (y + jb/2) · Vt
    with np.errstate(all="ignore"):
        y = np.where(branches.impedance == 0, 0, 1 / branches.impedance)
        end, tap = y + 0.5j * branches.charging, branches.tap
        stamps = np.array(
            [
                end / np.abs(tap) ** 2 + branches.from_shunt,
                -y / tap.conj(),
                -y / tap,
                end + branches.to_shunt,
            ]
        )
    stamps[:, ~np.isfinite(stamps).all(axis=0)] = 0  # the checks allow these only out of service
    return Network(
        node=node,
        indptr=np.searchsorted(keys, np.arange(n + 1) * n).astype(np.int32),
        indices=(keys % n).astype(np.int32),
        diagonal=entry[-n:],
        mirror=mirror,
        stamps=stamps,
        stamp_entries=stamp_entries,
    )


@kernel
def _add(
    entries: Ints,
    stamps: Complexes,
    closed: Bools,
    diagonal: Ints,
    node: Ints,
    shunt: Complexes,
    load: Complexes,
    data: Complexes,
) -> None:
    for term in range(4):
        for branch in range(len(closed)):
            if closed[branch]:
                data[np.uint64(entries[term, branch])] += stamps[term, branch]
    for bus in range(len(node)):
        data[np.uint64(diagonal[np.uint64(node[bus])])] += shunt[bus] + load[bus].conjugate()
