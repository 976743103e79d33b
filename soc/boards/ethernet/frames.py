"""Carries whole Ethernet frames from one clock to another."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, ClockDomainsRenamer, If, Memory, Signal
from migen.genlib.cdc import GrayCounter, GrayDecoder, MultiReg

from fairsquare.gateware.sizes import ceil_log2
from fairsquare.soc.bitstream.chips import BLOCK_RAM_BYTES


class FrameQueue(LiteXModule):
    """A block RAM cut into slots of `slot_bytes`, a power of two, for one frame each.

    `sink` is always ready, as a PHY cannot wait. A frame is dropped whole if it is longer than a
    slot, if it ends with `error`, or if the queue is full. Frames have at least two bytes.
    `source` gives a frame without a pause, and starts at most one in `slot_bytes` cycles.
    """

    def __init__(self, slot_bytes: int, cd_from: str, cd_to: str) -> None:
        ram = Memory(9, BLOCK_RAM_BYTES)
        self.specials += ram
        self.writer = writer = ClockDomainsRenamer(cd_from)(_Writer(ram, slot_bytes))
        self.reader = reader = ClockDomainsRenamer(cd_to)(_Reader(ram, slot_bytes))
        self.sink, self.source = writer.sink, reader.source

        self.specials += [
            MultiReg(writer.slot.q, reader.other_slot, cd_to),
            MultiReg(reader.slot.q, writer.other_slot, cd_from),
        ]


class _Side(LiteXModule):
    """Is at `offset` in `slot`, and sees the other side's slot in Gray code."""

    def __init__(self, ram: Memory, slot_bytes: int) -> None:
        self.slot = GrayCounter(ceil_log2(ram.depth // slot_bytes))
        self.other_slot = Signal.like(self.slot.q)
        self.offset = Signal(max=slot_bytes)
        self.address = Cat(self.offset, self.slot.q_binary)
        self.at_end = self.offset == slot_bytes - 1
        # Each clock has a reset of its own. If one side alone went back, old frames would return.
        self.slot.q.reset_less = self.slot.q_binary.reset_less = True


class _Writer(_Side):
    """Always owns a slot, so it stores every byte, and decides at the last whether to move on."""

    def __init__(self, ram: Memory, slot_bytes: int) -> None:
        super().__init__(ram, slot_bytes)
        self.sink = sink = stream.Endpoint([("data", 8), ("error", 1)])

        port = ram.get_port(write_capable=True)
        self.specials += port
        self.reading = GrayDecoder(len(self.other_slot))
        following = Signal.like(self.other_slot)
        room, too_long = Signal(), Signal()
        self.comb += [
            sink.ready.eq(1),
            port.we.eq(sink.valid),
            port.adr.eq(self.address),
            port.dat_w.eq(Cat(sink.data, sink.last)),
            self.reading.i.eq(self.other_slot),
            following.eq(self.slot.q_binary + 1),
            self.slot.ce.eq(sink.valid & sink.last & ~sink.error & ~too_long & room),
        ]
        self.sync += [
            room.eq(following != self.reading.o),
            If(sink.valid, self.offset.eq(self.offset + 1), If(self.at_end, too_long.eq(1))),
            If(sink.valid & sink.last, self.offset.eq(0), too_long.eq(0)),
        ]


class _Reader(_Side):
    """Reads every slot to its end, so that no control waits for the block RAM's slow output."""

    def __init__(self, ram: Memory, slot_bytes: int) -> None:
        super().__init__(ram, slot_bytes)
        self.source = source = stream.Endpoint([("data", 8)])

        port = ram.get_port(has_re=True)
        self.specials += port
        source.data.reset_less = source.last.reset_less = True
        advance, busy, start = Signal(), Signal(), Signal()
        started = Signal(2)
        self.comb += [
            advance.eq(~source.valid | source.ready),
            start.eq(~busy & (self.slot.q != self.other_slot)),
            port.re.eq(advance),
            port.adr.eq(self.address),
            self.slot.ce.eq(advance & self.at_end),
        ]
        self.sync += If(
            advance,
            busy.eq(start | busy & ~self.at_end),
            self.offset.eq(self.offset + busy),
            started.eq(Cat(start, started)),
            source.valid.eq(started[-1] | source.valid & ~source.last),
            Cat(source.data, source.last).eq(port.dat_r),
        )
