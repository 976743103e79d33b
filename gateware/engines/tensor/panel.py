"""The A scratchpad: written along a row, and read down all rows at once."""

from typing import Any

from litex.gen import LiteXModule
from migen import C, Cat, If, Mux, Replicate, Signal

from fairsquare.gateware.arith.pipeline import delayed, wire
from fairsquare.gateware.dma.flow import Flow, Stage, from_byte, rotated
from fairsquare.gateware.dma.ram import RAM, RecordRAM, Slots
from fairsquare.gateware.engines.tensor.settings import Settings
from fairsquare.gateware.formats.tensor import Mode, TensorLayout
from fairsquare.gateware.sizes import ceil_div, ceil_log2

READ_LATENCY = 3


def skewed_rows(layout: TensorLayout) -> int:
    """The chunks in a word, which is how many rows share their banks."""
    return max(layout.config.word_bytes // layout.chunk_bytes, 1)


class PanelScratchpad(LiteXModule):
    """Takes the `Loader`'s `landing` and `word`.

        chunk     in    a chunk of the panel in use
        rows      out   that chunk of each row, `READ_LATENCY` later
        sa        with squares, a RAM with the Sa of each row of each slot
        residual  with that mode, a RAM with P int8 values for each tile of the same

    Rows go in sets of `skewed_rows`, with as many banks. Chunk j of row r lies in bank j + r of its
    set. The chunks of a word, and the same chunk of every row, then each fall in different banks,
    so the scratchpad transposes with no more memory than it holds.
    """

    def __init__(
        self, layout: TensorLayout, settings: Settings, slots: Slots, landing: Flow, word: Signal
    ) -> None:
        self.chunk = Signal(ceil_log2(layout.long_chunks))

        self._layout, self._slots = layout, slots
        m, banks = layout.config.shape[0], skewed_rows(layout)
        self._bank_bits, self._row_bits = ceil_log2(banks), ceil_log2(min(m, banks))
        self._line_bits = ceil_log2(layout.a_chunks // banks)
        depth = 1 << self._row_bits + self._line_bits + len(slots.use)
        self._sets = [
            [RAM(8 * layout.chunk_bytes, depth, byte_enables=True) for _ in range(banks)]
            for _ in range(ceil_div(m, banks))
        ]
        self.submodules += [bank for banks in self._sets for bank in banks]
        landed = self._write(landing, word)
        if layout.config.arithmetic.squares:
            self._write_sa(landed, word)
        if layout.last_mode == Mode.RESIDUAL:
            self._write_residual(landed, word)
        self.rows = self._read(settings.first_row)

    def _address(self, row: Any, line: Any, slot: Signal) -> Any:
        """A long row runs on into the next slot."""
        used = [(row, self._row_bits), (line, self._line_bits)]
        return Cat(*(value[:bits] for value, bits in used if bits), slot | line[self._line_bits])

    def _write(self, landing: Flow, word: Signal) -> Flow:
        """Bytes past a run's end are written too: they belong to a later run, or to none."""
        size, chunk = self._layout.config.word_bytes, self._layout.chunk_bytes
        back = wire(self, 0 - landing.row, self._bank_bits) if self._bank_bits else []
        wrapped = Cat(
            landing.follows & (landing.shift != 0) & (landing.shift < size - j) for j in range(size)
        )
        sets = len(self._sets)
        self.aim = Stage(
            landing,
            enable=(size, rotated(self, from_byte(self, landing.low, size), back, chunk)),
            earlier=(size, rotated(self, wire(self, wrapped), back, chunk)),
            chosen=(
                sets,
                Cat(~landing.sa & (landing.row >> self._bank_bits == i) for i in range(sets)),
            ),
        )
        s, before = self.aim.source, Signal.like(word)
        self.sync += If(s.valid, before.eq(word))
        mask = wire(self, Cat(Replicate(bit, 8) for bit in s.earlier))
        data, enable, line = wire(self, before & mask | word & ~mask), s.enable, s.line
        if words := ceil_log2(ceil_div(chunk, size)):
            data, line = wire(self, Replicate(data, chunk // size)), line[words:]
            enable = wire(self, Cat(Mux(s.line[:words] == i, enable, 0) for i in range(1 << words)))
        self.comb += s.ready.eq(1), self._slots.landed.eq(s.valid & s.end)
        for banks, chosen in zip(self._sets, s.chosen, strict=True):
            for index, bank in enumerate(banks):
                self.comb += [
                    bank.write.adr.eq(self._address(s.row, line, self._slots.fill)),
                    bank.write.dat_w.eq(data[8 * chunk * index :][: 8 * chunk]),
                    bank.write.we.eq(Mux(s.valid & chosen, enable[chunk * index :][:chunk], 0)),
                ]
        return s

    def _write_sa(self, landed: Flow, word: Signal) -> None:
        config = self._layout.config
        part = word[: 8 * config.arithmetic.sum_bytes]
        index = Cat(self._slots.fill, landed.row)
        self.sa = RecordRAM(part, config.arithmetic.sum_bytes, 1 << len(index), asynchronous=True)
        self.comb += [
            self.sa.enable.eq(landed.valid & landed.sa),
            self.sa.column.eq(landed.line),
            self.sa.index.eq(index),
        ]

    def _write_residual(self, landed: Flow, word: Signal) -> None:
        config = self._layout.config
        bits, index = (
            8 * config.arithmetic.element_bytes,
            Cat(self._slots.fill, landed.line[0], landed.row),
        )
        values = Cat(word[bits * column :][:8] for column in range(config.shape[2]))
        self.residual = ram = RAM(len(values), 1 << len(index), asynchronous=True)
        self.comb += [
            ram.write.we.eq(landed.valid & landed.sa),
            ram.write.adr.eq(index),
            ram.write.dat_w.eq(values),
        ]

    def _read(self, blank: Signal) -> list[Signal]:
        bits, bank_bits = 8 * self._layout.chunk_bytes, self._bank_bits
        chunk, slot = delayed(self, self.chunk), delayed(self, self._slots.use)
        first_bank = chunk[:bank_bits] if bank_bits else C(0)
        turn = delayed(self, first_bank) if bank_bits else []
        rows = []
        for banks in self._sets:
            for index, bank in enumerate(banks):
                row = wire(self, index - first_bank, max(bank_bits, 1))
                self.comb += bank.read.adr.eq(self._address(row, chunk[bank_bits:], slot))
            line = rotated(self, wire(self, Cat(bank.read.dat_r for bank in banks)), turn, bits)
            rows += [line[bits * i :][:bits] for i in range(len(banks))]
        rows[0] = Mux(blank, 0, rows[0])
        return [
            delayed(self, wire(self, row, bits)) for row in rows[: self._layout.config.shape[0]]
        ]
