"""Short vectors that live in registers, for use inside kernels.

A row of a low-rank factor has a handful of numbers: too few for a compiler to
vectorise a loop over them. This module gives Numba a vector type instead, with
``+``, ``-``, ``*`` and the functions below. LLVM maps it to whatever registers the
processor has.

The number of lanes must be known at compile time. It travels as the *length* of a
tuple, ``lanes``, because Numba specialises a function on that length.

Numba's cache does not notice edits to this file: delete ``__pycache__`` after one.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

_INT = ir.IntType(32)
_FLAGS = ("reassoc", "contract", "nsz")


class Vector(types.Type):
    """The Numba type of ``count`` floating-point numbers in registers."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _call(builder: Any, name: str, returns: Any, *arguments: Any, **flags: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments, **flags)


def _suffix(vector: Vector) -> str:
    return f"v{vector.count}f{vector.dtype.bitwidth}"


def _repeat(builder: Any, value: Any, count: int) -> Any:
    empty = ir.VectorType(value.type, count)(ir.Undefined)
    first = builder.insert_element(empty, value, _INT(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT, count)(None))


def _locate(context: Any, builder: Any, signature: Any, values: Any, kind: Vector) -> Any:
    """Return the address of ``matrix[row, column]``, and which lanes the row has."""
    if (signature.args[0].ndim, signature.args[0].layout) != (2, "C"):
        raise TypeError("vectors are read from C-contiguous matrices")
    matrix = context.make_array(signature.args[0])(context, builder, values[0])
    row, column = (context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2))
    width = builder.extract_value(matrix.shape, 1)
    address = builder.gep(matrix.data, [builder.add(builder.mul(row, width), column)])
    left = _repeat(builder, builder.trunc(builder.sub(width, column), _INT), kind.count)
    inside = builder.icmp_signed("<", left.type(list(range(kind.count))), left)
    return builder.bitcast(address, context.get_value_type(kind).as_pointer()), inside


def _accessors(masked: bool) -> tuple[Any, Any]:
    @intrinsic
    def read(_: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
        kind = Vector(matrix.dtype, lanes.count)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address, inside = _locate(context, builder, signature, values, kind)
            if not masked:
                return builder.load(address, align=1)
            zero = context.get_value_type(kind)(None)
            name = f"llvm.masked.load.{_suffix(kind)}.p0"
            return _call(builder, name, zero.type, address, _INT(1), inside, zero)

        return kind(matrix, row, column, lanes), emit

    @intrinsic
    def write(_: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            address, inside = _locate(context, builder, signature, values, vector)
            if masked:
                name = f"llvm.masked.store.{_suffix(vector)}.p0"
                _call(builder, name, ir.VoidType(), values[3], address, _INT(1), inside)
            else:
                builder.store(values[3], address, align=1)

        if vector.dtype != matrix.dtype:
            return None
        return types.void(matrix, row, column, vector), emit

    return read, write


# load(matrix, row, column, lanes) is matrix[row, column:], padded with zeros, and
# store(matrix, row, column, vector) drops the lanes past the end of the row.
load, store = _accessors(masked=True)
# The same, but faster, where every lane is known to lie inside the row.
load_whole, store_whole = _accessors(masked=False)


@intrinsic
def zeros(_: Any, like: Any, lanes: Any) -> Any:
    """Return a zero vector with the element type of the array ``like``."""
    kind = Vector(like.dtype, lanes.count)
    return kind(like, lanes), lambda context, *_: context.get_value_type(kind)(None)


@intrinsic
def widen(_: Any, vector: Any) -> Any:
    """Convert a vector to double precision."""
    kind = Vector(types.float64, vector.count)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        wide = context.get_value_type(kind)
        return values[0] if vector == kind else builder.fpext(values[0], wide)

    return kind(vector), emit


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Return the sum of the lanes."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        zero = context.get_constant(vector.dtype, 0.0)
        name = f"llvm.vector.reduce.fadd.{_suffix(vector)}"
        return _call(builder, name, zero.type, zero, values[0], fastmath=_FLAGS)

    return vector.dtype(vector), emit


@intrinsic
def prefetch(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Ask for ``matrix[row, column]`` ahead of need. Any position is safe."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, _ = _locate(context, builder, signature, values, Vector(matrix.dtype, 1))
        address = builder.bitcast(address, cgutils.voidptr_t)
        hints = _INT(0), _INT(3), _INT(1)  # To read, into the nearest cache, as data.
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *hints)

    return types.void(matrix, row, column), emit


def _define(operators: list[Callable[..., Any]], instruction: str) -> None:
    """Let ``operators`` combine a vector, or a number on the left, with a vector."""

    @intrinsic
    def combine(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            first, second = values
            if left != right:
                number = context.cast(builder, first, left, right.dtype)
                first = _repeat(builder, number, right.count)
            return getattr(builder, instruction)(first, second, flags=_FLAGS)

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
