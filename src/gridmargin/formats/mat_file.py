"""MATLAB's `.mat` files, level 5: numbers, sparse matrices, text, cells and single structs.

SciPy has a reader, but a single wrong byte can crash it or hang it, and the process with it.
"""

import math
import os
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridmargin.base.arrays import Array, expand
from gridmargin.base.errors import InputError
from gridmargin.formats.text import MAX_BYTES, read_bytes

_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_TEXT_TYPES = {16: "utf-8", 17: "utf-16", 18: "utf-32"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _SPARSE, _NUMERIC = 1, 2, 4, 5, range(6, 16)
_MAX_DEPTH, _MAX_ORDER = 100, 2**25

Element = tuple[int, memoryview]


def read_mat(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The file's variables: arrays, sparse arrays, strings, lists and dictionaries.

    Objects, function handles and struct arrays are None.
    """
    data = read_bytes(path)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: version 7.3 files are not read; save it with save(..., '-v7')")
    if data[126:128] not in (b"IM", b"MI"):
        raise InputError(f"{path}: not a MATLAB file of version 5 to 7; save it with '-v7'")
    try:
        return _Reader("<" if data[126:128] == b"IM" else ">").variables(memoryview(data)[128:])
    except (ValueError, LookupError, StopIteration, zlib.error) as error:
        cause = str(error) or "a part is missing"
        raise InputError(f"{path}: the file is cut off or damaged: {cause}") from None


class _Reader:
    def __init__(self, order: str) -> None:
        self._order = order

    def variables(self, data: memoryview) -> dict[str, Any]:
        found, room = {}, MAX_BYTES
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                whole = stream.decompress(body, room + 1)
                room -= len(whole)
                if room < 0 or not stream.eof:
                    raise ValueError("it unpacks to over 1 GiB" if room < 0 else "it ends early")
                kind, body = next(self._elements(memoryview(whole)))
            name, value = self._matrix((kind, body), 0)
            found[name] = value
        return found

    def _elements(self, data: memoryview) -> Iterator[Element]:
        at = 0
        while at < len(data):
            kind, size = np.frombuffer(data[at : at + 8], self._order + "u4").tolist()
            if kind >> 16:  # up to four bytes, kept in the tag itself
                yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
                at += 8
                continue
            if at + 8 + size > len(data):
                raise ValueError("a variable runs past its end")
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _numbers(self, element: Element) -> Array:
        if element[0] not in _TYPES:
            raise ValueError(f"{element[0]} is no type of number")
        return np.frombuffer(element[1], self._order + _TYPES[element[0]])

    def _integers(self, element: Element) -> Array:
        values = self._numbers(element)
        if values.dtype.kind == "f" or (values < 0).any():
            raise ValueError("a size or an index is not a whole number")
        return values.astype(np.int64)

    def _matrix(self, element: Element, depth: int) -> tuple[str, Any]:
        if element[0] != _MATRIX or depth > _MAX_DEPTH:
            raise ValueError("a variable is malformed")
        if not element[1]:
            return "", np.empty((0, 0))
        parts = self._elements(element[1])
        flags = int(self._integers(next(parts))[0])
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT, _CHAR, _SPARSE, *_NUMERIC):
            return "", None
        shape = self._integers(next(parts)).tolist()
        name = bytes(next(parts)[1]).decode("latin-1")
        if not 2 <= len(shape) <= 32 or max(shape) > _MAX_ORDER:
            raise ValueError(f"{name!r} has an impossible size")
        if kind == _CELL:
            return name, [self._matrix(part, depth + 1)[1] for part in parts]
        if kind == _STRUCT:
            return name, self._struct(parts, depth) if math.prod(shape) == 1 else None
        if kind == _CHAR:
            return name, self._text(next(parts), shape[0]) if math.prod(shape) else ""
        index = [self._integers(next(parts)) for _ in range(2 * (kind == _SPARSE))]
        with np.errstate(all="ignore"):
            values = self._numbers(next(parts)).astype(float)
            if flags & 0x800:
                values = values + 1j * self._numbers(next(parts))
        if kind != _SPARSE:
            return name, values.reshape(shape, order="F")
        rows, indptr = index
        count = indptr[-1]
        if len(indptr) != shape[1] + 1 or (np.diff(indptr) < 0).any() or count > len(rows):
            raise ValueError(f"the sparse matrix {name!r} is malformed")
        columns = expand(indptr)
        return name, sp.coo_array((values[:count], (rows[:count], columns)), tuple(shape[:2]))

    def _struct(self, parts: Iterator[Element], depth: int) -> dict[str, Any]:
        width, names = int(self._integers(next(parts))[0]), bytes(next(parts)[1])
        keys = [names[k : k + width].partition(b"\0")[0] for k in range(0, len(names), width or 1)]
        values = [self._matrix(part, depth + 1)[1] for part in parts]
        return {key.decode("latin-1"): value for key, value in zip(keys, values, strict=True)}

    def _text(self, element: Element, rows: int) -> str | list[str]:
        if encoding := _TEXT_TYPES.get(element[0]):
            ending = "" if encoding == "utf-8" else {"<": "-le", ">": "-be"}[self._order]
            text = bytes(element[1]).decode(encoding + ending, "replace")
        else:
            text = self._integers(element).astype("<u2").tobytes().decode("utf-16-le", "replace")
        return text if rows == 1 else [text[k::rows] for k in range(min(rows, len(text)))]
