"""The inner loops of a tensor command: which chunks meet in the core on each cycle."""

from litex.gen import LiteXModule
from migen import If, Mux, Signal

from fairsquare.gateware.arith.pipeline import wire
from fairsquare.gateware.dma.flow import Flow, Loop, Skid
from fairsquare.gateware.engines.tensor.settings import Settings
from fairsquare.gateware.formats.tensor import MAX_BLOCK, TensorLayout
from fairsquare.gateware.sizes import ceil_log2


class Feeder(LiteXModule):
    """`source` has an item for each `a_chunk` and `b_chunk` of each `step`. Out: `overrun`.

    `first` and `last` bound a sum. The output stage merges sums from one that `opens` to one that
    `closes`, and only that one is stored. `a_done` and `b_done` mark the last use of a scratchpad's
    slot, and `last_tile` that of the step's last column tile. `phase` places a diagonal chunk.
    """

    def __init__(self, layout: TensorLayout, settings: Settings, step: Flow) -> None:
        self.overrun = Signal()

        fields, (_, n, p) = settings.fields, layout.config.shape
        bits, phases = ceil_log2(layout.long_chunks) + 2, max(p // n, 1)
        flags = ("first", "last", "opens", "closes", "a_done", "b_done", "last_tile")
        item = Flow(
            a_chunk=bits,
            b_chunk=ceil_log2(2 * layout.b_chunks),
            phase=ceil_log2(phases),
            tile=len(step.last_tile),
            **dict.fromkeys(flags, 1),
            **{name: step.widths[name] for name in ("last_row", "last_panel", "last_block")},
        )
        self.chunks = Loop(fields.steps[:bits], settings.idle)
        self.taps = Loop(fields.taps[:bits], settings.idle)
        self._mark(settings, step, item)
        self._count_chunks(layout, settings, step, item)
        wraps = self.chunks.last | (item.phase == phases - 1)
        self.sync += If(settings.idle, item.phase.eq(0)).Elif(
            item.fire, item.phase.eq(Mux(wraps, 0, item.phase + 1))
        )
        self.skid = Skid(item)
        self.source = self.skid.source

    def _mark(self, settings: Settings, step: Flow, item: Flow) -> None:
        chunks, taps, adding, maximum = self.chunks, self.taps, settings.adding, settings.maximum
        second = wire(self, Mux(settings.wide_add, item.tile[1], item.tile[0]))
        self.comb += [
            item.valid.eq(step.valid),
            step.ready.eq(item.ready & item.a_done),
            chunks.step.eq(item.fire),
            taps.step.eq(item.fire & chunks.last),
            *item.load(
                step,
                first=chunks.first & (maximum | taps.first & step.first_slice),
                last=chunks.last & (maximum | taps.last & step.last_slice),
                opens=Mux(adding, ~second, ~maximum | taps.first & step.first_slice),
                closes=Mux(adding, second, taps.last & step.last_slice),
                last_tile=item.tile == step.last_tile,
                a_done=chunks.last & taps.last & item.last_tile,
                b_done=item.a_done & (settings.sliced | step.last_panel),
            ),
        ]

    def _count_chunks(
        self, layout: TensorLayout, settings: Settings, step: Flow, item: Flow
    ) -> None:
        fields, bits = settings.fields, len(item.a_chunk)
        chunk, tap_start, tile_start = starts = [Signal(bits, reset_less=True) for _ in range(3)]
        next_tile = wire(self, tile_start + fields.tile_pitch, bits)
        next_tap = wire(self, tap_start + fields.tap_pitch, bits)
        skipped = Mux(step.upper, fields.tile_pitch << ceil_log2(layout.held_tiles), 0)
        self.comb += item.a_chunk.eq(chunk + skipped if layout.held_tiles < MAX_BLOCK else chunk)
        short = ceil_log2(layout.a_chunks)
        beyond = (item.a_chunk[short + 1 :] != 0) | item.a_chunk[short] & ~settings.long
        self.sync += [
            If(
                settings.idle | step.fire, [s.eq(0) for s in (*starts, item.b_chunk, item.tile)]
            ).Elif(
                item.fire,
                item.b_chunk.eq(item.b_chunk + 1),
                If(~self.chunks.last, chunk.eq(chunk + 1))
                .Elif(~self.taps.last, [s.eq(next_tap) for s in starts[:2]])
                .Else(
                    [s.eq(next_tile) for s in starts],
                    item.tile.eq(item.tile + 1),
                    If(settings.shared, item.b_chunk.eq(0)),
                ),
            ),
            self.overrun.eq(item.valid & beyond),
        ]
