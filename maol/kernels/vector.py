"""A small language for SIMD loops, which writes LLVM instructions as Python runs it.

A kernel is a Python function of a `Program`. Ordinary Python loops in it are unrolled, so values
stay in registers; `Program.range` and `Program.when` leave a loop or branch in the compiled code.
Left to its own vectoriser, numba neither uses the widest registers nor keeps a filter bank in them.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import reduce
from operator import mul
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

INDEX = ir.IntType(64)
_INTEGER = {"fadd": "add", "fsub": "sub", "fmul": "mul"}


class Value:
    """A vector of floats or an integer index, with arithmetic. Adding a literal 0 is free."""

    def __init__(self, builder: ir.IRBuilder, raw: ir.Value) -> None:
        self.builder, self.raw = builder, raw

    def _apply(self, operation: str, left: Any, right: Any) -> Value:
        operands = [_raw(side, self.raw.type) for side in (left, right)]
        if self.raw.type == INDEX:
            emit = getattr(self.builder, _INTEGER.get(operation, operation))
            return Value(self.builder, emit(*operands))
        return Value(self.builder, getattr(self.builder, operation)(*operands, flags=["contract"]))

    def __add__(self, other: Any) -> Value:
        return self if other == 0 else self._apply("fadd", self, other)

    def __sub__(self, other: Any) -> Value:
        return self if other == 0 else self._apply("fsub", self, other)

    def __rsub__(self, other: Any) -> Value:
        return -self if other == 0 else self._apply("fsub", other, self)

    def __mul__(self, other: Any) -> Value:
        return self._apply("fmul", self, other)

    def __truediv__(self, other: Any) -> Value:
        return self._apply("fdiv", self, other)

    def __rtruediv__(self, other: Any) -> Value:
        return self._apply("fdiv", other, self)

    def __mod__(self, other: Any) -> Value:
        return self._apply("urem", self, other)

    def __neg__(self) -> Value:
        return Value(self.builder, self.builder.fneg(self.raw))

    def __gt__(self, other: Any) -> ir.Value:
        return self.builder.icmp_signed(">", self.raw, _raw(other, INDEX))

    def __ge__(self, other: Any) -> ir.Value:
        return self.builder.icmp_signed(">=", self.raw, _raw(other, INDEX))

    def is_zero(self) -> ir.Value:
        """A condition on an integer."""
        return self.builder.icmp_signed("==", self.raw, INDEX(0))

    __radd__, __rmul__ = __add__, __mul__


Index = Value | int


class Vectors:
    """Memory seen as an array of vectors: `memory[i]` loads one and `memory[i] = v` stores it."""

    def __init__(self, program: Program, address: Value, kind: ir.Type | None = None) -> None:
        self.program, self.address, self.kind = program, address, kind or program.vector

    def shifted(self, scalars: Index) -> Vectors:
        """The memory that starts so many scalars further on."""
        return Vectors(self.program, self.address + scalars * self.program.itemsize)

    def at(self, vectors: Index) -> Vectors:
        """The memory that starts so many vectors further on."""
        return self.shifted(vectors * self.program.lanes)

    def single(self) -> Vectors:
        """The same memory, read and written one scalar at a time."""
        return Vectors(self.program, self.address, self.program.vector.element)

    def index(self, position: Index) -> Value:
        """Load from an array of int64."""
        return Vectors(self.program, self.address, INDEX)[position]

    def scalar(self, index: Index) -> Value:
        """Load one scalar into every lane."""
        builder, vector = self.program.builder, self.program.vector
        first = builder.insert_element(vector(ir.Undefined), self.single()[index].raw, INDEX(0))
        zeros = ir.VectorType(ir.IntType(32), vector.count)(None)
        return Value(builder, builder.shuffle_vector(first, first, zeros))

    def __getitem__(self, index: Index) -> Value:
        builder = self.program.builder
        return Value(builder, builder.load(self._pointer(index), align=self.program.itemsize))

    def __setitem__(self, index: Index, value: Value | int) -> None:
        pointer = self._pointer(index)
        self.program.builder.store(_raw(value, self.kind), pointer, align=self.program.itemsize)

    def _pointer(self, index: Index) -> ir.Value:
        base = self.program.builder.inttoptr(self.address.raw, self.kind.as_pointer())
        return self.program.builder.gep(base, [_raw(index, INDEX)])


class Program:
    """The body of a kernel under construction.

    Args:
        builder: Where the instructions go.
        arguments: A pointer to the kernel's arguments, which are integers and array addresses.
        dtype: float32 or float64.
        lanes: The number of floats in a vector.
    """

    def __init__(self, builder: ir.IRBuilder, arguments: ir.Value, dtype: str, lanes: int) -> None:
        self.builder, self.lanes = builder, lanes
        self._arguments, self._taken = arguments, 0
        self._float = np.finfo(dtype)
        self.itemsize = self._float.bits // 8
        self.vector = ir.VectorType(
            ir.FloatType() if self.itemsize == 4 else ir.DoubleType(), lanes
        )
        self._bits = ir.VectorType(ir.IntType(self._float.bits), lanes)

    def integer(self) -> Value:
        """Take the next argument as an integer."""
        pointer = self.builder.gep(self._arguments, [INDEX(self._taken)])
        self._taken += 1
        return Value(self.builder, self.builder.load(pointer))

    def array(self) -> Vectors:
        """Take the next argument as an array."""
        return Vectors(self, self.integer())

    def scratch(self, count: int) -> Vectors:
        """Local vectors. They live in registers if they fit, and every index is a constant."""
        return _Local(self, count)

    def registers(self, count: int) -> Vectors:
        """Local vectors, zero at first, that can change inside a loop."""
        vectors = self.scratch(count)
        for index in range(count):
            vectors[index] = 0
        return vectors

    def range(self, count: Index, unroll: int = 1) -> Iterator[Index]:
        """A loop over 0 … count − 1, unrolled if count is a constant of at most `unroll`."""
        if isinstance(count, int) and count <= max(unroll, 1):
            yield from range(count)
        else:
            with cgutils.for_range(self.builder, _raw(count, INDEX)) as loop:
                yield Value(self.builder, loop.index)

    def blocks(self, count: int, most: int) -> Iterator[list[Index]]:
        """A loop over 0 … count − 1 in blocks of nearly equal size, none larger than `most`."""
        size = -(-count // -(-count // most))
        for block in self.range(count // size):
            yield [block * size + offset for offset in range(size)]
        if count % size:
            yield list(range(count - count % size, count))

    def when(self, condition: ir.Value) -> AbstractContextManager:
        """A branch."""
        return self.builder.if_then(condition)

    def multiply_scaled(self, product: Vectors, *factors: Value) -> None:
        """Multiply a running product, held as mantissa `product[0]` and exponent `product[1]`.

        Σ log s = log Π s then costs one logarithm in all, and the product cannot overflow.
        """
        exponents = [self.builder.bitcast(product[1].raw, self._bits)]
        if len(factors) > 1:  # split each by itself, so that none waits for the last
            factors = tuple(self._split(factor, exponents) for factor in factors)
        product[0] = self._split(reduce(mul, factors) * product[0], exponents)
        exponent = reduce(self.builder.add, exponents)
        product[1] = Value(self.builder, self.builder.bitcast(exponent, self.vector))

    def _split(self, value: Value, exponents: list[ir.Value]) -> Value:
        """Return the mantissa of a positive value, in [1, 2), and append its exponent."""
        builder, bits, width = self.builder, self._bits, self._float.nmant
        bias = self._float.maxexp - 1
        word = builder.bitcast(value.raw, bits)
        exponents.append(builder.sub(builder.lshr(word, _raw(width, bits)), _raw(bias, bits)))
        fraction = builder.and_(word, _raw((1 << width) - 1, bits))
        mantissa = builder.or_(fraction, _raw(bias << width, bits))
        return Value(builder, builder.bitcast(mantissa, self.vector))

    def log_scaled(self, product: Vectors) -> Value:
        """The logarithm of a product kept by `multiply_scaled`."""
        builder = self.builder
        name = f"llvm.log.v{self.lanes}f{self._float.bits}"
        signature = ir.FunctionType(self.vector, [self.vector])
        log = cgutils.get_or_insert_function(builder.module, signature, name)
        exponent = builder.sitofp(builder.bitcast(product[1].raw, self._bits), self.vector)
        mantissa = Value(builder, builder.call(log, [product[0].raw]))
        return mantissa + Value(builder, exponent) * float(np.log(2))


class _Local(Vectors):
    def __init__(self, program: Program, count: int) -> None:
        self.program, self.kind = program, program.vector
        with program.builder.goto_entry_block():
            self._base = program.builder.alloca(ir.ArrayType(program.vector, count))

    def _pointer(self, index: Index) -> ir.Value:
        return self.program.builder.gep(self._base, [INDEX(0), _raw(index, INDEX)])


def _raw(value: Any, kind: ir.Type) -> ir.Value:
    if isinstance(value, Value):
        return value.raw
    return kind([value] * kind.count) if isinstance(kind, ir.VectorType) else kind(value)
