"""Short vectors that live in registers, for use inside kernels.

A row of a low-rank factor has a handful of numbers: too few for a compiler to
vectorise a loop over them. This module gives Numba a vector type instead, with
``+``, ``-``, ``*`` and the functions below. It is a row of *chunks* of 32 bytes, which
LLVM maps to whatever registers the processor has. Against plain loops, it saves a quarter
to a half of the time of a completion.

The number of lanes must be known at compile time. It travels as the *length* of a
tuple, ``lanes``, because Numba specialises a function on that length.

Numba's cache does not notice edits to this file: delete ``__pycache__`` after one.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

CHUNK_BYTES = 32

_INT = ir.IntType(32)
_FLAGS = ("reassoc", "contract", "nsz")


class Vector(types.Type):
    """The Numba type of ``count`` floating-point numbers in registers."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        self.lanes = min(count, 8 * CHUNK_BYTES // dtype.bitwidth)  # In one chunk.
        self.chunks = count // self.lanes
        element = ir.DoubleType() if dtype.bitwidth == 64 else ir.FloatType()
        self.chunk_type = ir.VectorType(element, self.lanes)
        self.llvm_type = ir.ArrayType(self.chunk_type, self.chunks)
        self.suffix = f"v{self.lanes}f{dtype.bitwidth}"
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm_type)


def _call(builder: Any, name: str, returns: Any, *arguments: Any, **flags: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments, **flags)


def _repeat(builder: Any, value: Any, count: int) -> Any:
    empty = ir.VectorType(value.type, count)(ir.Undefined)
    first = builder.insert_element(empty, value, _INT(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT, count)(None))


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """Return the address of ``matrix[row, column]``, and how much of the row is left.

    A flat array counts as one column.
    """
    if signature.args[0].layout != "C":
        raise TypeError("vectors are read from C-contiguous matrices")
    matrix = context.make_array(signature.args[0])(context, builder, values[0])
    row, column = (context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2))
    width = builder.extract_value(matrix.shape, 1) if signature.args[0].ndim == 2 else row.type(1)
    address = builder.gep(matrix.data, [builder.add(builder.mul(row, width), column)])
    return address, builder.sub(width, column)


def _chunks(builder: Any, kind: Vector, address: Any, left: Any) -> tuple[list[Any], Any]:
    """Return the address of each chunk, and which lanes of the last lie inside the row."""
    first = builder.bitcast(address, kind.chunk_type.as_pointer())
    # Integers as wide as the lanes make a mask that needs no repacking.
    left = _repeat(builder, builder.trunc(left, ir.IntType(kind.dtype.bitwidth)), kind.lanes)
    positions = left.type(list(range(kind.count - kind.lanes, kind.count)))
    addresses = [builder.gep(first, [_INT(index)]) for index in range(kind.chunks)]
    return addresses, builder.icmp_signed("<", positions, left)


