"""Accumulators and correction adders, built with the same trees as the lanes."""

from collections.abc import Sequence
from typing import Any

from migen import If, Module, Replicate, Signal

from fairsquare.gateware.arith.circuit import tree_for
from fairsquare.gateware.arith.gate_tree import GateTree
from fairsquare.gateware.arith.pipeline import wire
from fairsquare.gateware.arith.rows import Row, signed_bounds
from fairsquare.gateware.arith.spec import Arithmetic


class Sums:
    """Builds adders in `module` that work modulo 2 to the power `bits`, or `accumulator_bits`."""

    def __init__(self, module: Module, arithmetic: Arithmetic, bits: int | None = None) -> None:
        self._module = module
        self._tree = tree_for(module, arithmetic)
        self._bits = bits or arithmetic.accumulator_bits

    def register(self) -> Signal:
        return Signal(self._bits, reset_less=True, name="sum")

    def add(self, plus: Sequence[Signal], minus: Sequence[Signal] = ()) -> Signal:
        """Σ plus − Σ minus, in the same cycle."""
        rows = [Row.of(self._module, signal) for signal in plus]
        rows += [Row.of(self._module, signal, negative=True) for signal in minus]
        return self._tree.add(rows, signed_bounds(self._bits)).value

    def accumulate(self, value: Signal, enable: Signal, restart: Signal, start: Any = 0) -> Signal:
        """The sum of `start` and the enabled values since `restart`, this cycle's included.

        `restart` comes the cycle before a sum's first value, which may be the last cycle of the sum
        before. An FPGA then clears with the flip-flops' own reset, and needs no LUT for it.
        """
        running = self.register()
        if isinstance(self._tree, GateTree):
            # A cell library's enable is a multiplexer on each bit, and this is a gate on fewer.
            gated = value & Replicate(enable, len(value))
            total = self.add([running, wire(self._module, gated, (len(value), value.signed))])
            self._module.sync += If(restart, running.eq(start)).Else(running.eq(total))
        else:
            total = self.add([running, value])
            self._module.sync += If(restart, running.eq(start)).Elif(enable, running.eq(total))
        return total

    def result(self, total: Signal, shift: int) -> Signal:
        """`total` as a signed number, after the final shift."""
        return wire(self._module, total[shift:], (self._bits - shift, True))
