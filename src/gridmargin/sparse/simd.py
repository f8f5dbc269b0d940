"""A vector of four doubles for Numba kernels: the quad.

A quad is one AVX register (two on SSE or NEON; LLVM splits it). It holds either two complex
numbers, an entry and its mirror image across the diagonal, or one real 2×2 block by rows.
Sparse columns are too short for a compiler to vectorise along them, so the kernels vectorise
within each entry instead. These functions work only inside kernels. Like Numba's own indexing,
they check bounds only with NUMBA_BOUNDSCHECK=1; a negative index is then out of range too.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from gridmargin.base.arrays import Complexes, Floats

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_INT = ir.IntType(32)
_FUSE = ("contract",)


class _QuadType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("quad")


class _QuadModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


register_model(_QuadType)(_QuadModel)
_QUAD = _QuadType()


def empty_quads(count: int) -> Floats:
    """Room for `count` quads, aligned so that none straddles a cache line."""
    room = np.empty(4 * count + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + 4 * count]


def as_quads(X: Complexes) -> tuple[int, Floats]:
    """The quads in a row of X, and a view of all. X is contiguous, and has an even width."""
    return X.shape[1] // 2, X.view(float).ravel()


def vector_intrinsic(function: Callable[..., Any]) -> Any:
    """Numba's `intrinsic`, with a type."""
    return intrinsic(function)


def address(context: Any, builder: Any, signature: Any, args: Any, stride: int, items: int) -> Any:
    """The address of item stride·args[1] of the array args[0], to read or write `items` there.

    Every intrinsic that touches memory gets its address here, and with it the bounds check.
    """
    array = context.make_array(signature.args[0])(context, builder, args[0])
    data = array.data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    first = builder.mul(index, index.type(stride))
    if context.enable_boundscheck and items:
        if not signature.args[0].is_contig:
            raise TypeError(f"the array must be contiguous, and is {signature.args[0]}")
        starts = builder.sub(array.nitems, index.type(items - 1))
        cgutils.do_boundscheck(context, builder, first, starts)
    return builder.gep(data, [first])


def _pick(builder: Any, a: Any, *lanes: int) -> Any:
    return builder.shuffle_vector(a, a, ir.Constant(ir.VectorType(_INT, 4), list(lanes)))


