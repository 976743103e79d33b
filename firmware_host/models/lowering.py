"""Each device layer as tensor commands, with the output stage set to round as Micro does."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections import defaultdict
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fairsquare.engines.gather import DoesNotFit, longest_run
from fairsquare.engines.tensor import MAX_COUNT
from fairsquare.engines.tensor_layout import COMMAND_CYCLES, pack_b
from fairsquare.engines.widening import quickest_product
from fairsquare.engines.windowed import (
    Area,
    Command,
    Filters,
    Task,
    WindowedProduct,
    can_gather,
    correction,
    elements,
)
from fairsquare.gateware.config import Config
from fairsquare.gateware.formats.tensor import JOIN, SCALE_BYTES, Flag, Mode, TensorLayout
from fairsquare.gateware.sizes import ceil_div, ceil_log2
from fairsquare.models.graph import (
    ADD_HEADROOM,
    Add,
    AveragePool,
    Convolution,
    DeviceLayer,
    Residual,
)
from fairsquare.numeric.operands import Array
from fairsquare.numeric.windows import Axis, Windows

SUM_LIMIT = 1 << 30
"""An accumulator of 32 bits holds twice the sum."""
_HALF = 1 << 30
_STEP_BITS = 21


class Scales(NamedTuple):
    """The output stage's multiplier and shifts: one, or one for each column."""

    multiplier: Array | int
    left: Array | int
    right: Array | int

    def pack(self, columns: int) -> Array:
        records = np.zeros(columns, "<i4, u1, u1, <u2")
        records["f0"], records["f1"], records["f2"] = self
        return records.view(np.uint8).reshape(columns, SCALE_BYTES)


class Lowering(ABC):
    """A layer on one build. `tile_bytes` is the least weights that a task can have."""

    tile_bytes: int

    @abstractmethod
    def tasks(self, windows: Windows, budget: int) -> list[Task]:
        """The work on any crop or repetition of the layer's windows, to be run in order."""


def lower(layer: DeviceLayer, config: Config) -> Lowering:
    """Raises `DoesNotFit` for a layer that the build cannot run wholly by itself."""
    if not config.output_stage:
        raise DoesNotFit
    if layer.table is not None:
        if Flag.TABLE not in TensorLayout(config).flags:
            raise DoesNotFit
        table = np.asarray(layer.table, np.int8).tobytes()
        return _Prefixed(lower(replace(layer, table=None), config), table, Flag.TABLE)
    if isinstance(layer, Convolution):
        return _Convolution(layer, config, _stage(Mode.REQUANTIZE, layer, layer.output.zero_point))
    if isinstance(layer, Residual):
        return _residual(layer, config)
    if isinstance(layer, Add):
        return _Add(layer, config)
    return _Pool(layer, config)


class _Prefixed(Lowering):
    """A layer with more `flags`, and with a `prefix` in front of the weights of each task."""

    def __init__(self, layer: Lowering, prefix: bytes, flags: int = 0) -> None:
        self._layer, self._prefix, self._flags = layer, prefix, flags
        self.tile_bytes = len(prefix) + layer.tile_bytes

    def tasks(self, windows: Windows, budget: int) -> list[Task]:
        def flagged(command: Command) -> Command:
            fields = command.fields | {"flags": command.fields["flags"] | self._flags}
            return Command(fields, command.cycles + len(self._prefix))

        return [
            Task(self._prefix + task.weights, list(map(flagged, task.commands)))
            for task in self._layer.tasks(windows, budget - len(self._prefix))
        ]


def _residual(layer: Residual, config: Config) -> Lowering:
    layout, conv, add = TensorLayout(config), layer.convolution, layer.add
    whole_tiles = (
        conv.weights.shape[-1] == conv.channels and not len(conv.weights) % config.shape[2]
    )
    tables = conv.table is not None or add.table is not None
    if layout.last_mode < Mode.RESIDUAL or tables or not whole_tiles:
        raise DoesNotFit
    # The sum's zero point is the one that the ADD subtracts, unless a reshape lies between them.
    if conv.output.zero_point != add.inputs[1 - layer.position].zero_point:
        raise DoesNotFit
    finer = _finer(add)
    scales = add.input_scales[finer], add.scale
    join = (
        *(scale.multiplier for scale in scales),
        *(scale.right for scale in scales),
        *(conv.output.zero_point, *conv.limits),
        *(layer.inputs[1].zero_point, finer == layer.position, 0),
    )
    stage = _stage(Mode.RESIDUAL, add, add.output.zero_point)
    prefix = np.array(join, JOIN).tobytes().ljust(layout.join_bytes, b"\0")
    return _Prefixed(_Convolution(conv, config, stage), prefix)


