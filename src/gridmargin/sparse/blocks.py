"""Dense algebra on a sparse matrix that falls apart into small blocks."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse as sp

from gridmargin.base.arrays import Array, Ints, Sparse
from gridmargin.base.errors import SingularError
from gridmargin.sparse.matrices import components


def dense_blocks(A: Sparse, label: Ints) -> Iterator[tuple[Ints, Array]]:
    """A COO array's components, all of one size at a time: their nodes, a row each, and their
    dense blocks. `label` is each node's component."""
    size = np.bincount(label)[label]
    block, place = np.zeros((2, len(label)), int)
    for width in np.unique(size):
        members = np.flatnonzero(size == width)
        nodes = members[np.argsort(label[members], kind="stable")].reshape(-1, width)
        block[nodes], place[nodes] = np.indices(nodes.shape)
        mine = size[A.row] == width
        i, j, dense = A.row[mine], A.col[mine], np.zeros((len(nodes), width, width), A.dtype)
        np.add.at(dense, (block[i], place[i], place[j]), A.data[mine])
        yield nodes, dense


def from_blocks(n: int, batches: Iterable[tuple[Ints, Array]]) -> Sparse:
    """The CSR array with such nodes and blocks, without their zeros."""
    parts = []
    for nodes, dense in batches:
        block, row, column = np.nonzero(dense)
        parts.append((dense[block, row, column], nodes[block, row], nodes[block, column]))
    data, row, column = map(np.concatenate, zip(*parts, strict=True))
    return sp.csr_array((data, (row, column)), (n, n))


def block_inverse(A: Sparse) -> Sparse:
    """A⁻¹, by one dense inverse for each connected component."""
    A, n, inverses = sp.coo_array(A), A.shape[0], []
    for nodes, dense in dense_blocks(A, components(n, A.row, A.col)):
        singular = np.linalg.slogdet(dense)[0] == 0
        if singular.any():
            raise SingularError("the matrix is singular", nodes[singular].ravel())
        inverses.append((nodes, np.linalg.inv(dense)))
    return from_blocks(n, inverses)
