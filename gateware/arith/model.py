"""What the circuits compute, bit for bit, in NumPy: above all the approximate ones."""

from collections.abc import Iterator
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fairsquare.gateware.arith.spec import Arithmetic

Integers = NDArray[np.int64]
Value = TypeVar("Value", int, Integers)

# Each set bit of the compensation costs an adder.
COMPENSATION_ONES = 3


def triangle(x: Value) -> Value:
    return x * (x + 1) // 2


def exact_square(arithmetic: Arithmetic, x: Value) -> Value:
    """x² as a correction has it: T(x) with `triangular`, and never truncated."""
    return triangle(x) if arithmetic.triangular else x * x


def square(arithmetic: Arithmetic, x: ArrayLike, bits: int | None = None) -> Integers:
    """What a lane makes of x, the sum of its operands: `exact_square` unless truncated.

    A truncated square has the parity of x², so the final shift stays exact, and the square of 0 is
    0, so padding adds nothing. A result therefore does not depend on how its sum is split.
    `bits` is for a squarer of another size than a lane's.
    """
    x = np.asarray(x, np.int64)
    if arithmetic.circuit != "truncated":
        return exact_square(arithmetic, x)
    bits, dropped = bits or arithmetic.squarer_bits, arithmetic.dropped
    return _kept_square(x, bits, dropped) + (x != 0) * square_compensation(bits, dropped)


def corrected_square(arithmetic: Arithmetic, u: Integers, v: Integers) -> Integers:
    """A lane's square of u + v less those of u and v: their product before the final shift."""
    return square(arithmetic, u + v) - exact_square(arithmetic, u) - exact_square(arithmetic, v)


def product(arithmetic: Arithmetic, a: ArrayLike, b: ArrayLike) -> Integers:
    """What a multiplier makes of a·b: a·b itself unless it is a `TruncatedMultiplier`."""
    a, b = np.asarray(a, np.int64), np.asarray(b, np.int64)
    bits, dropped = arithmetic.width, arithmetic.dropped
    return _kept_product(a, b, bits, dropped) + product_compensation(bits, dropped)


def folded_digits(bits: int) -> int:
    """Radix-4 digits that a squarer folds. The 3 or 4 bits above them are squared by a table."""
    return (bits - 3) // 2


@cache
def square_compensation(bits: int, dropped: int) -> int:
    """The mean that truncation takes from a square other than 0, as an even number."""
    x = np.arange(-(1 << bits - 1), 1 << bits - 1)
    x = x[x != 0]
    return 2 * _sparse(float(np.mean(x * x - _kept_square(x, bits, dropped))) / 2)


@cache
def product_compensation(bits: int, dropped: int) -> int:
    """The mean that truncation takes from a product, over a fixed sample of the operands."""
    if not dropped:
        return 0
    # An odd stride visits every pair of up to 9 bits, and spreads evenly over wider ones.
    pairs = np.arange(1 << 18) * 0x9E3779B1
    a, b = ((part % (1 << bits)) - (1 << bits - 1) for part in (pairs, pairs >> bits))
    return round(float(np.mean(a * b - _kept_product(a, b, bits, dropped))))


def _sparse(value: float) -> int:
    """The whole number nearest to `value` that has few set bits."""
    whole = max(0, int(value))
    below = whole
    while below.bit_count() > COMPENSATION_ONES:
        below &= below - 1
    above = whole + 1
    while above.bit_count() > COMPENSATION_ONES:
        above += above & -above
    return below if value - below <= above - value else above


def _digits(x: Integers, count: int) -> Iterator[tuple[Integers, Integers]]:
    """The lowest radix-4 digits of x, each −1 to 2, with the value of what is above each."""
    for _ in range(count):
        digit = (x + 1) % 4 - 1
        x = (x - digit) >> 2
        yield digit, x


def _kept(row: Integers, shift: int, bits: int, dropped: int) -> Integers:
    """A row of `bits` bits from column `shift` up, without its `dropped` lowest columns."""
    return row << shift >> dropped << dropped if shift + bits > dropped else np.zeros_like(row)


def _kept_square(x: Integers, bits: int, dropped: int) -> Integers:
    total, rest, count = x & 1, x, folded_digits(bits)
    for i, (digit, rest) in enumerate(_digits(x, count)):
        total = total + _kept(digit * (digit + 8 * rest), 4 * i, bits - 2 * i + 2, dropped)
    return total + _kept(rest * rest, 4 * count, 2 * (bits - 2 * count) - 1, dropped)


def _kept_product(a: Integers, b: Integers, bits: int, dropped: int) -> Integers:
    pairs = list(_digits(b, (bits - 1) // 2))
    digits = [*((digit, digit < 0) for digit, _ in pairs), (pairs[-1][1], pairs[-1][1] < 0)]
    total = np.zeros_like(a * b)
    for i, (digit, negative) in enumerate(digits):
        # A negative row is the ones' complement, and a 1 that is dropped with its column.
        row = digit * a - negative * (2 * i < dropped)
        total += _kept(row, 2 * i, bits + (2 * i + 1 < bits), dropped)
    return total
