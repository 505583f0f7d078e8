"""The compiled interpreter of tapes.

An instruction is `WIDTH` integers: an opcode, the address of its result, a count of rows and of
columns, and up to three operands, each an address with a row stride and a column stride. Kernels
for whole Ops read the integers after the opcode in their own way.
"""

import math
from collections.abc import Callable
from enum import IntEnum, auto
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import carray, farray, types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesfts.inference.native import ROW, c_function, doubles, integers

WIDTH = 13


class Code(IntEnum):
    """Opcodes. Those up to `SWITCH` work element by element."""

    ADD = auto()
    SUB = auto()
    MUL = auto()
    TRUEDIV = auto()
    SQRT = auto()
    EXP = auto()
    LOG = auto()
    LOG1P = auto()
    EXPM1 = auto()
    POW = auto()
    SIGMOID = auto()
    SOFTPLUS = auto()
    TANH = auto()
    SIN = auto()
    COS = auto()
    ARCTAN = auto()
    ABS = auto()
    SIGN = auto()
    GAMMALN = auto()
    PSI = auto()
    ERF = auto()
    ERFC = auto()
    MAXIMUM = auto()
    MINIMUM = auto()
    LT = auto()
    LE = auto()
    EQ = auto()
    SWITCH = auto()
    GATHER = auto()
    SUM = auto()
    MATMUL = auto()
    CALL = auto()


