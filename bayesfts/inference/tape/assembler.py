"""Writing instructions for the machine, and laying out their memory.

A tensor that depends on the parameters is known here by `Cells`: the address of each of its
elements. Any NumPy rearrangement of the addresses is the same rearrangement of the tensor.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate
from math import prod

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.inference.native import ROW
from bayesfts.inference.tape.machine import WIDTH, Code

#: Past this many multiplications OpenBLAS repacks both matrices, which can cost a thin product more
#: than its arithmetic. A product whose blocks would be shorter than this is not thin.
_SMALL_PRODUCT, _SHORTEST_BLOCK = 10**6, 256


@dataclass(frozen=True)
class Cells:
    """The addresses of a tensor's elements, in the tensor's shape."""

    addresses: Array


#: A tensor: its addresses if it depends on the parameters, or else its value.
Value = Cells | Array


class _Address(int):
    """An argument of an instruction that must move with its buffer."""


@dataclass(frozen=True)
class Tape:
    """A finished program. `memory` has room for the point first, and its constants in place."""

    code: Array
    tables: Array
    results: Array
    memory: Array


def shape_of(value: Value) -> tuple[int, ...]:
    """The shape of a tensor."""
    return np.shape(value.addresses if isinstance(value, Cells) else value)


def compact(array: Array) -> Array:
    """An array without the repeats that broadcasting added."""
    return array[(*(slice(None) if stride else slice(1) for stride in array.strides), ...)]


class Assembler:
    """Collects instructions. Each writes a new buffer, and `finish` lets buffers share memory."""

    def __init__(self, size: int) -> None:
        self._starts, self._end = [0], size  # buffer 0 is the point
        self._constants: dict[int, Array] = {}
        self._numbers: dict[float, int] = {}
        self._instructions: dict[tuple[int, ...], int] = {}  # the buffer that each one writes
        self._tables: list[Array] = []
        self._factors: list[tuple[Array, Array]] = []  # constant matrices, and their addresses

    def _allocate(self, size: int) -> int:
        self._starts.append(self._end)
        self._end += max(size, 1)
        return len(self._starts) - 1

    def _buffer_at(self, address: int) -> int:
        return bisect_right(self._starts, address) - 1

    def _cells(self, buffer: int, shape: tuple[int, ...]) -> Array:
        return np.arange(self._starts[buffer], self._starts[buffer] + prod(shape)).reshape(shape)

    def addresses(self, value: Value) -> Array:
        """Where a tensor lies. A constant is given a place first."""
        if isinstance(value, Cells):
            return value.addresses
        values = compact(np.asarray(value, dtype=float))
        if values.size and np.all(values == values.flat[0]):
            number = float(values.flat[0])
            if number not in self._numbers:
                self._numbers[number] = buffer = self._allocate(1)
                self._constants[buffer] = np.array([number])
            return np.broadcast_to(self._starts[self._numbers[number]], np.shape(value))
        buffer = self._allocate(values.size)
        self._constants[buffer] = values.ravel()
        return np.broadcast_to(self._cells(buffer, values.shape), np.shape(value))

    def _emit(self, code: Code, shape: tuple[int, ...], *arguments: int) -> Array:
        instruction = (code, *arguments)
        if instruction not in self._instructions:  # the same work is never done twice
            self._instructions[instruction] = self._allocate(prod(shape))
        return self._cells(self._instructions[instruction], shape)

    def _strided(self, addresses: Array, rows: int) -> tuple[int, int, int] | None:
        """A start, row stride and column stride that reach these addresses in one buffer."""
        table = addresses.reshape(rows, -1)
        start = table.item(0)
        down = table.item(1, 0) - start if rows > 1 else 0
        across = table.item(0, 1) - start if table.shape[1] > 1 else 0
        if table.size > 1:
            if (table[1:] - table[:-1] != down).any() or (np.diff(table[0]) != across).any():
                return None
            corners = table.item(-1), table.item(0, -1), table.item(-1, 0)
            if {self._buffer_at(corner) for corner in corners} != {self._buffer_at(start)}:
                return None
        return _Address(start), down, across

    def _gathered(self, addresses: Array) -> Array:
        self._tables.append(addresses.ravel())
        return self._emit(Code.GATHER, addresses.shape, addresses.size, len(self._tables) - 1)

    def _operand(self, addresses: Array, rows: int) -> tuple[int, int, int]:
        return self._strided(addresses, rows) or self._operand(self._gathered(addresses), rows)

    def _dense(self, addresses: Array) -> int | None:
        """The start of these addresses, if they run on one after another."""
        found = self._strided(addresses, 1)
        return found[0] if found and (found[2] == 1 or addresses.size == 1) else None

    def _made_dense(self, addresses: Array) -> int:
        start = self._dense(addresses)
        return _Address(self._gathered(addresses).item(0)) if start is None else start

    def elementwise(self, code: Code, *values: Value) -> Cells:
        """Apply an opcode to tensors that broadcast together."""
        shape = np.broadcast_shapes(*map(shape_of, values))
        operands = np.broadcast_arrays(*(compact(self.addresses(value)) for value in values))
        core = operands[0].shape
        if not prod(core):
            return Cells(np.zeros(shape, dtype=int))
        # See the tensors as tables, with the longest rows that leave the fewest to be gathered.
        best: list[tuple[int, int, int] | None] = []
        for count in dict.fromkeys(prod(core[:axis]) for axis in range(max(len(core), 1))):
            found = [self._strided(operand, count) for operand in operands]
            if not best or found.count(None) < best.count(None):
                best, rows = found, count
            if None not in best:
                break
        places = [f or self._operand(o, rows) for f, o in zip(best, operands, strict=True)]
        result = self._emit(code, core, rows, prod(core) // rows, *sum(places, ()))
        return Cells(np.broadcast_to(result, shape))

    def total(self, value: Cells, axes: Sequence[int]) -> Value:
        """Sum over some axes."""
        moved = np.moveaxis(value.addresses, axes, range(-len(axes), 0))
        shape = moved.shape[: moved.ndim - len(axes)]
        rows = prod(shape)
        if not moved.size:
            return np.zeros(shape)
        if moved.size == rows:
            return Cells(moved.reshape(shape))
        place = self._operand(moved, rows)
        return Cells(self._emit(Code.SUM, shape, rows, moved.size // rows, *place))

    def matmul(self, left: Value, right: Value) -> Value:
        """The product of two vectors or matrices. Long, thin data is taken in blocks."""
        x, y = self._factor(left), self._factor(right)
        shape = x.shape[:-1] + y.shape[1:]
        if not x.size or not y.size:
            return np.zeros(shape)
        x, y = x.reshape(-1, len(y)), y.reshape(len(y), -1)
        longest = max(*x.shape, *y.shape)
        block = _SMALL_PRODUCT * longest // (x.size * y.shape[1])
        # Without a constant factor, joining the blocks costs as much as they save.
        whole = block < _SHORTEST_BLOCK or (isinstance(left, Cells) and isinstance(right, Cells))
        cuts = () if whole else range(block, longest, block)
        if longest == len(y):
            parts = map(self._product, np.hsplit(x, cuts), np.vsplit(y, cuts))
            result = reduce(partial(self.elementwise, Code.ADD), map(Cells, parts)).addresses
        elif longest == len(x):
            result = np.vstack([self._product(part, y) for part in np.vsplit(x, cuts)])
        else:
            result = np.hstack([self._product(x, part) for part in np.hsplit(y, cuts)])
        return Cells(result.reshape(shape))

    def _factor(self, value: Value) -> Array:
        """A constant is stored tall, so that it and its transpose in the gradient are one."""
        if isinstance(value, Cells) or np.ndim(value) != 2:
            return self.addresses(value)
        if value.shape[0] < value.shape[1]:
            return self._factor(value.T).T
        for known, addresses in self._factors:
            if np.array_equal(known, value):
                return addresses
        self._factors.append((value, self.addresses(value)))
        return self._factors[-1][1]

    def _product(self, x: Array, y: Array) -> Array:
        flipped = [self._dense(m) is None and self._dense(m.T) is not None for m in (x, y)]
        starts = [self._made_dense(m.T if f else m) for m, f in zip((x, y), flipped, strict=True)]
        lengths = (*x.shape, y.shape[1])
        return self._emit(Code.MATMUL, lengths[::2], *starts, *lengths, *flipped)

    def call(
        self, function: int, inputs: Sequence[Value], shapes: Sequence[tuple[int, ...]]
    ) -> list[Value]:
        """The outputs, of these shapes, of the kernel at an address. See `native`."""
        places = [self.addresses(value) for value in inputs]
        count = len(inputs) + len(shapes)
        ends = list(accumulate(map(prod, shapes), initial=count * ROW))
        starts = [self._made_dense(place) if place.size else 0 for place in places] + ends[:-1]
        lengths = [(*shape, 1, 1, 1)[: ROW - 1] for shape in [*map(np.shape, places), *shapes]]
        table = [n for start, shape in zip(starts, lengths, strict=True) for n in (start, *shape)]
        result = self._emit(Code.CALL, (ends[-1],), function, len(inputs), count, *table)
        parts = np.split(result, ends[:-1])[1:]
        return [Cells(part.reshape(shape)) for part, shape in zip(parts, shapes, strict=True)]

    def finish(self, outputs: Sequence[Value]) -> Tape:
        """Drop the work that no output needs, and reuse each buffer after its last reader."""
        results = np.concatenate([self.addresses(output).ravel() for output in outputs])
        starts = np.array(self._starts)
        sizes = np.diff(starts, append=self._end).tolist()

        def buffers(addresses: Array) -> Array:
            return np.searchsorted(starts, addresses, side="right") - 1

        # Going backwards, the first instruction met that reads a buffer is the last to do so.
        needed, steps = {0, *np.unique(buffers(results)).tolist()}, []
        for (code, *arguments), target in reversed(self._instructions.items()):
            if target in needed:
                read = {self._buffer_at(a) for a in arguments if isinstance(a, _Address)}
                if code == Code.GATHER:
                    read = set(np.unique(buffers(self._tables[arguments[1]])).tolist())
                steps.append((code, arguments, target, read - needed - self._constants.keys()))
                needed |= read

        constants = {b: values for b, values in self._constants.items() if b in needed}
        shift, end = np.zeros(len(starts), dtype=int), sizes[0]
        for buffer in constants:
            shift[buffer], end = end - starts[buffer], end + sizes[buffer]
        free: dict[int, list[int]] = defaultdict(list)
        program, tables, filled = np.zeros((len(steps), WIDTH), dtype=np.int64), [], 0
        for row, (code, arguments, target, finished) in zip(program, reversed(steps), strict=True):
            if free[sizes[target]]:
                place = free[sizes[target]].pop()
            else:
                place, end = end, end + sizes[target]
            shift[target] = place - starts[target]
            moved = [
                a + shift[self._buffer_at(a)] if isinstance(a, _Address) else a for a in arguments
            ]
            if code == Code.GATHER:
                table = self._tables[arguments[1]]
                tables.append(table + shift[buffers(table)])
                moved[1], filled = filled, filled + len(table)
            elif code == Code.CALL:
                tables.append(np.array(moved[3:]))
                moved[3:], filled = [filled], filled + len(tables[-1])
            row[: 2 + len(moved)] = code, place, *moved
            for buffer in sorted(finished):
                free[sizes[buffer]].append(starts[buffer] + shift[buffer])

        memory = np.zeros(end)
        for buffer, values in constants.items():
            memory[starts[buffer] + shift[buffer] :][: len(values)] = values
        table = np.concatenate([*tables, [0]]).astype(np.int64)
        return Tape(program, table, (results + shift[buffers(results)]).astype(np.int64), memory)