def _two_products(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return builder.fadd(
        builder.fmul(a, b, flags=_FUSE), builder.fmul(c, d, flags=_FUSE), flags=_FUSE
    )


@vector_intrinsic
def at(typing: Any, array: Any, index: Any) -> Any:
    """array[index] of a contiguous integer array, without the test for a negative index."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(address(context, builder, signature, args, stride=1, items=1))
        return context.cast(builder, value, array.dtype, types.intp)

    return types.intp(array, index), build


@vector_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Quad number `index` of a contiguous array of doubles."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = address(context, builder, signature, args, stride=4, items=4)
        return builder.load(builder.bitcast(pointer, _VECTOR.as_pointer()), align=8)

    return _QUAD(array, index), build


@vector_intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set quad number `index` of a contiguous array of doubles."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = address(context, builder, signature, args, stride=4, items=4)
        builder.store(args[2], builder.bitcast(pointer, _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(array, index, value), build


@vector_intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring items 4·index … of an array into the cache. Any index is safe."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        byte = ir.IntType(8).as_pointer()
        shape = ir.FunctionType(ir.VoidType(), [byte, _INT, _INT, _INT])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte], shape)
        pointer = address(context, builder, signature, args, stride=4, items=0)
        builder.call(function, [builder.bitcast(pointer, byte), _INT(0), _INT(2), _INT(1)])
        return context.get_dummy_value()

    return types.none(array, index), build


@vector_intrinsic
def quad(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The quad of four numbers."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.Constant(_VECTOR, None)
        for number, value in enumerate(args):
            vector = builder.insert_element(vector, value, _INT(number))
        return vector

    return _QUAD(*[types.float64] * 4), build


@vector_intrinsic
def twice(typing: Any, z: Any) -> Any:
    """(z, z), for a complex number."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.Constant(_VECTOR, None)
        for number in range(4):
            part = builder.extract_value(args[0], number % 2)
            vector = builder.insert_element(vector, part, _INT(number))
        return vector

    return _QUAD(types.complex128), build


@vector_intrinsic
def lanes(typing: Any, a: Any) -> Any:
    """The four numbers of a quad."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_element(args[0], _INT(number)) for number in range(4)]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(types.float64, 4)(a), build


@vector_intrinsic
def swap(typing: Any, a: Any) -> Any:
    """(x, y) → (y, x), for two complex numbers."""
    return _QUAD(a), lambda context, builder, signature, args: _pick(builder, args[0], 2, 3, 0, 1)


@vector_intrinsic
def pair_product(typing: Any, a: Any, b: Any) -> Any:
    """(a₀b₀, a₁b₁), for pairs of complex numbers. Pass the loop's constant as `b`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y = args
        signs = ir.Constant(_VECTOR, [-1.0, 1.0, -1.0, 1.0])
        real = _pick(builder, y, 0, 0, 2, 2)
        imag = builder.fmul(_pick(builder, y, 1, 1, 3, 3), signs)
        return _two_products(builder, x, real, _pick(builder, x, 1, 0, 3, 2), imag)

    return _QUAD(a, b), build


@vector_intrinsic
def block_product(typing: Any, a: Any, b: Any) -> Any:
    """The matrix product of two 2×2 blocks."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y = args
        first = _pick(builder, x, 0, 0, 2, 2), _pick(builder, y, 0, 1, 0, 1)
        second = _pick(builder, x, 1, 1, 3, 3), _pick(builder, y, 2, 3, 2, 3)
        return _two_products(builder, *first, *second)

    return _QUAD(a, b), build


@vector_intrinsic
def take_products(typing: Any, array: Any, target: Any, source: Any, left: Any, right: Any) -> Any:
    """In an array of pairs of blocks, take (L right, left U) from pair number `target`, where
    (L, U) is pair number `source`. A pair fills a cache line, and one AVX-512 register."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def pair(k: int) -> Any:
            kinds = types.none(signature.args[0], signature.args[k])
            pointer = address(context, builder, kinds, (args[0], args[k]), stride=8, items=8)
            return builder.bitcast(pointer, ir.VectorType(ir.DoubleType(), 8).as_pointer())

        def pick(a: Any, b: Any, lanes: list[int]) -> Any:
            return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, 8), lanes))

        place, x = pair(1), builder.load(pair(2), align=8)
        total = builder.load(place, align=8)
        for moving, fixed in (
            ([0, 0, 2, 2, 4, 5, 4, 5], [0, 1, 0, 1, 4, 4, 6, 6]),
            ([1, 1, 3, 3, 6, 7, 6, 7], [2, 3, 2, 3, 5, 5, 7, 7]),
        ):
            factors = pick(x, x, moving), pick(args[4], args[3], fixed)
            total = builder.fsub(total, builder.fmul(*factors, flags=_FUSE), flags=_FUSE)
        builder.store(total, place, align=8)
        return context.get_dummy_value()

    return types.none(array, target, source, left, right), build


def define_arithmetic(vector: Any) -> None:
    """Make +, −, × and ÷ act on a type of vector, lane by lane."""

    def define(operation: Any, instruction: str) -> None:
        @vector_intrinsic
        def apply(typing: Any, a: Any, b: Any) -> Any:
            def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
                return getattr(builder, instruction)(*args, flags=_FUSE)

            return vector(a, b), build

        def select(a, b):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
            return (lambda a, b: apply(a, b)) if a == b == vector else None

        overload(operation)(select)

    define(operator.add, "fadd")
    define(operator.sub, "fsub")
    define(operator.mul, "fmul")
    define(operator.truediv, "fdiv")


define_arithmetic(_QUAD)
