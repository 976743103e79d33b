"""The output stage: turns rows of sums into int8 activations."""

from typing import Any

from litex.gen import LiteXModule
from migen import READ_FIRST, Cat, If, Memory, Mux, Replicate, Signal

from fairsquare.gateware.arith.pipeline import delayed, wire
from fairsquare.gateware.blocks.rescale import Rescale
from fairsquare.gateware.dma.ram import NO_COLLISIONS, RAM
from fairsquare.gateware.engines.tensor.loader import Loader
from fairsquare.gateware.engines.tensor.residual import Passes
from fairsquare.gateware.engines.tensor.settings import Settings
from fairsquare.gateware.engines.tensor.weights import Part
from fairsquare.gateware.formats.tensor import (
    ADD_SPACING,
    REQUANTIZE_CYCLES,
    SCALE_BYTES,
    TABLE_BYTES,
    TensorLayout,
)
from fairsquare.gateware.sizes import ceil_div

RESCALED = 2 + Rescale.latency
FINISHED = RESCALED + 2
MERGED = FINISHED + 1
LATENCY = MERGED + 2
assert RESCALED + 1 == ADD_SPACING and FINISHED + 2 == REQUANTIZE_CYCLES
LANES_FOR_A_BLOCK_RAM = 32
"""Each two columns need a copy of the table. A smaller core keeps the further ones in LUTs."""


