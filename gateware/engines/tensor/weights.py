"""Loads B, with each column tile's Sb and scales, into its scratchpad."""

from enum import IntEnum
from typing import Any

from litex.gen import LiteXModule
from migen import Array, C, Cat, If, Mux, Signal

from fairsquare.gateware.arith.pipeline import delayed, wire
from fairsquare.gateware.dma.flow import Flow, Loop, Skid
from fairsquare.gateware.dma.ports import address_bits
from fairsquare.gateware.dma.ram import RecordRAM, Slots
from fairsquare.gateware.engines.tensor.settings import Settings
from fairsquare.gateware.formats.tensor import SCALE_BYTES, TABLE_BYTES, Flag, TensorLayout
from fairsquare.gateware.sizes import ceil_log2, round_up


class Part(IntEnum):
    """The things that B is made of."""

    SB = 0
    SCALES = 1
    CHUNK = 2
    PREAMBLE = 3
    """The table, or the `JOIN` of a residual."""


class WeightWalker(LiteXModule):
    """For each `step` that loads, `source` asks for each `word` of B as `column` of a `part`.

    The preamble comes a byte at a time, and a diagonal chunk by itself: `shift` is its place in the
    word. `whole` marks the last column of a part, and `end` the last request of a step.

    In: `step`. Out: `source`.
    """

    def __init__(self, layout: TensorLayout, settings: Settings, step: Flow) -> None:
        config, fields, idle = layout.config, settings.fields, settings.idle
        size, low = config.word_bytes, ceil_log2(config.word_bytes)
        columns = [n // size for n in (layout.sb_bytes, layout.scale_bytes, layout.b_chunk_bytes)]
        columns.append(TABLE_BYTES if Flag.TABLE in layout.flags else 1)
        word = Flow(
            word=address_bits(config) - low,
            end=1,
            shift=low,
            column=ceil_log2(max(columns)),
            part=2,
            whole=1,
        )
        count_bits = layout.b_chunks.bit_length()
        self.chunks = Loop(fields.steps[:count_bits], idle)
        self.taps = Loop(fields.taps[:count_bits], idle)

        self._layout, self._settings, self._step, self._word = layout, settings, step, word
        self._at = {part: wire(self, word.part == int(part)) for part in Part}
        self._has_preamble = wire(self, settings.table | settings.residual)
        self._walk_parts(columns, self._count_tiles())
        self._walk_addresses()
        self.skid = Skid(word)
        self.source = self.skid.source

    def _count_tiles(self) -> Signal:
        """Gives whether the request is the last of a tile."""
        step, word, chunks, taps = self._step, self._word, self.chunks, self.taps
        whole_chunk = word.whole & self._at[Part.CHUNK]
        tile, tile_done = Signal.like(step.last_tile), Signal()
        self.comb += [
            word.valid.eq(step.valid),
            tile_done.eq(whole_chunk & chunks.last & taps.last),
            word.end.eq(tile_done & (self._settings.shared | (tile == step.last_tile))),
            step.ready.eq(word.ready & word.end),
            chunks.step.eq(word.fire & whole_chunk),
            taps.step.eq(chunks.step & chunks.last),
        ]
        self.sync += If(self._settings.idle, tile.eq(0)).Elif(
            word.fire & tile_done, tile.eq(Mux(word.end, 0, tile + 1))
        )
        return tile_done

    def _walk_parts(self, columns: list[int], tile_done: Signal) -> None:
        """`columns` has the requests that each `Part` takes."""
        settings, word, at = self._settings, self._word, self._at

        def begin(part: Any) -> list[Any]:
            part = wire(self, part, 2)
            single = wire(self, Array(C(count == 1) for count in columns)[part])
            whole = single | (part == int(Part.CHUNK)) & settings.diagonal
            return [word.part.eq(part), word.column.eq(0), word.whole.eq(whole)]

        first = Mux(self._has_preamble, int(Part.PREAMBLE), int(Part.SB))
        after_sb = Mux(settings.rescaled, int(Part.SCALES), int(Part.CHUNK))
        after_others = Mux(at[Part.PREAMBLE] | tile_done, int(Part.SB), int(Part.CHUNK))
        nearlies: list[Any] = [max(count - 2, 0) for count in columns]
        nearlies[-1] = Mux(settings.residual, self._layout.join_bytes - 2, nearlies[-1])
        nearly = wire(self, Array(nearlies)[word.part], len(word.column))
        self.sync += If(settings.idle, begin(first)).Elif(
            word.fire,
            If(word.whole, begin(Mux(at[Part.SB], after_sb, after_others))).Else(
                word.column.eq(word.column + 1), word.whole.eq(word.column == nearly)
            ),
        )

    def _walk_addresses(self) -> None:
        """A sum of several slices does not fit the scratchpad, and is read again for each panel."""
        settings, step, word, at = self._settings, self._step, self._word, self._at
        size, low = self._layout.config.word_bytes, len(word.shift)
        # The bytes of the word that this request uses up, past its first.
        short = at[Part.CHUNK] & settings.diagonal & ~(self.chunks.last & self.taps.last)
        spent = Mux(short, min(self._layout.chunk_bytes, size) - 1, size - 1)
        reached = wire(
            self, word.shift | Mux(at[Part.PREAMBLE] & self._has_preamble, 0, spent), low
        )
        opening = at[Part.SB] & (word.column == 0) & step.first_slice
        again = word.end & settings.sliced & step.last_slice & ~step.last_panel
        start = Signal.like(word.word)
        self.sync += [
            If(step.valid & opening, start.eq(word.word)),
            If(settings.idle, word.word.eq(settings.fields.b_address[low:]), word.shift.eq(0)).Elif(
                word.fire,
                word.shift.eq(reached + 1),
                If(reached == (1 << low) - 1, word.word.eq(Mux(again, start, word.word + 1))),
            ),
        ]


class WeightScratchpad(LiteXModule):
    """Takes the `Loader`'s `landing` and `word`.

    chunk, phase   in    a chunk of the block in use, and if diagonal, which N columns it is for
    data           out   that chunk, three cycles later
    sb, scales           RAMs with a record for each group of columns: see `header`
    overrun        out   the block is too large
    """

    def __init__(
        self, layout: TensorLayout, settings: Settings, slots: Slots, landing: Flow, word: Signal
    ) -> None:
        _, n, p = layout.config.shape
        self.chunk = Signal(ceil_log2(2 * layout.b_chunks))
        self.phase = Signal(max=max(p // n, 2))
        self.data = Signal(8 * layout.b_chunk_bytes, reset_less=True)
        self.overrun = Signal()

        self._layout, self._landing, self._word = layout, landing, word
        tile, entry = Signal(ceil_log2(layout.held_tiles)), Signal(len(self.chunk) + 1)
        self._filled = Cat(tile, slots.fill)
        self.sb = self._headers(Part.SB, layout.config.arithmetic.sum_bytes)
        if layout.config.output_stage:
            self.scales = self._headers(Part.SCALES, SCALE_BYTES)
        self.chunks = RecordRAM(word, layout.b_chunk_bytes, 2 * layout.b_chunks, asynchronous=False)
        self.comb += [
            self.chunks.enable.eq(landing.valid & (landing.part == int(Part.CHUNK))),
            self.chunks.column.eq(landing.column),
            self.chunks.index.eq(Cat(entry[:-2], entry[-2] | slots.fill)),
            slots.landed.eq(landing.valid & landing.end),
        ]
        # A tile's number goes up with its first chunk, as its header is complete then.
        in_header = Signal()
        self.sync += [
            If(landing.valid, in_header.eq(~self.chunks.enable)),
            If(slots.landed, tile.eq(0), entry.eq(0)).Elif(
                self.chunks.enable,
                If(in_header, tile.eq(tile + 1)),
                If(landing.whole, entry.eq(entry + 1)),
            ),
            self.overrun.eq(self.chunks.enable & (entry[-1] | entry[-2] & ~settings.deep)),
            self.chunks.address.eq(Cat(self.chunk[:-1], self.chunk[-1] | slots.use)),
            self.data.eq(self.chunks.data),
        ]
        if Flag.DIAGONAL in layout.flags:
            self.sync += If(settings.diagonal, self.data.eq(self._diagonal()))

    def header(self, group: Any, tile_and_slot: Any) -> Any:
        """The address of a record in `sb` and `scales`."""
        return Cat(tile_and_slot, group) if self._layout.groups > 1 else tile_and_slot

    def _headers(self, part: Part, column_bytes: int) -> RecordRAM:
        layout, landing = self._layout, self._landing
        size = round_up(layout.drain_columns * column_bytes, layout.config.word_bytes)
        bits = ceil_log2(size // layout.config.word_bytes)
        ram = RecordRAM(self._word, size, 2 * layout.held_tiles * layout.groups, asynchronous=True)
        self.comb += [
            ram.enable.eq(landing.valid & (landing.part == int(part))),
            ram.column.eq(landing.column[:bits] if bits else 0),
            ram.index.eq(self.header(landing.column >> bits, self._filled)),
        ]
        return ram

    def _diagonal(self) -> Any:
        config, phase = self._layout.config, delayed(self, self.phase, 2)
        (_, n, p), bits = config.shape, 8 * config.arithmetic.element_bytes
        return Cat(
            Mux(phase == column // n if p > n else 1, self.chunks.data[bits * row :][:bits], 0)
            if column % n == row
            else C(0, bits)
            for row in range(n)
            for column in range(p)
        )