def _kernel(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(
        function, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, **options
    )


def _reordered(function: Callable[..., Any]) -> Any:
    """Lets sums be regrouped, so that they use vector registers."""
    return _kernel(function, fastmath={"reassoc", "contract"})


@intrinsic
def _at(_: Any, pointer: Any, offset: Any) -> Any:
    """pointer + offset. Bare pointers spare the loops all bounds checks and reference counts."""
    return pointer(pointer, offset), lambda _, builder, __, args: builder.gep(args[0], [args[1]])


@intrinsic
def _address(_: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.ptrtoint(args[0], context.get_value_type(types.int64))

    return types.int64(pointer), generate


@intrinsic
def _invoke(_: Any, address: Any, argument: Any) -> Any:
    """Call the C function at an address, with one pointer."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> None:
        function = ir.FunctionType(ir.VoidType(), [args[1].type])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), [args[1]])

    return types.void(types.int64, argument), generate


@intrinsic
def _exchange(_: Any, flag: Any, value: Any) -> Any:
    """Atomically set a flag, and return what it was."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.atomic_rmw("xchg", args[0], args[1], "acq_rel")

    return types.int64(flag, types.int64), generate


@intrinsic
def _stack_address(_: Any) -> Any:
    """Where the calling thread's stack is, which tells threads apart on any platform."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        integer = context.get_value_type(types.int64)
        return builder.ptrtoint(cgutils.alloca_once(builder, integer), integer)

    return types.int64(), generate


@_kernel
def _digamma(x: float) -> float:
    if not x > 0:
        return math.nan
    total = 0.0
    while x < 10:
        total -= 1 / x
        x += 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(x) - 0.5 / x - series


@_kernel
def _scalar(code: int, x: float, y: float, z: float) -> float:
    if code == Code.SQRT:
        return math.sqrt(x)
    if code == Code.EXP:
        return math.exp(x)
    if code == Code.LOG:
        return math.log(x)
    if code == Code.LOG1P:
        return math.log1p(x)
    if code == Code.EXPM1:
        return math.expm1(x)
    if code == Code.POW:
        return x**y
    if code == Code.SIGMOID:
        return 1 / (1 + math.exp(-x))
    if code == Code.SOFTPLUS:
        return (x if x > 0 else 0.0) + math.log1p(math.exp(-abs(x)))
    if code == Code.TANH:
        return math.tanh(x)
    if code == Code.SIN:
        return math.sin(x)
    if code == Code.COS:
        return math.cos(x)
    if code == Code.ARCTAN:
        return math.atan(x)
    if code == Code.ABS:
        return abs(x)
    if code == Code.SIGN:
        return 1.0 if x > 0 else -1.0 if x < 0 else x
    if code == Code.GAMMALN:
        return math.lgamma(x)
    if code == Code.PSI:
        return _digamma(x)
    if code == Code.ERF:
        return math.erf(x)
    if code == Code.ERFC:
        return math.erfc(x)
    if code == Code.MAXIMUM:
        return y if x < y or math.isnan(y) else x
    if code == Code.MINIMUM:
        return y if y < x or math.isnan(y) else x
    if code == Code.LT:
        return 1.0 if x < y else 0.0
    if code == Code.LE:
        return 1.0 if x <= y else 0.0
    if code == Code.EQ:
        return 1.0 if x == y else 0.0
    if code == Code.SWITCH:
        return y if x else z
    return x


@_kernel
def _elementwise(memory: Any, i: Any) -> None:
    code, columns = i[0], i[3]
    for row in range(i[2]):
        out = _at(memory, i[1] + row * columns)
        x, y, z = i[4] + row * i[5], i[7] + row * i[8], i[10] + row * i[11]
        for n in range(columns):
            out[n] = _scalar(
                code, memory[x + n * i[6]], memory[y + n * i[9]], memory[z + n * i[12]]
            )


def _arithmetic(operation: Callable[[float, float], float]) -> Any:
    """A kernel with loops for the usual strides, which the compiler can then vectorise."""
    combine = _kernel(operation)

    def kernel(memory: Any, i: Any) -> None:
        columns, x_stride, y_stride = i[3], i[6], i[9]
        for row in range(i[2]):
            out = _at(memory, i[1] + row * columns)
            x, y = _at(memory, i[4] + row * i[5]), _at(memory, i[7] + row * i[8])
            first_x, first_y = x[0], y[0]
            if x_stride == 1 and y_stride == 1:
                for n in range(columns):
                    out[n] = combine(x[n], y[n])
            elif x_stride == 1 and y_stride == 0:
                for n in range(columns):
                    out[n] = combine(x[n], first_y)
            elif x_stride == 0 and y_stride == 1:
                for n in range(columns):
                    out[n] = combine(first_x, y[n])
            else:
                for n in range(columns):
                    out[n] = combine(x[n * x_stride], y[n * y_stride])

    return _kernel(kernel)


_add = _arithmetic(lambda x, y: x + y)
_subtract = _arithmetic(lambda x, y: x - y)
_multiply = _arithmetic(lambda x, y: x * y)
_divide = _arithmetic(lambda x, y: x / y)


@_reordered
def _sum_rows(memory: Any, i: Any) -> None:
    out, x, rows, columns = _at(memory, i[1]), _at(memory, i[4]), i[2], i[3]
    row_stride, column_stride = i[5], i[6]
    if row_stride == 1 and rows > 1:
        for row in range(rows):
            out[row] = 0.0
        for n in range(columns):
            for row in range(rows):
                out[row] += x[n * column_stride + row]
        return
    for row in range(rows):
        total = 0.0
        for n in range(columns):
            total += x[row * row_stride + n * column_stride]
        out[row] = total


@_kernel
def _matmul(memory: Any, i: Any) -> None:
    """The result, both matrices, the three lengths, and whether each matrix lies transposed."""
    out = carray(_at(memory, i[1]), (i[4], i[6]))
    x, y, x_shape, y_shape = _at(memory, i[2]), _at(memory, i[3]), (i[4], i[5]), (i[5], i[6])
    if i[7] and i[8]:
        np.dot(farray(x, x_shape), farray(y, y_shape), out)
    elif i[7]:
        np.dot(farray(x, x_shape), carray(y, y_shape), out)
    elif i[8]:
        np.dot(carray(x, x_shape), farray(y, y_shape), out)
    else:
        np.dot(carray(x, x_shape), carray(y, y_shape), out)


@_kernel
def _call(memory: Any, i: Any, tables: Any) -> None:
    """The result, the function, the numbers of inputs and of all operands, and their table.

    The result starts with room for the table as this workspace sees it, and the outputs follow.
    """
    call, table = integers(_address(_at(memory, i[1]))), _at(tables, i[5])
    for n in range(i[4] * ROW):
        call[n] = table[n]
    for n in range(i[4]):
        call[n * ROW] = _address(_at(memory, table[n * ROW] + (0 if n < i[3] else i[1])))
    _invoke(i[2], call)


@_kernel
def _execute(memory: Any, code: Any, count: int, tables: Any) -> None:
    for step in range(count):
        i = _at(code, step * WIDTH)
        if i[0] == Code.MUL:
            _multiply(memory, i)
        elif i[0] == Code.ADD:
            _add(memory, i)
        elif i[0] == Code.SUB:
            _subtract(memory, i)
        elif i[0] == Code.TRUEDIV:
            _divide(memory, i)
        elif i[0] <= Code.SWITCH:
            _elementwise(memory, i)
        elif i[0] == Code.GATHER:
            out, table = _at(memory, i[1]), _at(tables, i[3])
            for n in range(i[2]):
                out[n] = memory[table[n]]
        elif i[0] == Code.SUM:
            _sum_rows(memory, i)
        elif i[0] == Code.MATMUL:
            _matmul(memory, i)
        elif i[0] == Code.CALL:
            _call(memory, i, tables)


#: The integers that describe a tape to `_run`. See `program`.
HEADER = ("code", "count", "tables", "results", "memory", "cells", "flags", "workspaces")


#: Integers in a cache line. The first line of `flags` has each workspace's last user, and every
#: later one has a workspace's lock, so that locking does not disturb the other cores.
LINE = 16


@_kernel
def _borrow(flags: Any, workspaces: int) -> int:
    """Lock a workspace, since nutpie's threads share one header. Its own is still in cache."""
    thread, workspace = _stack_address() >> 20, 0
    for candidate in range(workspaces):
        if flags[candidate] == thread:
            workspace = candidate
    while _exchange(_at(flags, (workspace + 1) * LINE), 1):
        workspace = (workspace + 1) % workspaces
    if flags[workspace] != thread:
        flags[workspace] = thread
    return workspace


@_kernel
def _run(header: Any, point: Any, size: int, out: Any, length: int, extra: Any) -> bool:
    """Write `length` results to `out` and one more to `extra`, and say if all are finite."""
    flags = integers(header[6])
    workspace = _borrow(flags, header[7])
    memory, results = _at(doubles(header[4]), workspace * header[5]), integers(header[3])
    for n in range(size):
        memory[n] = point[n]
    _execute(memory, integers(header[0]), header[1], integers(header[2]))
    extra[0] = memory[results[length]]
    finite = math.isfinite(extra[0])
    for n in range(length):
        out[n] = memory[results[n]]
        finite &= math.isfinite(out[n])
    _exchange(_at(flags, (workspace + 1) * LINE), 0)
    return finite


_POINTER = types.CPointer(types.float64)
_SECOND_HEADER = len(HEADER)


def _entry(*arguments: Any) -> Callable[[Callable[..., int]], Any]:
    return partial(c_function, types.int64(*arguments, types.voidptr))


@_entry(types.int64, _POINTER, _POINTER, _POINTER)
def log_density(size: int, point: Any, gradient: Any, value: Any, headers: Any) -> int:
    """nutpie treats a positive status as a point outside the support, and goes on."""
    return 0 if _run(integers(headers), point, size, gradient, size, value) else 3


@_entry(types.int64, types.int64, _POINTER, _POINTER)
def expand(size: int, length: int, point: Any, values: Any, headers: Any) -> int:
    """The model's parameters at an unconstrained point."""
    header = _at(integers(headers), _SECOND_HEADER)
    _run(header, point, size, values, length - 1, _at(values, length - 1))
    return 0
