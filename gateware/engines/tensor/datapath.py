"""The tensor core between its scratchpads and its results."""

from typing import Any

from litex.gen import LiteXModule
from migen import Cat, If, Mux, Replicate, Signal

from fairsquare.gateware.arith.pipeline import delayed, wire
from fairsquare.gateware.arith.spec import Arithmetic
from fairsquare.gateware.dma.flow import Flow, rotated
from fairsquare.gateware.engines.base import unpack
from fairsquare.gateware.engines.tensor.core import SerialCore
from fairsquare.gateware.engines.tensor.loader import Loader
from fairsquare.gateware.engines.tensor.output import FINISHED, OutputStage
from fairsquare.gateware.engines.tensor.panel import READ_LATENCY, PanelScratchpad
from fairsquare.gateware.engines.tensor.settings import Settings
from fairsquare.gateware.engines.tensor.weights import WeightScratchpad
from fairsquare.gateware.formats.tensor import Mode, TensorLayout
from fairsquare.gateware.sizes import ceil_log2


def extend(value: Signal, bits: int) -> Any:
    """A signed value in `bits` bits."""
    spare = bits - len(value)
    return Cat(value, Replicate(value[-1], spare)) if spare > 0 else value[:bits]


class Datapath(LiteXModule):
    """Runs each `item` of the feeder that fires, without ever stalling.

    Each stored tile gives `drain_cycles` outputs, marked by `valid`: `sums`, or if the command
    rescales them, `elements`. `overrun` is an output too.
    """

    def __init__(
        self,
        layout: TensorLayout,
        arithmetic: Arithmetic,
        settings: Settings,
        loader: Loader,
        item: Flow,
    ) -> None:
        self.valid = Signal()
        self.sums = Signal(8 * layout.drain_columns * arithmetic.sum_bytes)
        self.elements = Signal(8 * layout.drain_columns * arithmetic.element_bytes)

        self._layout, self._settings, self._loader, self._item = layout, settings, loader, item
        self.core = core = SerialCore(layout, arithmetic)
        self.a = PanelScratchpad(layout, settings, loader.a_slots, loader.a_landing, loader.word)
        self.b = WeightScratchpad(layout, settings, loader.b_slots, loader.b_landing, loader.word)
        self.overrun = self.b.overrun
        self._turn_latency = READ_LATENCY + core.lanes.latency
        self._ending = delayed(
            self, wire(self, item.fire & item.last), self._turn_latency - 1, reset=True
        )
        tile = wire(self, Mux(settings.shared, 0, item.tile), ceil_log2(layout.held_tiles))
        self._header = wire(
            self, self.b.header(core.group, self._in_turn(tile, loader.b_slots.use))
        )
        self._a_slot = self._in_turn(loader.a_slots.use)
        self._row = wire(self, core.row - layout.spare_row, max(ceil_log2(len(core.a)), 1))

        self._residual_latency = core.latency + FINISHED - 1
        self._feed()
        self._correct()
        self._release()
        c_valid = delayed(self, core.turn, core.latency, reset=True)
        self.comb += [
            self.sums.eq(Cat(extend(p, 8 * arithmetic.sum_part_bytes) for c in core.c for p in c)),
            self.valid.eq(c_valid),
        ]
        if layout.config.output_stage:
            self._rescale(c_valid)

    def _in_turn(self, *values: Any) -> Signal:
        """`values` as they were at the end of the sums that are taking their turns."""
        late = delayed(self, wire(self, Cat(values)), self._turn_latency - 1)
        held = Signal.like(late)
        self.sync += If(self._ending, held.eq(late))
        return held

    def _feed(self) -> None:
        core, item, size = self.core, self._item, self.core.arithmetic.part_bytes
        self.comb += [
            self.a.chunk.eq(item.a_chunk),
            self.b.chunk.eq(item.b_chunk),
            self.b.phase.eq(item.phase),
            core.valid.eq(delayed(self, wire(self, item.fire), READ_LATENCY, reset=True)),
            core.first.eq(delayed(self, item.first, READ_LATENCY)),
            core.last.eq(delayed(self, item.last, READ_LATENCY)),
            *unpack([e for row in core.b for e in row], self.b.data, size),
        ]
        for row, chunk in zip(core.a, self.a.rows, strict=True):
            self.comb += unpack(row, chunk, size)

    def _correct(self) -> None:
        core, settings, size = self.core, self._settings, self.core.arithmetic.sum_part_bytes
        self.comb += [
            self.b.sb.address.eq(delayed(self, self._header, core.sb_latency)),
            *unpack(core.sb, self.b.sb.data, size),
        ]
        if core.arithmetic.squares:
            self.comb += [
                self.a.sa.address.eq(Cat(self._a_slot, self._row)),
                *unpack([core.sa], self.a.sa.data, size),
                core.read_sa.eq(settings.read_sa),
                core.fly_a.eq(settings.fly_a),
                core.fly_b.eq(settings.fly_b),
            ]

    def _release(self) -> None:
        """A slot is free once the last turn has had its Sa or residual, or its Sb and scales."""
        item, a, b = self._item, self._loader.a_slots, self._loader.b_slots
        drained = self._turn_latency + self._layout.drain_cycles
        self.comb += [
            a.used.eq(item.fire & item.a_done),
            b.used.eq(item.fire & item.b_done),
            b.released.eq(delayed(self, b.used, drained + self.core.latency - 2, reset=True)),
        ]
        read_sa, residual = self._settings.read_sa, self._settings.residual
        late = delayed(self, wire(self, a.used & (read_sa | residual)), drained - 2, reset=True)
        later = delayed(self, wire(self, late & residual), self._residual_latency, reset=True)
        self.comb += a.released.eq(Mux(residual, later, Mux(read_sa, late, a.used)))

    def _rescale(self, c_valid: Signal) -> None:
        layout, settings, core, item = self._layout, self._settings, self.core, self._item
        self.output = stage = OutputStage(layout, settings, self._loader)
        if layout.last_mode == Mode.RESIDUAL:
            self._read_residual(stage.residuals)
        merge = delayed(self, self._in_turn(item.opens, item.closes), core.latency)
        self.sync += stage.scales.eq(self.b.scales.data)
        self.comb += [
            self.b.scales.address.eq(delayed(self, self._header, core.latency - 1)),
            stage.valid.eq(c_valid & settings.rescaled),
            stage.opens.eq(merge[0]),
            stage.closes.eq(merge[1]),
            *(mine.eq(c[0]) for mine, c in zip(stage.sums, core.c, strict=True)),
            If(settings.rescaled, self.valid.eq(stage.result_valid)),
        ]
        bits = 8 * core.arithmetic.part_bytes
        padding = [wire(self, 0, bits)] * (core.arithmetic.parts - 1)
        self.comb += self.elements.eq(Cat([extend(r, bits), *padding] for r in stage.result))

    def _read_residual(self, residuals: Signal) -> None:
        port, tile = self.a.residual.read, self._in_turn(self._item.tile[0])
        address = wire(self, Cat(self._a_slot, tile, self._row))
        self.comb += port.adr.eq(delayed(self, address, self._residual_latency))
        group = delayed(self, self.core.group, self._residual_latency)
        self.sync += residuals.eq(rotated(self, port.dat_r, group, len(residuals)))
