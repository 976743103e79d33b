"""Lowers a grouped convolution over NHWC images to commands whose windows the DMA gathers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fairsquare.engines import depthwise, gather
from fairsquare.engines.gather import DoesNotFit, Gather
from fairsquare.engines.tensor import MAX_COUNT
from fairsquare.engines.tensor_layout import pack_b, plan_command
from fairsquare.gateware.arith.spec import Arithmetic
from fairsquare.gateware.config import Config
from fairsquare.gateware.formats.tensor import TENSOR, Flag, Mode, TensorLayout
from fairsquare.gateware.sizes import ceil_div, round_up
from fairsquare.numeric.corrections import element_squares, lane_squares, square_sums
from fairsquare.numeric.operands import Array
from fairsquare.numeric.windows import Windows

Area = tuple[range, range]
"""Lines and columns of windows: all the columns, or else only one."""


class Command(NamedTuple):
    """A command whose addresses count from the start of its source and of its target."""

    fields: dict[str, int]
    cycles: int

    def pack(self, sources: Sequence[int], target: int, weights: int) -> bytes:
        """A second source is the residual, or else the second row of each window."""
        fields = dict(self.fields, b_address=weights)
        if fields.get("mode") == Mode.RESIDUAL:
            *sources, residual = sources
            fields["sa_address"] = residual + fields["c_address"]
        fields["c_address"] += target
        fields["a_address"] += min(sources)
        if len(sources) == 2:
            fields["y_start"] += sources[0] - min(sources)
            fields["y_limit"] += max(sources) - min(sources)
            fields["window_y_step"] = sources[1] - sources[0]
        return TENSOR.pack(**fields)


class Task(NamedTuple):
    """Commands that share `weights`, which is B with its headers."""

    weights: bytes
    commands: list[Command]


def cycles_of(tasks: Sequence[Task]) -> int:
    return sum(command.cycles for task in tasks for command in task.commands)


@dataclass(frozen=True)
class Filters:
    """OHWI `weights` for `channels` inputs, of which `zero_point` is subtracted first.

    `pad` stands outside the image. `scales` and the command's fields in `stage` set the output
    stage up; without them the results are the sums.
    """

    weights: Array
    channels: int
    zero_point: int = 0
    pad: int = 0
    bias: Array | int = 0
    scales: Array | None = None
    stage: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class _Band:
    """The output channels of one command, which reads input channels from `first_input` on."""

    outputs: range
    first_input: int
    gather: Gather
    weights: bytes


def can_gather(config: Config) -> bool:
    """The host never sees the windows, so Sa must be computed on the fly, and be exact."""
    arithmetic = config.arithmetic
    return not arithmetic.squares or (config.onthefly and not arithmetic.dropped)


def _within_reach(config: Config, windows: Windows, channels: int) -> bool:
    """The gather's coordinates wrap around, so no crop may have padding much larger than memory."""
    y, x, pixel = windows.y, windows.x, channels * config.arithmetic.element_bytes
    line = min(x.size * pixel, config.memory // min(y.size, y.span))
    margins = (y.before + max(y.after, 0)) * line, (x.before + max(x.after, 0) + x.span) * pixel
    return max(margins) <= max(config.memory, 1 << 16)


def count_squares(config: Config, weights: Array, channels: int, windows: int) -> int:
    """Squarings in the lanes, and for Sa: each column tile squares the inputs that it reads."""
    groups = channels // weights.shape[-1]
    readers = groups * ceil_div(len(weights) // groups, config.shape[2])
    lanes = weights.size * lane_squares(config.arithmetic)
    return windows * (lanes + readers * weights[0].size * element_squares(config.arithmetic, "a"))


def elements(arithmetic: Arithmetic, values: Array) -> Array:
    """Real values as the device's operands, with a last axis for the lane's parts."""
    result = np.zeros((*values.shape, arithmetic.parts), f"<i{arithmetic.part_bytes}")
    result[..., 0] = values
    return result


def correction(arithmetic: Arithmetic, matrix: Array, offsets: Array) -> Array:
    """Sb of a real K × columns matrix, which also adds `offsets` to the columns' sums."""
    sb = square_sums(arithmetic, elements(arithmetic, matrix), "b", 0)
    sb[:, 0] += offsets << arithmetic.shift
    return sb


class WindowedProduct:
    """`filters` packed for one build. It serves `windows`, and any crop or repetition of them.

    Groups that are narrower than a column tile share one, with zeros between their weights. Where
    a tile's inputs are whole chunks, one gather serves several tiles, each reading its own. The
    zeros of a depthwise layer are not stored if the build has `Flag.DIAGONAL`.
    """

    def __init__(self, config: Config, filters: Filters, windows: Windows) -> None:
        self._layout, self._filters, self._windows = TensorLayout(config), filters, windows
        self._bands: dict[int, list[_Band]] = {}
        if not can_gather(config) or not _within_reach(config, windows, filters.channels):
            raise DoesNotFit
        arithmetic = config.arithmetic
        self._result_bytes = arithmetic.element_bytes if filters.stage else arithmetic.sum_bytes
        self._maximum = filters.stage.get("mode") == Mode.MAX
        self._group_inputs = filters.weights.shape[-1]
        self._groups = filters.channels // self._group_inputs
        self._group_outputs = len(filters.weights) // self._groups
        self._tile_groups = self._groups_in_a_tile()
        depthwise = self._group_inputs == self._group_outputs == 1 < self._groups
        # Each tap then takes whole chunks, so the scratchpad must hold a column of the window.
        fits = windows.y.kernel * config.shape[2] <= self._layout.long_chunks * config.shape[1]
        self._diagonal = depthwise and fits and Flag.DIAGONAL in self._layout.flags
        self._shared_tiles = self._tiles_in_a_gather()
        self._walks = self._diagonal and len(self._gather(*[self._tile_groups] * 2).order) == 1
        """Whether one command can go from tile to tile, by any of `depthwise.walks`."""
        self.tile_bytes = self._largest_tile()

    def tasks(self, windows: Windows, budget: int, areas: Sequence[Area] = ()) -> list[Task]:
        """The work on `windows`, or on `areas` of their `stacked` form.

        No task has more than `budget` bytes of weights, if that is at least `tile_bytes`.
        """
        tiles = max(min(budget // self.tile_bytes, MAX_COUNT // self._layout.config.shape[2]), 1)
        # Bands of whole blocks gather least.
        block = self._layout.block_tiles(Mode(self._filters.stage.get("mode", Mode.SUMS)))
        tiles -= tiles % block if tiles > block else 0
        if tiles not in self._bands:
            self._bands[tiles] = list(self._cut(tiles))
        windows = windows.stacked()
        areas = areas or [(range(windows.y.count), range(windows.x.count))]
        sweeps = [sweep for area in areas for sweep in self._sweeps(windows, *area)]
        return [
            Task(band.weights, [self._command(band, sweep) for sweep in sweeps])
            for band in self._bands[tiles]
        ]

    def _groups_in_a_tile(self) -> int:
        _, n, p = self._layout.config.shape
        groups = min(max(p // self._group_outputs, 1), self._groups)
        if not self._maximum:
            return groups
        # Each tap is a sum of its own, so it takes whole chunks and cannot be sliced.
        steps = max(self._layout.long_chunks // self._windows.taps, 1)
        return min(groups, steps * n, gather.longest_run(self._layout))

    def _tiles_in_a_gather(self) -> int:
        _, n, p = self._layout.config.shape
        steps, rest = divmod(self._tile_groups * self._group_inputs, n)
        if rest or n != self._layout.chunk_elements or self._tile_groups * self._group_outputs != p:
            return 1
        fitting = self._layout.long_chunks // (self._windows.taps * steps)
        return max(
            min(fitting, self._layout.held_tiles, ceil_div(self._groups, self._tile_groups)), 1
        )

    def _largest_tile(self) -> int:
        """In bytes. The last tile may have fewer groups, and so other slices."""
        layout, last = self._layout, self._groups % self._tile_groups or self._tile_groups
        header = layout.sb_bytes + layout.scale_bytes * bool(self._filters.stage)
        widths = {groups * self._group_inputs for groups in (self._tile_groups, last)}
        shapes = (self._gather(width, width) for width in widths)
        chunk, word = (
            layout.chunk_bytes if self._diagonal else layout.b_chunk_bytes,
            layout.config.word_bytes,
        )
        return max(len(s.order) * (header + round_up(s.chunks * chunk, word)) for s in shapes)

    def _gather(self, width: int, run: int) -> Gather:
        shape = self._layout, self._windows, self._filters.channels, width
        if self._maximum or self._diagonal or self._shared_tiles > 1:
            return gather.by_tap(*shape, run)
        return gather.packed(*shape)

    def _cut(self, tiles: int) -> Iterator[_Band]:
        """Bands of at most that many column tiles."""
        p = self._layout.config.shape[2]
        step = self._tile_groups * (tiles if self._walks else min(self._shared_tiles, tiles))
        for start in range(0, self._groups, step):
            groups = range(start, min(start + step, self._groups))
            slots = min(self._tile_groups, len(groups))
            gathered = slots if self._walks else len(groups)
            shape = self._gather(slots * self._group_inputs, gathered * self._group_inputs)
            outputs = range(groups.start * self._group_outputs, groups.stop * self._group_outputs)
            packed = self._pack(outputs, slots, shape)
            for tile in range(0, len(packed), tiles):
                weights = packed[tile : tile + tiles].tobytes()
                some = outputs[tile * p : (tile + tiles) * p]
                yield _Band(some, start * self._group_inputs, shape, weights)

    def _pack(self, outputs: range, slots: int, shape: Gather) -> Array:
        """The bytes of each column tile, when `slots` groups share one."""
        filters, arithmetic, count = self._filters, self._layout.config.arithmetic, len(outputs)
        chosen = slice(outputs.start, outputs.stop)
        spread = np.zeros((count, self._windows.taps, slots, self._group_inputs), np.int16)
        columns = np.arange(count)
        own = filters.weights[chosen].reshape(count, -1, self._group_inputs)
        spread[columns, :, columns // self._group_outputs % slots] = own
        # The row of zeros at the end is the one that an order of −1 picks.
        matrix = np.pad(spread.reshape(count, -1).T, ((0, 1), (0, 0)))
        sums = own.sum(axis=(1, 2), dtype=np.int64)
        offsets = np.broadcast_to(filters.bias, len(filters.weights))[chosen]
        offsets = offsets - filters.zero_point * sums
        scales = None if filters.scales is None else filters.scales[chosen]
        # A sum takes the header of the slice in which it ends, so each has the whole of Sb.
        summed = spread[:, 0].reshape(count, -1).T if self._maximum else matrix
        sb = correction(arithmetic, summed, offsets)
        slices = [
            pack_b(self._layout, elements(arithmetic, matrix[order]), sb, scales, self._diagonal)
            for order in shape.order
        ]
        return np.concatenate(slices, axis=1)

    def _sweeps(self, windows: Windows, lines: range, columns: range) -> Iterator[dict[str, int]]:
        """The fields that walk over an area, in as many commands as their widths need."""
        y, x = windows.y, windows.x
        pixel = self._filters.channels * self._layout.config.arithmetic.element_bytes
        line, result = x.size * pixel, len(self._filters.weights) * self._result_bytes
        height = max(MAX_COUNT // len(columns), 1)
        for image in range(windows.images):
            for top in lines[::height]:
                for left in columns[::MAX_COUNT]:
                    width = min(columns.stop - left, MAX_COUNT)
                    yield {
                        "a_address": image * y.size * line,
                        "c_address": ((image * y.count + top) * x.count + left) * result,
                        "c_pitch": result * (x.count if len(columns) == 1 else 1),
                        "rows": min(lines.stop - top, height) * width,
                        "line_rows": width,
                        "window_rows": y.kernel,
                        "x_start": (left * x.stride - x.before) * pixel,
                        "x_step": x.stride * pixel * (x.count > 1),
                        "x_limit": line,
                        "y_start": (top * y.stride - y.before) * line,
                        "y_step": y.stride * line * (y.count > 1),
                        "window_y_step": y.dilation * line,
                        "y_limit": y.size * line,
                    }

    def _command(self, band: _Band, sweep: dict[str, int]) -> Command:
        config, columns = self._layout.config, len(band.outputs)
        fields = sweep | band.gather.fields | self._filters.stage
        fields["x_start"] += band.first_input * config.arithmetic.element_bytes
        fields["c_address"] += band.outputs.start * self._result_bytes
        flags = Flag.SA | (Flag.DIAGONAL if self._diagonal else 0)
        fields |= {"flags": flags, "columns": columns, "pad": self._filters.pad}
        if self._walks:
            ways = list(
                depthwise.walks(self._layout, self._windows, self._filters.channels, fields)
            )
        else:
            tiles = ceil_div(columns, config.shape[2])
            ways = [fields | {"block": tiles} if fields.get("tile_pitch") else fields]
        commands = (Command(*plan_command(self._layout, way)) for way in ways)
        return min(commands, key=lambda command: command.cycles)
