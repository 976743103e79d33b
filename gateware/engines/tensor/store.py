"""Writes results to memory, at any alignment and never past the last column."""

from typing import Any

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, If, Mux, Signal

from fairsquare.gateware.arith.pipeline import delayed, wire
from fairsquare.gateware.dma.flow import Flow, Splitter, Stage, from_byte, rotated
from fairsquare.gateware.dma.ports import address_bits
from fairsquare.gateware.dma.ram import RAM
from fairsquare.gateware.engines.tensor.datapath import Datapath
from fairsquare.gateware.engines.tensor.settings import Settings
from fairsquare.gateware.formats.tensor import Flag, TensorLayout
from fairsquare.gateware.sizes import ceil_log2, ceil_pow2

SUMS_UNDER_WAY = 12
"""About the cycles from the end of a sum until it can be stored."""


class Results(LiteXModule):
    """A FIFO for the outputs of the `datapath`, which cannot stall.

        room, reserve   out, in   while `room` is high, a pulse claims the entries of one tile
        source          out       the sums or the elements

    Elements are longer on their way than sums, and much narrower, so they have a deeper RAM.
    """

    def __init__(self, layout: TensorLayout, settings: Settings, datapath: Datapath) -> None:
        self.room, self.reserve = Signal(), Signal()
        self.source = source = stream.Endpoint([("data", len(datapath.sums))])

        grain = layout.drain_cycles
        depth = ceil_pow2(grain + SUMS_UNDER_WAY)
        write, read = Signal(max=2 * depth), Signal(max=2 * depth)
        self.sums = RAM(len(datapath.sums), depth, asynchronous=True)
        self.elements = RAM(len(datapath.elements), 2 * depth, asynchronous=True)
        for ram, data in ((self.sums, datapath.sums), (self.elements, datapath.elements)):
            self.comb += [
                ram.write.adr.eq(write),
                ram.write.dat_w.eq(data),
                ram.write.we.eq(datapath.valid),
                ram.read.adr.eq(read),
            ]
        # Both count so that their sign bits are the answers.
        bits = len(write) + 2
        claimed, stored = Signal(bits, reset_less=True), Signal(bits, reset=(1 << bits) - 1)
        # A claim counts a cycle late, which matters only if another can follow it at once.
        nothing = [(max(grain, 2) - 1 - size) % (1 << bits) for size in (2 * depth, depth)]
        taken, left = wire(self, source.valid & source.ready), Signal()
        self.sync += [
            If(datapath.valid, write.eq(write + 1)),
            If(taken, read.eq(read + 1)),
            If(datapath.valid != taken, stored.eq(stored + Mux(taken, (1 << bits) - 1, 1))),
            left.eq(taken),
            claimed.eq(claimed + Mux(delayed(self, self.reserve, reset=True), grain, 0) - left),
            If(settings.idle, claimed.eq(Mux(settings.rescaled, *nothing))),
        ]
        narrow, sums = self.elements.read.dat_r, self.sums.read.dat_r
        self.comb += [
            self.room.eq(claimed[-1]),
            source.valid.eq(~stored[-1]),
            source.data.eq(
                Cat(Mux(settings.rescaled, narrow, sums[: len(narrow)]), sums[len(narrow) :])
            ),
        ]


