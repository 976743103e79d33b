"""Adds rows on an FPGA's carry chains."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from migen import Cat, Module

from fairsquare.gateware.arith.pipeline import wire
from fairsquare.gateware.arith.rows import Bounds, Row, bits_for
from fairsquare.gateware.sizes import ceil_log2


class ChainTree:
    """A binary tree of two-input adders, each no wider than its sum needs.

    A carry chain removes a bit for one LUT, where a full adder in LUTs takes two. Rows in the same
    columns meet first, so that no adder spans columns that only one of its inputs has.
    """

    def __init__(self, module: Module) -> None:
        self._module = module

    def add(self, rows: Sequence[Row], bounds: Bounds, stages: int = 0) -> Row:
        """The sum of `rows`, `stages` cycles later, modulo the bits that `bounds` need."""
        top = bits_for(bounds)
        rows = sorted((row for row in rows if row.shift < top), key=_place)
        if rows[0].carry is not None:
            # Each adder takes one carry in, and there is one adder fewer than rows.
            rows[0] = self._increment(rows[0])
        levels = ceil_log2(len(rows))
        for count in schedule(levels, stages):
            for _ in range(count):
                pairs = zip(rows[::2], rows[1::2], strict=False)
                sums = [self._pair(p, q, top) for p, q in pairs]
                rows = sorted(sums + rows[2 * len(sums) :], key=_place)
            rows = [row.registered(self._module, min(stages, 1)) for row in rows]
        (total,) = rows
        assert total.carry is None and not total.negative
        return Row(wire(self._module, total.columns(0, top)), bounds)

    def _increment(self, row: Row) -> Row:
        bounds = (row.bounds[0], row.bounds[1] + 1)
        bits = bits_for(bounds)
        value = apart(row.columns(row.shift, row.shift + bits) + row.carry)
        return replace(row, value=wire(self._module, value, bits), bounds=bounds, carry=None)

    def _pair(self, p: Row, q: Row, top: int) -> Row:
        subtract = p.negative != q.negative
        if p.negative if subtract else q.shift < p.shift:
            p, q = q, p
        shift = min(p.shift, q.shift)
        carry_in, carry = q.carry, p.carry
        if carry_in is None and p.shift == q.shift:
            carry_in, carry = carry, None

        p_low, p_high = (bound << p.shift - shift for bound in p.bounds)
        q_low, q_high = (bound << q.shift - shift for bound in q.bounds)
        if carry_in is not None:
            q_high += 1 << q.shift - shift
        bounds = (p_low - q_high, p_high - q_low) if subtract else (p_low + q_low, p_high + q_high)
        stop = min(max(shift + bits_for(bounds), q.shift + 1), top)

        left, right = p.columns(q.shift, stop), q.columns(q.shift, stop)
        total = left - right if subtract else left + right
        total = apart(total if carry_in is None else total + carry_in)
        # Below q there is nothing to add.
        value = Cat(p.columns(shift, q.shift), total) if shift < q.shift else total
        return Row(wire(self._module, value, stop - shift), bounds, shift, p.negative, carry)


def _place(row: Row) -> tuple[int, bool, int]:
    return row.shift, row.negative, row.top


def schedule(levels: int, stages: int) -> list[int]:
    """The levels of adders in each stage. The first also makes the rows, so it gets fewest."""
    if levels <= stages:
        return [1] * levels + [0] * (stages - levels)
    return [(levels + stage) // stages for stage in range(stages)] or [levels]


def apart(total: Any) -> Any:
    """Stops Yosys from merging an adder with the next into full adders. It costs no gate."""
    return ~~total
