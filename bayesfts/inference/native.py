"""How compiled code is called: C functions, and the arrays behind their pointers.

A kernel takes one pointer, `call`, to a table with a row for each operand: its inputs and then its
outputs. A row has the address of a C-ordered array of doubles, and its shape padded with ones.

Numba's disk cache watches only the file that defines a C function. After editing this one, delete
the `__pycache__` folders.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numba
from numba import carray, types
from numba.extending import intrinsic

from bayesfts.core.arrays import Array

#: Integers in a row of the table, so an operand has at most three axes.
ROW = 4


def c_function(signature: Any, function: Callable[..., Any]) -> Any:
    """Compile a function once for an installation. Dividing by zero gives NaN or infinity."""
    try:
        return numba.cfunc(signature, cache=True, error_model="numpy")(function)
    except RuntimeError:  # no folder can be written for the cache
        return numba.cfunc(signature, error_model="numpy")(function)


def pointer(array: Array) -> Any:
    """An array of doubles, as the argument of a C function that is called from Python."""
    return array.ctypes.data_as(ctypes.POINTER(ctypes.c_double))


def _cast_to(element: Any) -> Any:
    @intrinsic
    def cast(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            convert = builder.bitcast if address == types.voidptr else builder.inttoptr
            return convert(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(address), generate

    return cast


integers, doubles = _cast_to(types.int64), _cast_to(types.float64)


@numba.njit(inline="always")
def vector(call: Any, position: int) -> Array:
    """The operand at a position, if it has one axis. A scalar has length 1."""
    return carray(doubles(call[ROW * position]), call[ROW * position + 1])


@numba.njit(inline="always")
def matrix(call: Any, position: int) -> Array:
    """The operand at a position, if it has two axes."""
    row = ROW * position
    return carray(doubles(call[row]), (call[row + 1], call[row + 2]))


@numba.njit(inline="always")
def cube(call: Any, position: int) -> Array:
    """The operand at a position, if it has three axes."""
    row = ROW * position
    return carray(doubles(call[row]), (call[row + 1], call[row + 2], call[row + 3]))