class OutputStage(LiteXModule):
    """Applies the command's `Mode`, and then any table, to `drain_columns` sums each cycle.

    valid, sums, scales    in    the sums, and a record of scales for them
    residuals              in    an int8 value for each, `FINISHED` cycles later
    opens, closes          in    from one to the other, the sums of tiles merge into a result
    result, result_valid   out   `LATENCY` cycles after the last of them
    """

    def __init__(self, layout: TensorLayout, settings: Settings, loader: Loader) -> None:
        columns = layout.drain_columns
        self.valid, self.opens, self.closes = Signal(), Signal(), Signal()
        self.sums = [Signal(32) for _ in range(columns)]
        self.scales = Signal(8 * SCALE_BYTES * columns, reset_less=True)
        self.residuals = Signal(8 * columns, reset_less=True)
        self.result = [Signal((8, True), reset_less=True) for _ in range(columns)]
        self.result_valid = Signal()

        self._settings, self._fields = settings, settings.fields
        first = wire(self, self.valid & settings.residual)
        self.passes = passes = Passes(layout, first, loader)
        again = wire(self, passes.second | passes.third)
        self._valid = self._taps(wire(self, self.valid | again), reset=True)
        self._first, self._again, self._opens = map(self._taps, (first, again, self.opens))
        self._count_places(layout)
        self._adding = wire(self, settings.adding & ~self.opens | passes.third)
        closes = Mux(settings.residual, passes.third, self.valid & self.closes)
        self.comb += self.result_valid.eq(delayed(self, wire(self, closes), LATENCY, reset=True))
        self._zero_point = self._limit("zero_point", RESCALED)
        self._range = [self._limit(name, RESCALED + 1) for name in ("minimum", "maximum")]
        merged = []
        for column in range(columns):
            scale = self.scales[8 * SCALE_BYTES * column :]
            finished = Signal((8, True), reset_less=True)
            operand = self._operand(finished, self.residuals[8 * column :][:8])
            self._finish(self._rescale(self.sums[column], operand, scale), finished)
            merged.append(self._merge(finished))
        in_block_ram = min(2 * ceil_div(layout.config.lanes, LANES_FOR_A_BLOCK_RAM), columns)
        for first in range(0, in_block_ram, 2):
            self._look_up(merged[first : first + 2], self.result[first : first + 2], loader)
        for column in range(in_block_ram, columns):
            self._look_up_in_luts(merged[column], self.result[column], loader)

    def _taps(self, signal: Signal, reset: bool = False) -> list[Signal]:
        taps = [signal]
        for _ in range(MERGED - 1):
            taps.append(delayed(self, taps[-1], reset=reset))
        return taps

    def _count_places(self, layout: TensorLayout) -> None:
        """A sum's place is its turn in its tile, or in the two tiles that a wide ADD keeps."""
        turns = layout.drain_cycles
        place = Signal(max=max(turns * layout.add_tiles, 2))
        self._next_place = Signal.like(place)
        last = place == Mux(self._settings.wide_add, 2 * turns - 1, turns - 1)
        self.comb += self._next_place.eq(Mux(self._valid[0], Mux(last, 0, place + 1), place))
        self.sync += place.eq(self._next_place)
        self._place = self._taps(place)

    def _limit(self, name: str, stage: int) -> Signal:
        """A field of the command at that stage, or for the first pass of a residual, its own."""
        own = Mux(self._first[stage - 1], self.passes.join[name], getattr(self._fields, name))
        return delayed(self, wire(self, own, (8, True)))

    def _operand(self, finished: Signal, residual: Any) -> Signal:
        """What the later passes of a residual take in place of a sum."""
        ram = RAM(16, 1 << len(self._next_place), asynchronous=True)
        self.submodules += ram
        self.comb += [
            ram.write.adr.eq(self._place[FINISHED]),
            ram.write.dat_w.eq(Cat(finished, residual)),
            ram.write.we.eq(self._first[FINISHED]),
            ram.read.adr.eq(self._next_place),
        ]
        return self.passes.operand(ram.read.dat_r[:8], ram.read.dat_r[8:])

    def _held(self, value: Signal, written: int, read: int) -> Signal:
        """`value` as the tile before left it for the same place, at the given stages."""
        ram = RAM(len(value), 1 << len(self._place[0]), asynchronous=True)
        self.submodules += ram
        earlier = Signal((len(value), True))
        self.comb += [
            ram.write.adr.eq(self._place[written]),
            ram.write.dat_w.eq(value),
            ram.write.we.eq(self._valid[written]),
            ram.read.adr.eq(self._place[read]),
            earlier.eq(ram.read.dat_r),
        ]
        return earlier

    def _rescale(self, value: Signal, operand: Signal, scale: Any) -> Signal:
        rescale = Rescale()
        self.submodules += rescale
        shifted, added = Signal(32, reset_less=True), Signal(32, reset_less=True)
        earlier = self._held(rescale.y, written=RESCALED, read=0)
        self.comb += rescale.valid.eq(self._valid[2])
        for name, own in (("multiplier", scale[:31]), ("right", scale[40:45])):
            chosen = Mux(self._again[1], getattr(self.passes, name), delayed(self, own))
            self.sync += getattr(rescale, name).eq(chosen)
        self.sync += [
            If(self._valid[0], shifted.eq(Mux(self._again[0], operand, value << scale[32:37]))),
            added.eq(Mux(self._adding, earlier[:], 0)),
            If(self._valid[1], rescale.x.eq(shifted + added)),
        ]
        return rescale.y

    def _finish(self, value: Signal, clamped: Signal) -> None:
        minimum, maximum = self._range
        # Ten bits hold every value that the zero point can bring into range.
        narrow, moved = Signal((10, True)), Signal((11, True), reset_less=True)
        fits = (value[9:] == 0) | (value[9:] == (1 << 23) - 1)
        self.comb += narrow.eq(Mux(fits, value[:10], Cat(Replicate(~value[-1], 9), value[-1])))
        self.sync += [
            If(self._valid[RESCALED], moved.eq(narrow + self._zero_point)),
            If(
                self._valid[RESCALED + 1],
                If(moved > maximum, clamped.eq(maximum))
                .Elif(moved < minimum, clamped.eq(minimum))
                .Else(clamped.eq(moved)),
            ),
        ]

    def _merge(self, value: Signal) -> Signal:
        stage = FINISHED
        best, result = Signal((8, True)), Signal(8, reset_less=True)
        earlier = self._held(best, written=stage, read=stage)
        keep = self._settings.maximum & ~self._opens[stage] & (earlier > value)
        self.comb += best.eq(Mux(keep, earlier, value))
        self.sync += If(self._valid[stage], result.eq(best))
        return result

    def _look_up(self, values: list[Signal], results: list[Signal], loader: Loader) -> None:
        """Two columns share a block RAM. The table is written before any result reads it."""
        memory, landing = Memory(8, TABLE_BYTES, name="table"), loader.b_landing
        memory.attr = NO_COLLISIONS
        self.specials += memory
        for index, (value, result) in enumerate(zip(values, results, strict=True)):
            port = memory.get_port(write_capable=index == 0, mode=READ_FIRST)
            self.specials += port
            self.comb += port.adr.eq(value ^ 0x80)
            if index == 0:
                self.comb += [
                    port.we.eq(landing.valid & (landing.part == int(Part.PREAMBLE))),
                    port.dat_w.eq(loader.word[:8]),
                    If(port.we, port.adr.eq(landing.column)),
                ]
            self.sync += result.eq(Mux(self._settings.table, port.dat_r, delayed(self, value)))

    def _look_up_in_luts(self, value: Signal, result: Signal, loader: Loader) -> None:
        ram, landing = RAM(8, TABLE_BYTES, asynchronous=True), loader.b_landing
        self.submodules += ram
        self.comb += [
            ram.write.we.eq(landing.valid & (landing.part == int(Part.PREAMBLE))),
            ram.write.adr.eq(landing.column),
            ram.write.dat_w.eq(loader.word[:8]),
            ram.read.adr.eq(value ^ 0x80),
        ]
        chosen = wire(self, Mux(self._settings.table, ram.read.dat_r, value))
        self.sync += result.eq(delayed(self, chosen))
