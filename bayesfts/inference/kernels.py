"""PyTensor Ops made from one Numba kernel, which the tape, Numba and plain Python all run."""

import inspect
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numba
import numpy as np
from numba import literal_unroll, types
from numba.extending import register_jitable
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import basic as numba_backend

from bayesfts.core import compat
from bayesfts.core.arrays import Array
from bayesfts.inference.native import ROW, c_function, integers
from bayesfts.inference.stack import pt


class KernelOp(Op):
    """An Op on arrays of doubles. A subclass gives two static methods that Numba can compile:

    - `allocate(*inputs)` returns a tuple of empty outputs, from the inputs' shapes alone.
    - `kernel(call)` fills the outputs. It finds its operands by `native.vector`, `matrix` and
      `cube`. It must not write to an input, and cannot raise: a bad parameter gives NaN.

    The kernel is cached on disk until its file changes, so what it calls belongs in that file.
    """

    __props__ = ()
    allocate: ClassVar[Callable[..., tuple[Array, ...]]]
    kernel: ClassVar[Callable[..., None]]

    def gradient(self, inputs: Any, outputs: Any, slopes: Any) -> list[Any]:
        """The slope of a cost by each input, given its slope by each output."""
        raise NotImplementedError(f"{self} has no gradient.")

    @classmethod
    @cache
    def compiled(cls) -> Any:
        """The kernel as a C function."""
        return c_function(types.void(types.CPointer(types.int64)), cls.kernel)

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        examples = self.allocate(*(np.empty((1,) * tensor.ndim) for tensor in tensors))
        if any(operand.ndim >= ROW for operand in [*tensors, *examples]):
            raise TypeError(f"The operands of {self} may have at most {ROW - 1} axes.")
        return Apply(self, tensors, [pt.tensor(shape=(None,) * out.ndim) for out in examples])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        arrays = tuple(map(np.asarray, inputs))
        outputs, function = self.allocate(*arrays), self.compiled().ctypes
        call, _alive = _table(arrays, outputs)
        function(call.ctypes.data_as(function.argtypes[0]))
        for cell, output in zip(output_storage, outputs, strict=True):
            cell[0] = output


setattr(KernelOp, compat.gradient_method(), lambda op, *arguments: op.gradient(*arguments))


@register_jitable
def _table(inputs: tuple[Array, ...], outputs: tuple[Array, ...]) -> tuple[Array, list[Array]]:
    """The table of a call, and the dense copies of the inputs that it points to."""
    call, copies = np.ones((len(inputs) + len(outputs)) * ROW, dtype=np.int64), [np.empty(0)]
    row = 0
    for given in literal_unroll(inputs):
        copies.append(given.flatten())
        row = _enter(call, row, copies[-1].ctypes.data, given.shape)
    for output in literal_unroll(outputs):
        row = _enter(call, row, output.ctypes.data, output.shape)
    return call, copies


@register_jitable
def _enter(call: Array, row: int, address: int, shape: tuple[int, ...]) -> int:
    for column, entry in enumerate((np.int64(address), *shape)):
        call[row + column] = entry
    return row + ROW


@numba_backend.register_funcify_default_op_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Apply, **_: Any) -> tuple[Any, int]:
    allocate, kernel = (numba.njit(f, error_model="numpy") for f in (op.allocate, op.kernel))
    returned = numba.njit((lambda out: out) if len(node.outputs) > 1 else (lambda out: out[0]))

    @numba.njit
    def invoke(call: Array, alive: list[Array]) -> None:
        """Numba frees a variable after its last use, but never a caller's argument."""
        kernel(integers(call.ctypes.data))

    def run(*inputs: Array) -> Any:
        outputs = allocate(*inputs)
        invoke(*_table(inputs, outputs))
        return returned(outputs)

    # The number keys PyTensor's disk cache, so that an edited kernel is compiled afresh.
    sources = (Path(inspect.getfile(part)).read_bytes() for part in (op.kernel, KernelOp))
    return numba_backend.numba_njit(run), zlib.crc32(b"".join(sources))
