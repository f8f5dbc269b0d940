"""The block decomposition of a matrix by a sparse spectral projector."""

import numpy as np
import scipy.sparse as sp

from gridmargin.base.arrays import Bools, Sparse
from gridmargin.sparse.contour import FLOOR
from gridmargin.sparse.matrices import components

#: The most nodes in a connected component of P, whose SVD is dense.
MAX_COMPONENT = 64


def split_basis(P: Sparse) -> tuple[Sparse, Bools]:
    """A sparse unitary U, and which of its columns span the range of P.

    Those are the left singular vectors with singular values over ½, found in each connected
    component of P. Small entries are dropped until the components are small.
    """
    n, P, floor = P.shape[0], sp.coo_array(P), FLOOR
    while True:
        kept = np.abs(P.data) >= floor
        i, j, values = P.row[kept], P.col[kept], P.data[kept]
        label = components(n, i, j)
        size = np.bincount(label)[label]
        if size.max() <= MAX_COMPONENT:
            break
        floor *= 2
    inside, parts = np.zeros(n, bool), []
    block, place = np.zeros((2, n), int)
    for m in np.unique(size):  # all components of one size at a time
        members = np.flatnonzero(size == m)
        nodes = members[np.argsort(label[members], kind="stable")].reshape(-1, m)
        block[nodes], place[nodes] = np.indices(nodes.shape)
        dense, mine = np.zeros((len(nodes), m, m), P.dtype), size[i] == m
        dense[block[i[mine]], place[i[mine]], place[j[mine]]] = values[mine]
        U, singular, _ = np.linalg.svd(dense)
        inside[nodes] = singular > 0.5
        U[singular[:, 0] <= 0.5] = np.eye(m)  # nothing to split: keep the sparsity
        parts.append((U.ravel(), np.repeat(nodes, m, axis=1).ravel(), np.tile(nodes, m).ravel()))
    data, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    basis = sp.csr_array((data, (rows, columns)), (n, n))
    basis.eliminate_zeros()
    return basis, inside


def diagonal_blocks(A: Sparse, basis: Sparse, inside: Bools) -> Sparse:
    """diag(B11, B22) of B = UᴴA U, left in the order of U's columns."""
    B = sp.coo_array(basis.conj().T @ A @ basis)
    same = inside[B.row] == inside[B.col]
    return sp.csc_array((B.data[same], (B.row[same], B.col[same])), B.shape)