class ResultWalker(LiteXModule):
    """For each turn of each `tile`, `source` has the bytes `address` to `address + span`.

    Those outside the matrix are not `kept`, and `end` marks the command's last turn.

    In: `tile`. Out: `source`.
    """

    def __init__(self, layout: TensorLayout, settings: Settings, tile: Flow) -> None:
        config, fields, width = layout.config, settings.fields, layout.drain_columns
        bits, arithmetic = address_bits(config), config.arithmetic

        def in_bytes(columns: Any) -> Any:
            shifts = ceil_log2(arithmetic.element_bytes), ceil_log2(arithmetic.sum_bytes)
            return Mux(settings.rescaled, columns << shifts[0], columns << shifts[1])

        item = Flow(y=bits, column=17, further=19, width=width.bit_length(), kept=1, end=1)
        self._walk(layout, settings, tile, item)
        self.locate = Stage(
            item,
            address=(max(bits, 22), item.y + in_bytes(item.column)),
            left=(18, fields.columns - item.column),
        )
        s = self.locate.source
        few, some = s.left[: len(s.width)], s.left[len(s.width) :] == 0
        address = wire(self, s.address + s.further)
        self.clip = Stage(
            s,
            # Past the width of an address, only a result that is out of range must stay so.
            address=(bits, address | (address >> bits != 0) << bits - 1),
            span=(
                ceil_log2(width * arithmetic.sum_bytes),
                in_bytes(Mux(some & (few < s.width), few, s.width)) - 1,
            ),
            kept=(1, s.kept & ~s.left[-1] & (s.left != 0)),
        )
        self.source = self.clip.source

    def _walk(self, layout: TensorLayout, settings: Settings, tile: Flow, item: Flow) -> None:
        fields, (m, _, p), width = settings.fields, layout.config.shape, layout.drain_columns
        row, group = Signal(max=m + 2), Signal(max=max(layout.groups, 2))
        last_row = wire(self, row == m + layout.spare_row - 1)
        last_group = wire(self, group == layout.groups - 1)
        void = wire(self, (row == 0) & (settings.first_row | layout.spare_row))
        panel_done = wire(self, last_group & tile.last_tile)
        self.comb += [
            item.valid.eq(tile.valid),
            tile.ready.eq(item.ready & last_row & last_group),
            item.width.eq(Mux(last_group, p - (layout.groups - 1) * width, width)),
            item.kept.eq(~void & (row <= wire(self, tile.last_row + layout.spare_row, len(row)))),
            item.end.eq(last_row & panel_done & tile.last_panel & tile.last_block),
        ]
        panel_y, block_column = Signal.like(item.y), Signal.like(item.column)
        next_y = wire(self, item.y + fields.c_pitch, len(item.y))
        next_column = wire(self, item.column + item.width, len(item.column))
        again = item.column.eq(block_column)
        top = [item.y.eq(fields.c_address), panel_y.eq(fields.c_address)]
        self.sync += If(settings.idle, top, item.column.eq(0), block_column.eq(0)).Elif(
            item.fire,
            row.eq(Mux(last_row, 0, row + 1)),
            If(last_row, group.eq(Mux(last_group, 0, group + 1))),
            If(~last_row, If(~void, item.y.eq(next_y)))
            .Elif(~panel_done, item.y.eq(panel_y), item.column.eq(next_column))
            .Elif(~tile.last_panel, item.y.eq(next_y), panel_y.eq(next_y), again)
            .Else(top, item.column.eq(next_column), block_column.eq(next_column)),
            If(settings.shared & last_row & last_group & ~tile.last_tile, again),
        )
        if Flag.SHARED in layout.flags:
            self.sync += If(
                ~settings.shared | settings.idle | tile.fire & tile.last_tile, item.further.eq(0)
            ).Elif(tile.fire, item.further.eq(item.further + fields.shared_pitch))


class Store(LiteXModule):
    """Joins the `results` of each `tile` to their addresses, and writes them to `port`.

    `done` is an output, which pulses with the last write.
    """

    def __init__(
        self,
        layout: TensorLayout,
        settings: Settings,
        tile: Flow,
        results: stream.Endpoint,
        port: stream.Endpoint,
    ) -> None:
        self.done = Signal()

        size = layout.config.word_bytes
        ring = max(ceil_pow2(len(results.data) // 8), size)
        self.walker = ResultWalker(layout, settings, tile)
        self.words = Splitter(self.walker.source, size, ceil_log2(ring))
        piece = self.words.source
        joined = Flow(**piece.widths)
        self.comb += [
            *joined.load(piece, end=piece.end & piece.final),
            joined.valid.eq(piece.valid & results.valid),
            piece.ready.eq(joined.ready & results.valid),
            results.ready.eq(piece.valid & joined.ready & piece.final),
        ]
        padded = wire(self, results.data, 8 * ring)
        coarse = rotated(self, padded, piece.origin[2:] if ring > 4 else [], 32)
        self.coarse = Stage(joined, data=(8 * min(ring, size + 4), coarse))
        s = self.coarse.source
        enable = from_byte(self, s.low, size) & ~from_byte(self, s.high, size, inclusive=False)
        self.fine = Stage(
            s, data=(8 * size, rotated(self, s.data, s.origin[:2], 8)), enable=(size, enable)
        )
        s = self.fine.source
        self.comb += [
            port.valid.eq(s.valid & s.kept),
            port.address.eq(s.word),
            port.data.eq(s.data),
            port.enable.eq(s.enable),
            s.ready.eq(port.ready),
            self.done.eq(s.fire & s.end),
        ]
