"""The tensor core between its scratchpads and its results."""

from typing import Any

from litex.gen import LiteXModule
from migen import Cat, If, Mux, Replicate, Signal

from fairsquare.gateware.arith.pipeline import delayed
from fairsquare.gateware.blocks.tensor_core import TensorCore
from fairsquare.gateware.dma.flow import Flow, rotated
from fairsquare.gateware.engines.base import Fields, unpack
from fairsquare.gateware.engines.tensor import output
from fairsquare.gateware.engines.tensor.panel import READ_LATENCY, PanelScratchpad
from fairsquare.gateware.engines.tensor.weights import WeightScratchpad
from fairsquare.gateware.formats.tensor import Flag, Mode, TensorLayout


def header_hold(core: TensorCore) -> int:
    """Cycles from the last chunk of a sum until its Sb and scales have been read."""
    return READ_LATENCY + core.latency


def extend(value: Signal, bits: int) -> Any:
    """A signed value in `bits` bits."""
    spare = bits - len(value)
    return Cat(value, Replicate(value[-1], spare)) if spare > 0 else value[:bits]


class Datapath(LiteXModule):
    """Runs each `item` of the feeder that fires, without ever stalling.

    Each stored tile gives M rows of `data`, marked by `valid`, from `latency` cycles later.
    """

    def __init__(
        self,
        layout: TensorLayout,
        fields: Fields,
        core: TensorCore,
        item: Flow,
        a: PanelScratchpad,
        b: WeightScratchpad,
        read_sa: Any,
    ) -> None:
        config = layout.config
        arithmetic = self._arithmetic = config.arithmetic
        p = config.shape[2]
        self.valid = Signal()
        self.data = Signal(8 * p * arithmetic.sum_bytes, reset_less=True)
        self.latency = header_hold(core) + 1 + output.LATENCY * config.output_stage

        self.comb += [
            a.chunk.eq(item.a_chunk),
            b.chunk.eq(item.b_chunk),
            core.valid.eq(delayed(self, item.fire, READ_LATENCY, reset=True)),
            core.first.eq(delayed(self, item.first, READ_LATENCY, reset=True)),
            core.last.eq(delayed(self, item.last, READ_LATENCY, reset=True)),
            core.fly_a.eq(delayed(self, (fields.flags & Flag.SA) != 0, 1, reset=True)),
            core.fly_b.eq(delayed(self, (fields.flags & Flag.SB) != 0, 1, reset=True)),
        ]
        for row, chunk in zip(core.a, a.rows, strict=True):
            self.comb += unpack(row, chunk, arithmetic.part_bytes)
        self.comb += unpack([e for row in core.b for e in row], b.data, arithmetic.part_bytes)

        self._ends = item.fire & item.last
        self._rows = config.shape[0]
        header = Cat(item.tile, b.buffer.use_half)
        self._correct(core, item, header, a, b, read_sa)
        sums = Cat(extend(part, 8 * arithmetic.sum_part_bytes) for c in core.c for part in c)
        if not config.output_stage:
            self.sync += [self.valid.eq(core.c_valid), self.data.eq(sums)]
            return

        self.output = stage = output.OutputStage(config, fields)
        raw = Signal()
        self.sync += raw.eq(fields.mode == Mode.SUMS)
        before = header_hold(core) - 1
        arriving = delayed(self, self._ends, before, reset=True)
        self.comb += [
            b.scales.address.eq(delayed(self, header, before)),
            stage.valid.eq(core.c_valid & ~raw),
            *(mine.eq(c[0]) for mine, c in zip(stage.sums, core.c, strict=True)),
        ]
        merge = delayed(self, Cat(item.opens, item.closes), before)
        self.sync += If(
            arriving,
            stage.scales.eq(b.scales.data),
            Cat(stage.opens, stage.closes).eq(merge),
            stage.row.eq(0),
        ).Elif(stage.valid, stage.row.eq(stage.row + 1))
        elements = Signal(8 * p * arithmetic.element_bytes)
        for column, value in enumerate(stage.result):
            at = elements[8 * arithmetic.element_bytes * column :]
            self.comb += at[: 8 * arithmetic.part_bytes].eq(value)
        self.sync += [
            self.valid.eq(Mux(raw, core.c_valid, stage.result_valid)),
            If(raw, self.data.eq(sums)).Else(self.data[: len(elements)].eq(elements)),
        ]

    def _correct(
        self,
        core: TensorCore,
        item: Flow,
        header: Any,
        a: PanelScratchpad,
        b: WeightScratchpad,
        read_sa: Any,
    ) -> None:
        """Presents Sb of a tile, and Sa of each of its rows, as the core drains it."""
        size = self._arithmetic.sum_part_bytes
        before = READ_LATENCY + core.correction_latency - 1
        self.comb += b.sb.address.eq(delayed(self, header, before))
        self.sync += If(
            delayed(self, self._ends, before, reset=True), unpack(core.sb, b.sb.data, size)
        )

        row = Signal.like(item.last_row)
        slot = delayed(self, item.sa_slot, before - 1)
        self.sync += If(
            delayed(self, self._ends, before - 1, reset=True), a.sa.address.eq(slot), row.eq(0)
        ).Elif(row != self._rows - 1, row.eq(row + 1))
        sa = rotated(self, a.sa.data, row, 8 * self._arithmetic.sum_bytes)
        self.sync += If(read_sa, unpack([core.sa], sa, size)).Else([p.eq(0) for p in core.sa])
