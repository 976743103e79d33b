"""Registers between the layers of LiteEth, and before the bus, or paths run through them all."""

from types import SimpleNamespace
from typing import Any

from litex.gen import LiteXModule
from litex.soc.interconnect import stream, wishbone
from migen import If


class RegisteredCrossbar(LiteXModule):
    """Stands in for a LiteEth `crossbar`. Its ports pass a word every other cycle, each way."""

    def __init__(self, crossbar: LiteXModule) -> None:
        self.dw = crossbar.dw
        self._get_port = crossbar.get_port

    def get_port(self, *arguments: Any, **options: Any) -> SimpleNamespace:
        port = self._get_port(*arguments, **options)
        tx, rx = _Register(port.sink.description), _Register(port.source.description)
        self.submodules += tx, rx
        self.comb += [tx.source.connect(port.sink), port.source.connect(rx.sink)]
        return SimpleNamespace(sink=tx.sink, source=rx.source)


class RegisteredMaster(LiteXModule):
    """`bus` repeats each access of `master` a cycle later, and its answer takes a cycle too."""

    def __init__(self, master: wishbone.Interface) -> None:
        self.bus = bus = wishbone.Interface.like(master)

        self.comb += bus.cyc.eq(bus.stb)
        self.sync += [
            *master.connect(bus, keep={"adr", "dat_w", "sel", "we", "dat_r", "ack"}),
            bus.stb.eq(master.cyc & master.stb & ~bus.ack & ~master.ack),
        ]


class _Register(LiteXModule):
    """Cuts `valid` and `ready`. At full rate, as `stream.Buffer`, that takes a LUT for each bit."""

    def __init__(self, description: stream.EndpointDescription) -> None:
        self.sink = sink = stream.Endpoint(description)
        self.source = source = stream.Endpoint(description)

        self.comb += sink.ready.eq(~source.valid)
        self.sync += If(sink.ready, *sink.connect(source, omit={"ready"})).Elif(
            source.ready, source.valid.eq(0)
        )
