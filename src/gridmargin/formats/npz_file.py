"""Versioned files of plain arrays. Loading one runs no code."""

import os
import zipfile
import zlib
from collections.abc import Mapping
from tokenize import TokenError
from typing import Any

import numpy as np

from gridmargin.base.arrays import Array
from gridmargin.base.errors import InputError
from gridmargin.base.files import replacing

_MAX_BYTES = 2**32
_DAMAGE = (ValueError, EOFError, RuntimeError, SyntaxError, TokenError, TypeError, MemoryError)


def write_npz(path: str | os.PathLike[str], version: int, arrays: Mapping[str, Any]) -> None:
    """Write the arrays and their `format_version`."""
    with replacing(path) as stream:
        np.savez(stream, format_version=version, **arrays)


def read_npz(
    path: str | os.PathLike[str], what: str, version: int, layout: Mapping[str, tuple[str, int]]
) -> dict[str, Array]:
    """The arrays of a file that should be `what`. `layout` gives each one's kind and rank."""
    wrong = InputError(f"{path}: this is not {what}, or it is damaged")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > _MAX_BYTES:
                raise wrong
            found = {
                name[:-4]: np.lib.format.read_array(archive.open(name), allow_pickle=False)
                for name in archive.namelist()
            }
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, *_DAMAGE):
        raise wrong from None
    if "format_version" in found and not np.array_equal(found["format_version"], version):
        raise InputError(f"{path}: its format is from a later gridmargin; upgrade to read it")
    for name, (kind, rank) in {"format_version": ("i", 0), **layout}.items():
        if name not in found or (found[name].dtype.kind, found[name].ndim) != (kind, rank):
            raise wrong
    return found