def _accessors(masked: bool) -> tuple[Any, Any]:
    @intrinsic
    def read(_: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
        kind = Vector(matrix.dtype, lanes.count)

        def emit(context: Any, builder: Any, *call: Any) -> Any:
            addresses, inside = _chunks(builder, kind, *_locate(context, builder, *call))
            chunks = [builder.load(each, align=1) for each in addresses[: kind.chunks - masked]]
            if masked:
                name, zero = f"llvm.masked.load.{kind.suffix}.p0", kind.chunk_type(None)
                chunks.append(_call(builder, name, zero.type, addresses[-1], _INT(1), inside, zero))
            return cgutils.pack_array(builder, chunks)

        return kind(matrix, row, column, lanes), emit

    @intrinsic
    def write(_: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            place = _locate(context, builder, signature, values)
            addresses, inside = _chunks(builder, vector, *place)
            chunks = cgutils.unpack_tuple(builder, values[3])
            if masked:
                name = f"llvm.masked.store.{vector.suffix}.p0"
                _call(builder, name, ir.VoidType(), chunks.pop(), addresses.pop(), _INT(1), inside)
            for chunk, address in zip(chunks, addresses, strict=True):
                builder.store(chunk, address, align=1)

        if vector.dtype != matrix.dtype:
            return None
        return types.void(matrix, row, column, vector), emit

    return read, write


# load(matrix, row, column, lanes) is matrix[row, column:], padded with zeros, and
# store(matrix, row, column, vector) drops the lanes past the end of the row. The row
# must reach into the last chunk, as `threads.lanes_for` ensures.
load, store = _accessors(masked=True)
# The same, but faster, where every lane is known to lie inside the row.
load_whole, store_whole = _accessors(masked=False)


@intrinsic
def zeros(_: Any, like: Any, lanes: Any) -> Any:
    """Return a zero vector with the element type of the array ``like``."""
    kind = Vector(like.dtype, lanes.count)
    return kind(like, lanes), lambda *_: kind.llvm_type(None)


def _widener(tiled: bool) -> Any:
    @intrinsic
    def read(_: Any, matrix: Any, row: Any, column: Any, like: Any) -> Any:
        def emit(context: Any, builder: Any, *call: Any) -> Any:
            stored = ir.VectorType(context.get_data_type(matrix.dtype), like.lanes)
            address = builder.bitcast(_locate(context, builder, *call)[0], stored.as_pointer())
            widen = builder.sitofp if isinstance(matrix.dtype, types.Integer) else builder.fpext
            places = (builder.gep(address, [_INT(0 if tiled else i)]) for i in range(like.chunks))
            chunks = [widen(builder.load(each, align=1), like.chunk_type) for each in places]
            return cgutils.pack_array(builder, chunks)

        return like(matrix, row, column, like), emit

    return read


# load_like(matrix, row, column, like) is load_whole of any narrower numbers, as a vector like
# the one given. load_tiled reads one chunk only, and repeats it.
load_like, load_tiled = _widener(tiled=False), _widener(tiled=True)


def _add_lanes(builder: Any, kind: Vector, chunk: Any) -> Any:
    name, zero = f"llvm.vector.reduce.fadd.{kind.suffix}", kind.chunk_type.element(0.0)
    return _call(builder, name, zero.type, zero, chunk, fastmath=_FLAGS)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Return the sum of the lanes."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        add = functools.partial(builder.fadd, flags=_FLAGS)
        chunk = functools.reduce(add, cgutils.unpack_tuple(builder, values[0]))
        return _add_lanes(builder, vector, chunk)

    return vector.dtype(vector), emit


@intrinsic
def totals(_: Any, vector: Any) -> Any:
    """Return the sum of each chunk, as a tuple."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        chunks = cgutils.unpack_tuple(builder, values[0])
        return cgutils.pack_array(builder, [_add_lanes(builder, vector, each) for each in chunks])

    return types.UniTuple(vector.dtype, vector.chunks)(vector), emit


@intrinsic
def prefetch(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Ask for ``matrix[row, column]`` ahead of need. Any position is safe."""

    def emit(context: Any, builder: Any, *call: Any) -> None:
        address = builder.bitcast(_locate(context, builder, *call)[0], cgutils.voidptr_t)
        hints = _INT(0), _INT(3), _INT(1)  # To read, into the nearest cache, as data.
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *hints)

    return types.void(matrix, row, column), emit


def _define(operators: list[Callable[..., Any]], instruction: str) -> None:
    """Let ``operators`` combine a vector, or a number on the left, with a vector."""

    @intrinsic
    def combine(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            if left == right:
                firsts = cgutils.unpack_tuple(builder, values[0])
            else:
                number = context.cast(builder, values[0], left, right.dtype)
                firsts = [_repeat(builder, number, right.lanes)] * right.chunks
            pairs = zip(firsts, cgutils.unpack_tuple(builder, values[1]), strict=True)
            apply = getattr(builder, instruction)
            return cgutils.pack_array(builder, [apply(*pair, flags=_FLAGS) for pair in pairs])

        return right(left, right), emit

    def choose(left, right):  # type: ignore[no-untyped-def]  # Must match the lambda.
        if isinstance(right, Vector):
            return lambda left, right: combine(left, right)
        return None

    for each in operators:
        overload(each)(choose)


_define([operator.add, operator.iadd], "fadd")
_define([operator.sub, operator.isub], "fsub")
_define([operator.mul], "fmul")
