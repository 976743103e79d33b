"""Copies and lone tables on the device: the gather walks the source, through weights of one."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from fairsquare.driver.steps import Buffer, Region, Step
from fairsquare.engines.gather import DoesNotFit
from fairsquare.engines.layer import Demand
from fairsquare.engines.tensor import MAX_COUNT
from fairsquare.engines.windowed import Command, Task
from fairsquare.gateware.config import Config
from fairsquare.gateware.sizes import round_up
from fairsquare.models.copies import Block, Copy, Walk
from fairsquare.models.fixedpoint import Scale
from fairsquare.models.graph import Convolution, Table, Tensor
from fairsquare.models.lowering import lower
from fairsquare.numeric.operands import Array
from fairsquare.numeric.windows import Windows

MAX_WIDTH = 32
MAX_COMMANDS = 2048
"""A copy that takes more for one sample is cheaper on the host."""
_FILL = -1
"""The input of a block that reads nothing."""


class Transfer:
    """A layer that keeps its values, or looks them up, on one build. It may raise `DoesNotFit`."""

    def __init__(self, layer: Copy | Table, config: Config) -> None:
        if any(tensor.dtype != np.int8 for tensor in (*layer.inputs, layer.output)):
            raise DoesNotFit
        self.layer, self.config = layer, config
        self.blocks: tuple[Block, ...] = (Block.line(layer.output.size),)
        self.fill = layer.fill if isinstance(layer, Copy) else None
        if isinstance(layer, Copy):
            fill = self.blocks[0]._replace(input=_FILL)
            self.blocks = (fill,) * (self.fill is not None) + layer.blocks
        # Sums of up to M·N products take no longer than their results take to leave.
        self.width = min(config.shape[0] * config.shape[1], MAX_WIDTH)
        table = layer.table if isinstance(layer, Table) else None
        lowered = cache(lambda width: lower(_identity(width, table), config))
        self.task: Callable[[int, int], Task] = cache(
            lambda width, rows: lowered(width).tasks(Windows.pointwise(1, rows, 1), 1 << 30)[0]
        )
        """Copies `rows` runs of `width` elements that lie end to end."""
        self.tile_bytes = len(self.task(self.width, 1).weights)
        if TransferLayer(self, 1).demand(0).commands > MAX_COMMANDS:
            raise DoesNotFit

    @property
    def is_plain(self) -> bool:
        """Whether each block copies elements that lie end to end, and changes none."""
        lines = all(block.is_line for block in self.blocks)
        return lines and isinstance(self.layer, Copy) and self.fill is None


@dataclass(frozen=True)
class TransferLayer:
    """The steps of a transfer of some samples, as `ImageLayer` gives those of other layers.

    The blocks that are `in_place` need no work, because their bytes are already the output's.
    """

    transfer: Transfer
    samples: int
    in_place: Collection[Block] = ()

    def footprint(self) -> int:
        layer, config = self.transfer.layer, self.transfer.config
        size, word = self.samples * config.arithmetic.element_bytes, config.word_bytes
        return sum(round_up(size * x.size, word) for x in (*layer.inputs, layer.output))

    @property
    def least(self) -> int:
        config = self.transfer.config
        run = self.transfer.width * config.arithmetic.element_bytes
        return min(2 * (run + 2 * config.word_bytes), self.footprint())

    def demand(self, budget: int) -> Demand:
        transfer = self.transfer
        blocks = (block for _, blocks in self._parts() for block in blocks)
        shapes = [sweep.shape for block in blocks for sweep in _sweeps(block, transfer.width)]
        weights = {transfer.task(shape[-1], 1).weights for shape in shapes}
        return Demand(sum(map(len, weights)), sum(math.prod(shape[:-2]) for shape in shapes))

    def steps(
        self,
        buffers: Sequence[Buffer],
        room: int,
        budget: int,
        constant: Callable[[bytes], Buffer],
        macs: int,
    ) -> Iterator[Step]:
        """A band of the output takes half of the `room`, and what a step reads the other half."""
        config = self.transfer.config
        size = config.arithmetic.element_bytes
        most = room if self.footprint() <= room else (room // 2 - 2 * config.word_bytes) // size

        def region(position: int, span: range) -> Region:
            return Region(buffers[position], span.start * size, len(span) * size)

        for part, blocks in self._parts():
            strides = (stride for block in blocks for stride in block.target.strides)
            unit = max((stride for stride in strides if stride <= most), default=1)
            height = most if len(part) <= most else most - most % unit
            for band in (part[start : start + height] for start in range(0, len(part), height)):
                for piece in (piece for block in blocks for piece in _cut(block, band, most)):
                    read = piece.source.span(piece.shape)
                    sources = [] if piece.input == _FILL else [region(piece.input, read)]
                    for sweep in _sweeps(piece, self.transfer.width):
                        weights = constant(self.transfer.task(sweep.shape[-1], 1).weights)
                        commands = list(self._commands(sweep, read.start, band.start))
                        yield Step(
                            [weights.whole, *sources],
                            [region(-1, band)],
                            partial(_pack, commands),
                            sum(command.cycles for command in commands),
                            count=len(commands),
                        )

    def _parts(self) -> list[tuple[range, list[Block]]]:
        """Ranges of the output, each with blocks that between them write all of it."""
        layer, blocks = self.transfer.layer, self.transfer.blocks
        if self.in_place:
            return [(b.target.span(b.shape), [b]) for b in blocks if b not in self.in_place]
        sizes = [tensor.size for tensor in (*layer.inputs, layer.output)]
        repeated = [b.repeated(self.samples, sizes[b.input], sizes[-1]) for b in blocks]
        return [(range(self.samples * sizes[-1]), repeated)]

    def _commands(self, sweep: Block, source: int, target: int) -> Iterator[Command]:
        """Their addresses count from the elements `source` and `target`."""
        transfer, (*loops, count, width) = self.transfer, sweep.shape
        size, reading = transfer.config.arithmetic.element_bytes, sweep.input != _FILL
        limits = {} if reading else dict.fromkeys(("minimum", "maximum"), transfer.fill or 0)
        for index in np.ndindex(*loops):
            for top in range(0, count, MAX_COUNT):
                rows = min(count - top, MAX_COUNT)
                (command,) = transfer.task(width, rows).commands
                step = sweep.source.strides[-2] * size * reading * (rows > 1)
                fields = {
                    "a_address": (sweep.source.at(*index, top) - source) * size * reading,
                    "y_step": step,
                    "y_limit": (rows - 1) * step + width * size,
                    "c_address": (sweep.target.at(*index, top) - target) * size,
                    "c_pitch": (sweep.target.strides[-2] if rows > 1 else width) * size,
                }
                yield command._replace(fields=command.fields | fields | limits)


def _identity(width: int, table: Array | None) -> Convolution:
    x, windows = Tensor("", (width,), np.dtype(np.int8)), Windows.pointwise(1, 2, 1)
    weights, bias = np.eye(width, dtype=np.int8)[:, None, None], np.zeros(width, np.int64)
    scale = Scale.nearest(np.ones(width))
    return Convolution("", (x,), x, windows, width, (-128, 127), weights, bias, scale, table=table)


def _pack(commands: list[Command], *addresses: int) -> list[bytes]:
    """The addresses are of the weights, the source and the target. A fill reads its weights."""
    return [command.pack([addresses[-2]], addresses[-1], addresses[0]) for command in commands]


def _cut(block: Block, band: range, most: int) -> Iterator[Block]:
    """What a block writes within `band`, in pieces that each read from at most `most` elements."""
    written = block.target.span(block.shape)
    if written.stop <= band.start or band.stop <= written.start:
        return
    axes = [axis for axis, size in enumerate(block.shape) if size > 1]
    if written.start < band.start or band.stop < written.stop:
        edge, axis = band.start if written.start < band.start else band.stop, axes[0]
        index = (edge - written.start) // block.target.strides[axis]
    elif len(block.source.span(block.shape)) > most:
        axis = max(axes, key=lambda axis: abs(block.source.strides[axis]) * (block.shape[axis] - 1))
        index = block.shape[axis] // 2
    else:
        yield block
        return
    for half in block.split(axis, min(max(index, 1), block.shape[axis] - 1)):
        yield from _cut(half, band, most)


def _sweeps(block: Block, width: int) -> Iterator[Block]:
    """A block as others, whose last two axes are a command's rows and its at most `width` columns.

    The rows are the longest axis that does not run backwards, and each other axis repeats them.
    """
    axes = block.axes
    run = axes.pop()[0] if axes[-1][1:] == (1, 1) else 1
    whole, rest = divmod(run, width)
    for count, columns, offset in (whole, width, 0), (1, rest, run - rest):
        if count and columns:
            loops = sorted([*axes, (count, width, width)], key=lambda a: a[0] * (a[1] >= 0))
            shape, reads, writes = zip(*loops, (columns, 1, 1), strict=True)
            source, target = block.source.start + offset, block.target.start + offset
            yield Block(block.input, shape, Walk(source, reads), Walk(target, writes))
