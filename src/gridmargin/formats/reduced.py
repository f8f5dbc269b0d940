"""Writing a reduced network as `.npz`, `.mat` or Matrix Market."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from gridmargin.base.arrays import Ints, Sparse
from gridmargin.base.errors import InputError
from gridmargin.base.files import replacing

FORMAT_VERSION = 1
SUFFIXES = (".npz", ".mat", ".mtx")
#: A variable in a `.mat` file of version 5 holds 2 GiB.
_MAX_MAT_ENTRIES = 2**31 // 21


def write_reduced(
    path: str | os.PathLike[str],
    matrices: Mapping[str, Sparse],
    buses: Mapping[str, Ints],
    scalars: Mapping[str, float],
) -> list[Path]:
    """Write the matrices, which start with 'yeq', and return the files written."""
    import scipy.io

    path = Path(path)
    suffix, scalars = path.suffix.lower(), {"format_version": FORMAT_VERSION, **scalars}
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: the name must end in {' or '.join(SUFFIXES)}")
    if suffix == ".mtx":  # one matrix to a file; none is renamed until all are written
        comment = "\n".join(
            f" {key}: {' '.join(map(str, np.atleast_1d(np.asarray(value)).tolist()))}"
            for key, value in {**scalars, **buses}.items()
        )
        files = {key: path.with_suffix(f".{key}{path.suffix}") for key in matrices} | {"yeq": path}
        with ExitStack() as stack:
            for key, matrix in matrices.items():
                stream = stack.enter_context(replacing(files[key]))
                scipy.io.mmwrite(stream, matrix, comment, symmetry="general")
                stream.flush()
        return list(files.values())

    contents: dict[str, Any] = {**scalars, **buses}
    if suffix == ".mat" and max(matrix.nnz for matrix in matrices.values()) > _MAX_MAT_ENTRIES:
        raise InputError(f"{path}: a matrix is over the 2 GiB that .mat holds; write .npz")
    with replacing(path) as stream:
        if suffix == ".mat":
            scipy.io.savemat(stream, contents | dict(matrices), oned_as="column")
        else:
            for key, matrix in matrices.items():  # Yeq is laid out for scipy.sparse.load_npz
                for part in "data", "indices", "indptr", "shape", "format":
                    contents[part if key == "yeq" else f"{key}_{part}"] = getattr(matrix, part)
            np.savez(stream, **contents)
    return [path]
