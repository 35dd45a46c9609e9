"""Sums of logarithms at the price of multiplications, by Σ log s = log Π s, for s ≥ 1.

So that it cannot overflow, a running product is held as a mantissa and an integer exponent.
"""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add, mul

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from maol.kernels.vector import INDEX, Index, Operand, Program, Value, Vectors


class Product:
    """One running product in each lane, held in registers and 1 at first."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.mantissa, self.exponent = program.registers(1), program.registers(1)
        self.mantissa[0] = 1

    def multiply(self, factors: Sequence[Value]) -> None:
        """Each factor is split by itself, so that none waits for the one before."""
        parts = [_split(self.program, factor, self.exponent, 0, 0) for factor in factors]
        product = reduce(mul, parts) * self.mantissa[0]
        self.mantissa[0] = _split(self.program, product, self.exponent, 0, 0)

    def logarithm(self) -> Value:
        """The logarithm of each lane's product."""
        program = self.program
        name = f"llvm.log.v{program.lanes}f{8 * program.itemsize}"
        exponent = _exponent(program, self.exponent[0], program.vector)
        return _call(name, self.mantissa[0]) + exponent * math.log(2)


class LogarithmSums:
    """Many running products, of which only the logarithm summed over the lanes is wanted.

    Splitting costs more than multiplying, so it is put off. Mantissas start at the smallest normal
    float, and all are split once any has passed 1: up to there, no finite factor can overflow them.

    Args:
        program: The kernel being written.
        memory: Room for 2 · `count` vectors.
        count: The number of sums.
    """

    def __init__(self, program: Program, memory: Vectors, count: int) -> None:
        self.program, self.count = program, count
        self.mantissas, self.exponents = memory, memory.at(count)
        self.floor = int(np.finfo(program.dtype).minexp)
        self.total = program.registers(1)  # of the mantissas written since `make_room`
        self.seen = program.registers(1)  # remembers a NaN, which splitting would make a number
        for entry in program.range(count):
            self.mantissas[entry], self.exponents[entry] = 2.0**self.floor, 0

    def add(self, entry: Index, argument: Operand) -> None:
        """Add log(argument) to one sum. Call `make_room` before adding to the same sum again."""
        product = self.mantissas[entry] * argument
        self.mantissas[entry] = product
        self.total[0] += product

    def make_room(self) -> None:
        """Split the products if the next factor could overflow one."""
        with self.program.when(self.total[0].any_above(1)):
            self.seen[0] += self.total[0]
            for entry in self.program.range(self.count):
                self.mantissas[entry] = self._split(entry, self.floor)
        self.total[0] = 0

    def store(self, sums: Vectors) -> None:
        """Write the sums into a table of float64. All are NaN if any argument was."""
        program, builder = self.program, self.program.builder
        wide = ir.VectorType(ir.DoubleType(), program.lanes)
        seen = reduce(add, _lanes(self.seen[0])).raw
        failed = builder.fcmp_unordered("uno", seen, seen)
        start = Value(builder, builder.select(failed, wide.element(math.nan), wide.element(0)))
        for entry in program.range(self.count):
            mantissa = Value(builder, builder.fpext(self._split(entry, 0).raw, wide))
            exponent = _exponent(program, self.exponents[entry], wide)
            log = start + _call("llvm.log.f64", reduce(mul, _lanes(mantissa)))
            sums[entry] = log + (sum(_lanes(exponent)) - self.floor * program.lanes) * math.log(2)

    def _split(self, entry: Index, power: int) -> Value:
        return _split(self.program, self.mantissas[entry], self.exponents, entry, power)


def _split(program: Program, value: Value, exponents: Vectors, entry: Index, power: int) -> Value:
    """Return value / 2ᵏ, which lies in 2^power · [1, 2), and add k to `exponents[entry]`."""
    builder, info = program.builder, np.finfo(program.dtype)
    bits = ir.VectorType(ir.IntType(info.bits), program.lanes)
    width, biased = int(info.nmant), int(info.maxexp) - 1 + power

    def constant(number: int) -> ir.Value:
        return bits([number] * program.lanes)

    word = builder.bitcast(value.raw, bits)
    shift = builder.sub(builder.lshr(word, constant(width)), constant(biased))
    exponent = builder.add(builder.bitcast(exponents[entry].raw, bits), shift)
    exponents[entry] = Value(builder, builder.bitcast(exponent, program.vector))
    fraction = builder.and_(word, constant((1 << width) - 1))
    mantissa = builder.or_(fraction, constant(biased << width))
    return Value(builder, builder.bitcast(mantissa, program.vector))


def _exponent(program: Program, stored: Value, kind: ir.Type) -> Value:
    """Convert the integers that `_split` keeps in a vector of floats."""
    builder, bits = program.builder, ir.VectorType(ir.IntType(8 * program.itemsize), program.lanes)
    return Value(builder, builder.sitofp(builder.bitcast(stored.raw, bits), kind))


def _lanes(vector: Value) -> list[Value]:
    builder, count = vector.builder, vector.raw.type.count
    return [Value(builder, builder.extract_element(vector.raw, INDEX(k))) for k in range(count)]


def _call(name: str, argument: Value) -> Value:
    builder, kind = argument.builder, argument.raw.type
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
    return Value(builder, builder.call(function, [argument.raw]))
