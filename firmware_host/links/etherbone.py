"""Etherbone over TCP, as `litex_server` serves it.

LiteX's own client returns zeros when a read times out, and spends a Python object on each word.
"""

import struct
from collections.abc import Sequence

import numpy as np

from fairsquare.gateware.errors import LinkError
from fairsquare.links.wire import MAX_BURST_WORDS, Span, WireLink

MAGIC = b"\x4e\x6f\x10\x44"
"""Etherbone, version 1, with 32-bit addresses and words."""
RECORD = struct.Struct(">5xBBBI")
"""The rest of the header: byte enables, words written, words read, and a base address."""
ALL_BYTES = 0xF
GREETING_BYTES = 128
LITEETH_BUFFER_WORDS = 16
"""`litex_server --udp` passes a write on whole, and a longer one blocks LiteEth until a reset."""


class EtherboneLink(WireLink):
    """Only one read is ever under way: the server dies if it sends twice to a client that left."""

    advice = (
        "check that this is a litex_server and that it reaches the device; restart it, since it "
        "hangs once a byte from a UART, or ten UDP packets in a row, are lost"
    )
    _greeting: bytes | None = None
    """What has come of the server's greeting, until the first packet ends it."""

    def _read(self, spans: Sequence[Span]) -> bytes:
        addresses = np.concatenate([np.arange(start, start + size, 4) for start, size in spans])
        replies = []
        for start in range(0, len(addresses), MAX_BURST_WORDS):
            burst = addresses[start : start + MAX_BURST_WORDS].astype(">u4")
            self._send(MAGIC + RECORD.pack(ALL_BYTES, 0, len(burst), 0) + burst.tobytes())
            self._receive_magic()
            if RECORD.unpack(self._receive(RECORD.size))[1:3] != (len(burst), 0):
                raise LinkError(f"{self.name} sent a damaged packet")
            replies.append(self._receive(burst.nbytes))
        return b"".join(replies)

    def _write_burst(self, address: int, words: bytes) -> None:
        self._send(MAGIC + RECORD.pack(ALL_BYTES, len(words) // 4, 0, address) + words)

    def _receive_magic(self) -> None:
        """The greeting has no end mark, so some of it may come before the first packet."""
        seen = self._receive(len(MAGIC))
        while not seen.endswith(MAGIC):
            if self._greeting is None or len(seen) > GREETING_BYTES:
                raise LinkError(f"{self.name} sent a damaged packet")
            seen += self._receive(1)
        if self._greeting is not None and (self._greeting + seen).startswith(b"CommUDP"):
            self.burst_words = LITEETH_BUFFER_WORDS
        self._greeting = None

    def _resynchronise(self, wait: float, again: bool) -> None:
        # The server finds packets by their length alone, so only a new connection realigns it.
        if self.traffic or self._port_failed:
            self._reopen()
        self._greeting = self._receive_some(GREETING_BYTES, self._least_patience)
        self._probe(wait)