def _finer(add: Add) -> int:
    """The input with the smaller scale. The other's multiplier is a half, which a shift does."""
    return int(add.inputs[1].scale < add.inputs[0].scale)


def reciprocal(count: int) -> Scales:
    """Divides any sum of `count` int8 values by `count`, with ties going away from zero.

    The multiplier is rounded up, so that a tie stays on or beyond the half. The left shift keeps
    the error of the first rounding far below the 1 / (2 · count) that any other sum is from one.
    """
    bits = ceil_log2(count)
    left = 23 - bits
    return Scales(ceil_div(1 << (30 + bits), count), left, left + bits - 1)


def _stage(mode: Mode, layer: DeviceLayer, zero_point: int) -> dict[str, int]:
    low, high = layer.limits
    return {"mode": mode, "zero_point": zero_point, "minimum": low, "maximum": high}


class _Convolution(Lowering):
    def __init__(self, layer: Convolution, config: Config, stage: dict[str, int]) -> None:
        weights, bias, scales = _within_accumulator(layer)
        if weights.min() < -128 or weights.max() > 127:
            raise DoesNotFit
        zero_point, records = layer.inputs[0].zero_point, scales.pack(len(weights))
        filters = Filters(weights, layer.channels, zero_point, zero_point, bias, records, stage)
        self._product = quickest_product(config, filters, layer.windows)
        self.tile_bytes = self._product.tile_bytes

    def tasks(self, windows: Windows, budget: int) -> list[Task]:
        return self._product.tasks(windows, budget)


def _within_accumulator(layer: Convolution) -> tuple[Array, Array, Scales]:
    """Weights, biases and scales that give the layer's results, with no sum past `SUM_LIMIT`.

    Converters give a channel whose weights have all but vanished a bias near 2^30 or 2^31. Its
    result then takes one value or two, and a smaller bias can put the step at the same sum.
    """
    weights, bias = layer.weights.copy(), layer.bias.copy()
    multiplier, left, right = layer.scale.multiplier.copy(), layer.scale.left, layer.scale.right
    rows = weights.reshape(len(weights), -1)
    plus, minus = (bound(rows, 0).sum(1, np.int64) for bound in (np.maximum, np.minimum))
    below, above = -128 - layer.inputs[0].zero_point, 127 - layer.inputs[0].zero_point
    low, high = plus * below + minus * above, plus * above + minus * below
    peak = np.maximum(~(low + bias), high + bias)
    # Past this Micro's own int32 wraps around, which the host can copy.
    if (peak >> (31 - left)).any():
        raise DoesNotFit
    first, last = layer.requantize(low), layer.requantize(high)
    for i in np.flatnonzero(peak >= SUM_LIMIT).tolist():
        if first[i] == last[i]:
            weights[i], step = 0, 1
        elif last[i] - first[i] == 1 and high[i] - low[i] < 1 << _STEP_BITS:
            step = _first_sum(layer, i, range(low[i], high[i] + 1), last[i])
        else:
            raise DoesNotFit
        level = first[i] - layer.output.zero_point
        bias[i] = ((2 * level + 1) << (_STEP_BITS - 1)) + (level < 0) - step
        multiplier[i], left[i], right[i] = _HALF, 1, _STEP_BITS
    return weights, bias, Scales(multiplier, left, right)


def _first_sum(layer: Convolution, channel: int, sums: range, result: int) -> int:
    return sums[bisect_left(sums, result, key=lambda s: layer.requantize(np.array(s))[channel])]


