"""The `table` squarer: a square has one operand, so it fits a block RAM."""

from collections.abc import Sequence
from typing import Any

from migen import C, Cat, Memory, Module, Signal
from migen.fhdl.specials import READ_FIRST

from fairsquare.gateware.arith.model import triangle
from fairsquare.gateware.arith.pipeline import wire
from fairsquare.gateware.arith.rows import Row
from fairsquare.gateware.arith.squarers import BIT_1, square_rows, upper_triangle

# An ECP5 or Xilinx block RAM is 1,024 × 18 bits when it has two ports.
ADDRESS_BITS = 10


class Tables:
    """Squarers in block RAM, two to a RAM. Their rows come a cycle after their operands."""

    def __init__(self, module: Module) -> None:
        self._module = module
        self._spare: dict[tuple[int, ...], Memory] = {}

    def square(self, x: Row) -> list[Row]:
        """x². If x is wider than an address, both of its ends are folded in logic."""
        if x.top <= ADDRESS_BITS:
            return [self._square_of(x.value, _signed_values(x.top))]
        upper = upper_triangle(self._module, x, ADDRESS_BITS, cycles=1)
        values = [triangle(h) for h in _signed_values(len(upper.rest))]
        table = Row(self._read(upper.rest, values), (0, max(values)))
        return square_rows(self._module, x.registered(self._module), upper, table)

    @staticmethod
    def takes_sum(u: Row, v: Row) -> bool:
        return u.top == v.top <= ADDRESS_BITS - 2 and not (u.negative or v.negative)

    def square_of_sum(self, u: Row, v: Row) -> list[Row]:
        """(u + v)², where the table adds the sign bits, which saves the pre-adder two LUTs."""
        bits = u.top
        low = wire(self._module, u.value[:-1] + v.value[:-1], bits)
        roots = [i - (signs << bits - 1) for signs in (0, 1, 1, 2) for i in range(1 << bits)]
        # The low parts never add up to all ones, and that entry would only widen the table.
        roots[(1 << bits) - 1] = 0
        return [self._square_of(Cat(low, u.value[-1], v.value[-1]), roots)]

    def _square_of(self, address: Any, roots: Sequence[int]) -> Row:
        # Bit 1 of a square is 0, and is not stored.
        word = self._read(address, [root * root >> 1 | root & 1 for root in roots])
        value = wire(self._module, Cat(word[0], C(0, 1), word[1:]))
        return Row(value, (0, max(root * root for root in roots)), holes=BIT_1)

    def _read(self, address: Any, words: Sequence[int]) -> Signal:
        key = tuple(words)
        memory = self._spare.pop(key, None)
        if memory is None:
            memory = Memory(max(words).bit_length(), len(words), init=words, name="squares")
            self._module.specials += memory
            self._spare[key] = memory
        port = memory.get_port(mode=READ_FIRST)
        self._module.specials += port
        self._module.comb += port.adr.eq(address)
        return port.dat_r


def _signed_values(bits: int) -> list[int]:
    """The value of each pattern of bits, in two's complement."""
    half = 1 << bits - 1
    return [*range(half), *range(-half, 0)]
