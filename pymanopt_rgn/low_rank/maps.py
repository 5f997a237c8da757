"""Reading the matrices and linear operators that users give as measurement maps."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .. import _checks
from .._types import Array, LinearMap
from .adapters import FlatOperator, MatrixStack, UserOperator
from .operator import MeasurementMap, Operator

# An adjoint must agree to this share, which leaves room for single precision.
ADJOINT_TOLERANCE = 1e-4


def is_linear_operator(value: Any) -> bool:
    """Recognise the linear operators of SciPy and PyLops."""
    return hasattr(value, "matvec") and hasattr(value, "shape")


def as_linear_map(value: Any, name: str, allow_complex: bool = False) -> Any:
    """Return a checked array, sparse matrix or SciPy ``LinearOperator``."""
    if is_linear_operator(value):
        operator = aslinearoperator(value)
        _checks.check_kind(operator.dtype, name, allow_complex)
        _check_linear_operator(operator, name)
        return (
            operator if operator.dtype.kind == "c" or not allow_complex else _part_by_part(operator)
        )
    if scipy.sparse.issparse(value):
        matrix = scipy.sparse.csr_array(value, copy=True)
        matrix.data = _checks.as_finite(matrix.data, name, allow_complex)
    else:
        matrix = _checks.as_numbers(value, name, allow_complex)
        _checks.check_finite(matrix, name)
        matrix = np.ascontiguousarray(matrix, complex if matrix.dtype.kind == "c" else float)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(
            f"{name} must be a matrix with a row for each measurement, but has shape "
            f"{matrix.shape}."
        )
    return matrix


def _part_by_part(operator: LinearOperator) -> LinearOperator:
    """Let a real operator take complex arguments, whose imaginary part it might drop."""

    def extended(apply: LinearMap) -> LinearMap:
        return lambda x: apply(x.real) + 1j * apply(x.imag) if x.dtype.kind == "c" else apply(x)

    maps = operator.matvec, operator.rmatvec, operator.matmat, operator.rmatmat
    matvec, rmatvec, matmat, rmatmat = map(extended, maps)
    return LinearOperator(operator.shape, matvec, rmatvec, matmat, operator.dtype, rmatmat)


def _check_linear_operator(operator: LinearOperator, name: str) -> None:
    rng = np.random.default_rng(0)
    z, x = (rng.standard_normal(size) for size in operator.shape)
    if operator.dtype.kind == "c":
        z, x = (part + 1j * rng.standard_normal(len(part)) for part in (z, x))
    _check_adjoint(name, x, z, operator.matvec(x), lambda: operator.rmatvec(z))


def _check_adjoint(name: str, x: Array, z: Array, image: Any, pull: Callable[[], Any]) -> None:
    """Test ``<A x, z> = <x, A* z>``."""
    try:
        back = pull()
    except NotImplementedError as error:
        raise TypeError(f"{name} has no adjoint. Give it one: in SciPy, rmatvec=.") from error
    for result in (image, back):
        _checks.check_kind(np.asarray(result).dtype, f"The output of {name}", x.dtype.kind == "c")
        _checks.check_finite(result, f"The output of {name}")
    if (np.size(image), np.size(back)) != (z.size, x.size):
        raise ValueError(
            f"{name} and its adjoint must return {z.size} and {x.size} numbers, "
            f"but returned {np.size(image)} and {np.size(back)}."
        )
    first, second = np.vdot(z, image), np.vdot(back, x)
    if abs(first - second) > ADJOINT_TOLERANCE * (np.linalg.norm(image) + np.linalg.norm(back)):
        raise ValueError(
            f"The adjoint of {name} is wrong: for random x and z, <A x, z> = {first:.6g} but "
            f"<x, A* z> = {second:.6g}. Check its scale, sign and order of axes."
        )


def as_operator(value: Any, shape: Any) -> MeasurementMap:
    """Return the ``operator`` argument of a problem as a :class:`MeasurementMap`."""
    if isinstance(value, Operator):
        if shape is not None and _checks.as_shape(shape) != tuple(value.shape):
            raise ValueError(f"shape is {shape}, but the operator has {value.shape}. Leave it out.")
        _check_operator(value)
        return UserOperator(value)
    matrix = as_linear_map(value, "operator", allow_complex=True)
    if shape is None:
        raise TypeError("An operator on X.ravel() needs shape=(p1, p2), the shape of X.")
    shape = _checks.as_shape(shape)
    if matrix.shape[1] != shape[0] * shape[1]:
        raise ValueError(
            f"operator has {matrix.shape[1]} columns, but a matrix of shape {shape} has "
            f"{shape[0] * shape[1]} entries."
        )
    if isinstance(matrix, np.ndarray):
        return MatrixStack(matrix.reshape(-1, *shape))
    return FlatOperator(aslinearoperator(matrix), shape)


def _check_operator(operator: Operator) -> None:
    rng = np.random.default_rng(0)
    left, right = (rng.standard_normal((side, 2)) for side in _checks.as_shape(operator.shape))
    z, image = rng.standard_normal(operator.size), operator.forward(left, right)
    if np.iscomplexobj(image):
        left, right = left.astype(complex), right.astype(complex)
    _check_adjoint("operator", left, z, image, lambda: operator.adjoint(z) @ right)
    _check_adjoint("operator", right, z, image, lambda: operator.adjoint(z).T @ left)
