"""A MAC of LiteEth's parts that stores each frame before it passes it on.

LiteEth's own MAC streams, so all above it must keep up with the wire: a byte a cycle at 125 MHz,
which an ECP5 barely meets, or four, in a quarter of a 25F. Behind queues, a byte a cycle will do at
any clock. That MAC also passes on damaged frames, and Etherbone would execute them.
"""

from liteeth.common import eth_fcs_length, eth_min_frame_length, eth_phy_description
from liteeth.mac.common import LiteEthMACCrossbar, LiteEthMACDepacketizer, LiteEthMACPacketizer
from liteeth.mac.crc import LiteEthMACCRC32Inserter, LiteEthMACCRCEngine
from liteeth.mac.padding import LiteEthMACPaddingInserter
from liteeth.mac.preamble import LiteEthMACPreambleChecker, LiteEthMACPreambleInserter
from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import ClockDomainsRenamer, Mux, Signal

from fairsquare.gateware.arith.pipeline import delayed
from fairsquare.soc.boards.ethernet.frames import FrameQueue

WIDTH = 8
LONGEST_FRAME = 128
"""Bytes, with the check sequence. Longer frames are not received."""

_POLYNOMIAL = 0x04C11DB7
_ALL_ONES = 0xFFFFFFFF
_RESIDUE = 0xC704DD7B


class Mac(LiteXModule):
    """Between the streams of `phy`, in `eth_rx` and `eth_tx`, and `crossbar`, in `sys`."""

    def __init__(self, phy: LiteXModule) -> None:
        self.crossbar = LiteEthMACCrossbar(WIDTH)

        on_receive_clock = ClockDomainsRenamer("eth_rx")
        self.rx_preamble = on_receive_clock(LiteEthMACPreambleChecker(WIDTH))
        self.rx_check = on_receive_clock(_FrameCheck())
        self.rx_queue = FrameQueue(LONGEST_FRAME, "eth_rx", "sys")
        # Without this and `tx_buffer`, `ready` would ripple through too many layers for 60 MHz.
        self.rx_buffer = stream.Buffer([("data", WIDTH)], pipe_valid=False, pipe_ready=True)
        self.rx_header = LiteEthMACDepacketizer(WIDTH)
        self.comb += [
            phy.source.connect(self.rx_preamble.sink),
            self.rx_preamble.source.connect(self.rx_check.sink),
            self.rx_check.source.connect(self.rx_queue.sink),
            self.rx_queue.source.connect(self.rx_buffer.sink),
            self.rx_buffer.source.connect(self.rx_header.sink),
            self.rx_header.sink.last_be.eq(self.rx_buffer.source.last),
            self.rx_header.source.connect(self.crossbar.master.sink),
        ]

        self.tx_header = LiteEthMACPacketizer(WIDTH)
        self.tx_padding = LiteEthMACPaddingInserter(WIDTH, eth_min_frame_length - eth_fcs_length)
        self.tx_buffer = stream.Buffer(eth_phy_description(WIDTH), pipe_ready=True)
        self.tx_check = LiteEthMACCRC32Inserter(eth_phy_description(WIDTH))
        self.tx_preamble = LiteEthMACPreambleInserter(WIDTH)
        # No reply is longer than its request. The rest of a slot is the preamble and the gap.
        self.tx_queue = FrameQueue(2 * LONGEST_FRAME, "sys", "eth_tx")
        # The queue's register must lie next to its block RAM, and the pins may be far from there.
        self.tx_relay = ClockDomainsRenamer("eth_tx")(stream.Buffer([("data", WIDTH)]))
        self.comb += [
            self.crossbar.master.source.connect(self.tx_header.sink),
            self.tx_header.source.connect(self.tx_padding.sink),
            self.tx_padding.source.connect(self.tx_buffer.sink),
            self.tx_buffer.source.connect(self.tx_check.sink),
            self.tx_check.source.connect(self.tx_preamble.sink),
            self.tx_preamble.source.connect(self.tx_queue.sink, omit={"last_be", "error"}),
            self.tx_queue.source.connect(self.tx_relay.sink),
            self.tx_relay.source.connect(phy.sink),
        ]


class _FrameCheck(LiteXModule):
    """Sets `error` with the last byte of a frame whose check sequence is wrong, and leaves that on.

    Unlike LiteEth's checker it has a register after each step, to meet 125 MHz in a full chip. It
    has no flow control: frames come without a pause, and with a gap between them.
    """

    def __init__(self) -> None:
        self.sink = sink = stream.Endpoint(eth_phy_description(WIDTH))
        self.source = source = stream.Endpoint([("data", WIDTH), ("error", 1)])

        valid, data = delayed(self, sink.valid, reset=True), delayed(self, sink.data)
        self.step = LiteEthMACCRCEngine(WIDTH, 32, _POLYNOMIAL)
        remainder = Signal(32, reset_less=True)
        self.sync += [
            remainder.eq(Mux(valid, self.step.crc_next, _ALL_ONES)),
            source.error.eq(remainder != _RESIDUE),
        ]
        self.comb += [
            sink.ready.eq(1),
            self.step.data.eq(data),
            self.step.crc_prev.eq(remainder),
            source.valid.eq(delayed(self, valid, 2, reset=True)),
            source.data.eq(delayed(self, data, 2)),
            source.last.eq(delayed(self, sink.last, 3)),
        ]