class _Add(Lowering):
    """A row is a few elements of each input, and each half of the tiles copies one input's."""

    def __init__(self, layer: Add, config: Config) -> None:
        if not can_gather(config):
            raise DoesNotFit
        self._config, layout = config, TensorLayout(config)
        m, n, p = config.shape
        self._width = min(p * layout.add_tiles, longest_run(layout), layout.a_chunks // 4 * n or n)
        steps, half = ceil_div(self._width, n), ceil_div(self._width, p)
        self._row_cycles = 2 * half * max(layout.drain_cycles, 2 * steps) / m
        finer, total = layer.input_scales[_finer(layer)], layer.scale
        scales = (
            Scales(finer.multiplier, ADD_HEADROOM, finer.right),
            Scales(total.multiplier, ADD_HEADROOM - 1, total.right),
        )
        tiles = []
        for tile, scale in enumerate(scales):
            row = tile ^ _finer(layer)
            copy = np.eye(2 * steps * n, half * p, -row * steps * n, np.int8)
            copy[:, self._width :] = 0
            sb = correction(
                config.arithmetic, copy, np.full(half * p, -layer.inputs[row].zero_point)
            )
            tiles.append(
                pack_b(layout, elements(config.arithmetic, copy), sb, scale.pack(half * p))
            )
        self._weights = np.concatenate(tiles).tobytes()
        self.tile_bytes = len(self._weights)
        self._fields = _stage(Mode.ADD, layer, layer.output.zero_point) | {
            "flags": Flag.SA,
            "block": 2 * half,
            "window_rows": 2,
            "steps": 2 * steps,
            "run_pitch": steps * layout.chunk_bytes,
            "y_start": 0,
        }

    def tasks(self, windows: Windows, budget: int) -> list[Task]:
        rows, rest = divmod(windows.count, self._width)
        shapes = [
            (row, min(rows - row, MAX_COUNT), self._width) for row in range(0, rows, MAX_COUNT)
        ]
        shapes += [(rows, 1, rest)] * (rest > 0)
        return [Task(self._weights, [self._command(*shape) for shape in shapes])]

    def _command(self, first_row: int, rows: int, columns: int) -> Command:
        size = self._config.arithmetic.element_bytes
        pitch, run = self._width * size, columns * size
        fields = {
            "a_address": first_row * pitch,
            "c_address": first_row * pitch,
            "c_pitch": pitch,
            "rows": rows,
            "columns": columns,
            "run": run,
            "x_limit": run,
            "y_step": pitch,
            "y_limit": (rows - 1) * pitch + run,
        }
        return Command(self._fields | fields, COMMAND_CYCLES + round(rows * self._row_cycles))


class _Pool(Lowering):
    """A depthwise convolution with weights of one."""

    def __init__(self, layer: DeviceLayer, config: Config) -> None:
        self._layer, self._config = layer, config
        self._products: dict[int, WindowedProduct] = {}
        self._channels = layer.channels
        y, x = layer.windows.y, layer.windows.x
        # One window would fill one row of the core, so groups of its channels become the rows.
        self._global = isinstance(layer, AveragePool) and all(
            (axis.count, axis.before, axis.kernel) == (1, 0, axis.size) for axis in (y, x)
        )
        if self._global:
            m, _, p = config.shape
            widths = range(1, max(p, layer.channels // m) + 1)
            self._channels = max(width for width in widths if layer.channels % width == 0)
        self.tile_bytes = self._product(layer.windows.taps).tile_bytes

    def tasks(self, windows: Windows, budget: int) -> list[Task]:
        windows = self._view(windows).stacked()
        if self._global or not isinstance(self._layer, AveragePool):
            return self._product(windows.taps).tasks(windows, budget)
        return [
            task
            for count, areas in _equal_counts(windows)
            for task in self._product(count).tasks(windows, budget, areas)
        ]

    def _view(self, windows: Windows) -> Windows:
        if not self._global:
            return windows
        rows = self._layer.channels // self._channels
        line = Axis(windows.taps * rows, windows.taps, 1, dilation=rows, before=0, count=rows)
        return Windows(windows.images, Axis.pointwise(1), line)

    def _product(self, count: int) -> WindowedProduct:
        """The pooling of windows that have `count` taps on the image."""
        if count not in self._products:
            layer, windows = self._layer, self._view(self._layer.windows)
            if isinstance(layer, AveragePool):
                mode, pad, scales = Mode.REQUANTIZE, 0, reciprocal(count)
            else:
                mode, pad, scales = Mode.MAX, -128, Scales(_HALF, 1, 0)
            ones = np.ones((self._channels, windows.y.kernel, windows.x.kernel, 1), np.int8)
            records, stage = scales.pack(self._channels), _stage(mode, layer, 0)
            filters = Filters(ones, self._channels, pad=pad, scales=records, stage=stage)
            self._products[count] = WindowedProduct(self._config, filters, windows)
        return self._products[count]


def _equal_counts(windows: Windows) -> list[tuple[int, list[Area]]]:
    """Areas by the number of taps that their windows have on the image.

    A command writes whole lines or one column. So whole lines are first averaged as if all their
    windows were the most common ones, and then the columns at the edges are written again.
    """
    across = windows.x.coverage()
    common = int(np.bincount(across).argmax())
    whole: dict[int, list[Area]] = defaultdict(list)
    edges: dict[int, list[Area]] = defaultdict(list)
    top = 0
    for down, run in groupby(windows.y.coverage().tolist()):
        lines = range(top, top + len(list(run)))
        top = lines.stop
        whole[down * common].append((lines, range(len(across))))
        for column in np.flatnonzero(across != common).tolist():
            edges[down * int(across[column])].append((lines, range(column, column + 1)))
    return [*whole.items(), *edges.items()]
