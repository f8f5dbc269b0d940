"""The inverse of a sparse matrix that falls apart into small blocks."""

import numpy as np
import scipy.sparse as sp

from gridmargin.base.arrays import Sparse
from gridmargin.base.errors import SingularError
from gridmargin.sparse.matrices import components


def block_inverse(A: Sparse) -> Sparse:
    """A⁻¹, by one dense inverse for each connected component; those of one size go together."""
    A, n = sp.coo_array(A), A.shape[0]
    label = components(n, A.row, A.col)
    size = np.bincount(label, minlength=n)[label]
    order = np.lexsort((label, size))
    rank = np.argsort(order)
    parts = []
    for width in np.unique(size):
        members = order[size[order] == width].reshape(-1, width)
        inside, first = size[A.row] == width, rank[members[0, 0]]
        block, row = np.divmod(rank[A.row[inside]] - first, width)
        dense = np.zeros((len(members), width, width))
        np.add.at(dense, (block, row, (rank[A.col[inside]] - first) % width), A.data[inside])
        singular = np.linalg.slogdet(dense)[0] == 0
        if singular.any():
            raise SingularError("the matrix is singular", members[singular].ravel())
        inverse = np.linalg.inv(dense)
        block, row, column = np.nonzero(inverse)
        parts.append((inverse[block, row, column], members[block, row], members[block, column]))
    data, row, column = map(np.concatenate, zip(*parts, strict=True))
    return sp.csr_array((data, (row, column)), (n, n))
