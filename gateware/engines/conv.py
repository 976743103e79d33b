"""The convolution engine: a `Conv2D` between two DMA streams."""

from migen import FSM, Cat, If, NextState, Signal

from fairsquare.gateware.arith.pipeline import delayed, wire
from fairsquare.gateware.arith.spec import Arithmetic
from fairsquare.gateware.blocks.conv2d import Conv2D
from fairsquare.gateware.config import Config
from fairsquare.gateware.dma.elements import ElementReader, ElementWriter
from fairsquare.gateware.engines.base import Engine, unpack
from fairsquare.gateware.formats.conv import CONV, line_lengths
from fairsquare.gateware.formats.registers import ErrorCode


class ConvEngine(Engine):
    """Shifts the kernel in, then streams the samples through at one a cycle."""

    format = CONV

    def __init__(self, config: Config, arithmetic: Arithmetic, command: Signal) -> None:
        super().__init__(config, command)
        fields, size = self.fields, arithmetic.element_bytes
        self.filter = block = Conv2D(arithmetic, config.conv_shape, config.conv_line)
        self.reader = reader = ElementReader(config, size)
        self.writer = writer = ElementWriter(config, arithmetic.sum_bytes)

        lines = line_lengths(config.conv_shape, config.conv_line)
        too_short = (fields.line != 0) & (fields.line < lines.start)
        self.refuse(ErrorCode.LIMIT, too_short | (fields.line >= lines.stop))
        self.refuse(ErrorCode.ADDRESS, fields.samples[len(reader.job.count) - 1 :] != 0)
        if size > 1:
            self.refuse(ErrorCode.ALIGNMENT, (fields.x_address & (size - 1)) != 0)

        kernel = Signal(8 * (arithmetic.sum_bytes + len(block.w) * size), reset_less=True)
        sums = [
            wire(self, v, (8 * arithmetic.sum_part_bytes, True))
            for v in block.source.payload.flatten()
        ]
        self.comb += [
            *reader.port.connect(self.read),
            *writer.port.connect(self.write),
            block.line.eq(delayed(self, wire(self, fields.line, len(block.line)))),
            *unpack([block.sw], kernel, arithmetic.sum_part_bytes),
            *unpack(block.w, kernel[8 * arithmetic.sum_bytes :], arithmetic.part_bytes),
            *unpack([block.sink.payload.flatten()], reader.source.data, arithmetic.part_bytes),
            *block.source.connect(writer.sink, keep={"valid", "ready", "last"}),
            writer.sink.data.eq(Cat(sums)),
            writer.address.eq(fields.y_address),
            writer.load.eq(self.start),
        ]

        job, elements = reader.job, reader.source
        self.fsm = fsm = FSM()
        self.comb += self.busy.eq(~fsm.ongoing("IDLE"))
        self.sync += If(
            fsm.ongoing("KERNEL") & elements.valid,
            kernel.eq(Cat(kernel[8 * size :], elements.data)),
        )
        self.comb += If(
            self.busy, job.address.eq(fields.x_address), job.count.eq(fields.samples)
        ).Else(job.address.eq(fields.w_address), job.count.eq(len(kernel) // (8 * size)))
        fsm.act("IDLE", job.valid.eq(self.start), If(self.start, NextState("KERNEL")))
        fsm.act(
            "KERNEL",
            elements.ready.eq(1),
            self.stall_weights.eq(1),
            If(elements.valid & elements.last, NextState("ASK")),
        )
        fsm.act("ASK", job.valid.eq(1), NextState("SAMPLES"))
        fsm.act(
            "SAMPLES",
            elements.connect(block.sink, keep={"valid", "ready", "last"}),
            self.stall_input.eq(~job.ready & ~elements.valid & block.sink.ready),
            self.stall_output.eq(~block.sink.ready),
            If(writer.done, NextState("IDLE")),
        )


ENGINE = ConvEngine
