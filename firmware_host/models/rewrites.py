"""Rewrites a graph so that its data stays on the device. No rewrite changes a result."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairsquare.gateware.config import Config
from fairsquare.gateware.formats.tensor import Flag, TensorLayout
from fairsquare.models.copies import Frame, Interleave, Margins
from fairsquare.models.fixedpoint import Scale
from fairsquare.models.graph import (
    Add,
    Convolution,
    DeviceLayer,
    Elementwise,
    Graph,
    Layer,
    MaxPool,
    Mean,
    Reshape,
    Residual,
    Table,
    Tensor,
)
from fairsquare.models.operands import MAX_TAPS
from fairsquare.numeric.operands import Array
from fairsquare.numeric.windows import Axis, Windows


def rewrite(
    graph: Graph,
    config: Config,
    keep: Collection[Tensor] = (),
    saving: Callable[[Residual], int] = lambda layer: 0,
) -> Graph:
    """A graph for one build that gives the same results, and the same tensors of `keep`.

    `saving` gives the cycles that a residual layer would save, if the device can run it.
    """
    draft, tables = _Draft(graph, keep), Flag.TABLE in TensorLayout(config).flags
    draft.update(_compose_tables(draft, tables))
    draft.update(_sum_means(draft, config))
    if tables:
        draft.update(_fuse_tables(draft))
    draft.update(_dilate(draft))
    draft.update(_absorb_frames(draft))
    draft.update(_fuse_residuals(draft, saving))
    return replace(graph, layers=tuple(draft.layers))


class _Draft:
    """A rewrite yields new layers for these, and those that nothing needs are then dropped."""

    def __init__(self, graph: Graph, keep: Collection[Tensor]) -> None:
        self.kept = {*graph.results, *keep}
        self.update(iter(graph.layers))

    def update(self, layers: Iterator[Layer]) -> None:
        needed, live = set(self.kept), []
        for layer in reversed(list(layers)):
            if needed.intersection(layer.outputs):
                needed.update(layer.inputs)
                live.append(layer)
        self.layers = live[::-1]
        self.makers = {tensor: layer for layer in self.layers for tensor in layer.outputs}
        self._uses = Counter([*self.kept, *(x for layer in self.layers for x in layer.inputs)])

    def maker(self, tensor: Tensor, private: bool = False) -> Layer | None:
        """The layer that computes the bytes of `tensor`; if `private`, only for one reader."""
        while not private or self._uses[tensor] == 1:
            layer = self.makers.get(tensor)
            if not isinstance(layer, Reshape):
                return layer
            tensor = layer.inputs[0]
        return None


class _Function(NamedTuple):
    """A tensor as a function of the int8 tensor `root`, and the layers that it takes to get it."""

    root: Tensor
    table: Array
    rows: tuple[int, ...] = ()


def _compose_tables(draft: _Draft, tables: bool) -> Iterator[Layer]:
    """Any chain of int8 functions of one tensor becomes one table, even one that branches."""
    # Without tables, ADD is better off on the device.
    kinds = (Elementwise, Reshape, Add) if tables else (Elementwise, Reshape)
    long: dict[Tensor, _Function] = {}
    for layer in draft.layers:
        if isinstance(layer, kinds) and (function := _as_function(layer, long)):
            long[layer.output] = function
    # A chain starts again at a tensor that is stored anyway, unless a branch goes round that.
    stored = draft.kept.union(*(x.inputs for x in draft.layers if x.output not in long))
    short: dict[Tensor, _Function] = {}
    for layer in draft.layers:
        function = long.get(layer.output)
        if function and isinstance(layer, kinds):
            function = _as_function(layer, short) or function
            if layer.output not in stored:
                short[layer.output] = function
        alone = function and function.rows == layer.rows and not _fusible(draft, layer)
        if not function or isinstance(layer, Reshape) or (isinstance(layer, Add) and alone):
            yield layer
        else:
            root, table, rows = function
            yield Table(layer.operator, (root,), layer.output, table, rows=rows)


def _as_function(
    layer: Elementwise | Reshape | Add, functions: dict[Tensor, _Function]
) -> _Function | None:
    if any(tensor.dtype != np.int8 for tensor in (*layer.inputs, layer.output)):
        return None
    roots, operands, rows = set(), [], list(() if isinstance(layer, Reshape) else layer.rows)
    for x in layer.inputs:
        if x.constant is None:
            function = functions.get(x) or _Function(x, x.stored_values().astype(np.int8))
            roots.add(function.root)
            operands.append(function.table)
            rows += function.rows
        elif x.constant.min() == x.constant.max():
            operands.append(x.constant.flat[:1])
        else:
            return None
    if len(roots) != 1 or (root := roots.pop()).size != layer.output.size:
        return None
    table = operands[0] if isinstance(layer, Reshape) else layer.combine(*operands)
    return _Function(root, table.astype(np.int8), tuple(dict.fromkeys(rows)))


def _fusible(draft: _Draft, layer: Layer) -> bool:
    return any(isinstance(draft.maker(x), DeviceLayer) for x in layer.inputs)


def _fuse_tables(draft: _Draft) -> Iterator[Layer]:
    """The output stage applies a table to results that nothing else reads."""
    fused: dict[Layer, Layer] = {}
    for layer in draft.layers:
        if not isinstance(layer, Table) or layer.output.dtype != np.int8:
            continue
        maker = draft.maker(layer.inputs[0], private=True)
        if isinstance(maker, DeviceLayer):
            # The layer's arithmetic still needs the zero point of its own output.
            stored, rows = replace(maker.output), maker.rows + layer.rows
            fused[maker] = replace(maker, output=stored, table=layer.table, rows=rows)
            fused[layer] = Reshape(layer.operator, (stored,), layer.output)
    return (fused.get(layer, layer) for layer in draft.layers)


def _fuse_residuals(draft: _Draft, saving: Callable[[Residual], int]) -> Iterator[Layer]:
    """The output stage adds a tensor to the results of a convolution that nothing else reads."""

    def fusions(add: Add) -> Iterator[Residual]:
        for position, other in enumerate(add.inputs):
            conv = draft.maker(add.inputs[1 - position], private=True)
            if isinstance(conv, Convolution):
                ends = conv.operator, (*conv.inputs, other), add.output
                shape = conv.windows, conv.channels, add.limits
                yield Residual(*ends, *shape, conv, add, position, rows=conv.rows + add.rows)

    for layer in draft.layers:
        best = max(fusions(layer), key=saving, default=None) if isinstance(layer, Add) else None
        yield best if best and saving(best) > 0 else layer


def _sum_means(draft: _Draft, config: Config) -> Iterator[Layer]:
    for layer in draft.layers:
        yield (isinstance(layer, Mean) and _summation(layer, config)) or layer


def _summation(layer: Mean, config: Config) -> Convolution | None:
    """One window would fill one row of the core, so groups of the channels become its rows."""
    (x,), count = layer.inputs, layer.inputs[0].size // layer.output.size
    axes = [axis for axis in layer.axes if x.shape[axis] > 1] or [0]
    if math.prod(x.shape[axes[0] : axes[-1] + 1]) != count or count > MAX_TAPS:
        return None
    channels = math.prod(x.shape[axes[-1] + 1 :])
    # The weights take a row of a column tile for each element of a window.
    columns = config.shape[2]
    most = min(config.memory // (4 * count * columns), columns)
    width = max((width for width in range(1, most + 1) if channels % width == 0), default=1)
    rows = channels // width
    line = Axis.padded(count * rows, count, 1, rows, "valid")
    return Convolution(
        layer.operator,
        layer.inputs,
        layer.output,
        Windows(math.prod(x.shape[: axes[0]]), Axis.pointwise(1), line),
        width,
        limits=(-128, 127),
        weights=np.ones((width, 1, count, 1), np.int8),
        bias=np.zeros(width, np.int64),
        scale=Scale(*(np.full(width, part) for part in layer.scale)),
        rows=layer.rows,
        products=0,
    )


def _dilate(draft: _Draft) -> Iterator[Layer]:
    """A convolution of an image's interleaved parts is a dilated convolution of the image."""
    for layer in draft.layers:
        dilated = None
        if isinstance(layer, Interleave) and layer.fill is None:
            conv = draft.maker(layer.inputs[0], private=True)
            spread = draft.maker(conv.inputs[0]) if isinstance(conv, Convolution) else None
            if isinstance(conv, Convolution) and isinstance(spread, Interleave):
                dilated = _dilated(spread, conv, layer)
        yield from dilated or [layer]


def _dilated(spread: Interleave, conv: Convolution, gather: Interleave) -> list[Layer] | None:
    (x,), windows = spread.inputs, conv.windows
    into = _image_axes(spread.output.shape, (*windows.input_shape, conv.channels), spread.margins)
    back = _image_axes(
        gather.inputs[0].shape, (*windows.output_shape, conv.output_channels), gather.margins
    )
    if not into or not back or not spread.fill == x.zero_point == conv.inputs[0].zero_point:
        return None
    axes = []
    for axis, first, last in zip((windows.y, windows.x), into, back, strict=True):
        step, (before, _), size = _along(spread, first, x.shape)
        again, (cropped, trimmed), _ = _along(gather, last, gather.inputs[0].shape)
        if step != again or axis.stride > 1 or axis.before or axis.after > 0:
            return None
        count, dilation = axis.count * step - cropped - trimmed, axis.dilation * step
        axes.append(
            Axis(size, axis.kernel, 1, dilation if axis.kernel > 1 else 1, before - cropped, count)
        )
    windows = Windows(x.shape[0], *axes)
    if windows.pixels * conv.channels != x.size:
        return None
    y = replace(conv.output, shape=gather.output.shape)
    rows = conv.rows + spread.rows + gather.rows
    dilated = replace(conv, inputs=(x,), output=y, windows=windows, rows=rows)
    return [dilated, Reshape(gather.operator, (y,), gather.output)]


def _along(
    layer: Interleave, axis: int | None, shape: tuple[int, ...]
) -> tuple[int, tuple[int, int], int]:
    """The step, the margins and the size on one axis, which the layer's tensors may lack."""
    return (1, (0, 0), 1) if axis is None else (layer.steps[axis], layer.margins[axis], shape[axis])


def _absorb_frames(draft: _Draft) -> Iterator[Layer]:
    """Padding and cropping before a layer with windows only move those windows."""
    for layer in draft.layers:
        while isinstance(layer, Convolution | MaxPool):
            frame = draft.maker(layer.inputs[0])
            if not isinstance(frame, Frame) or not (moved := _reframed(layer, frame)):
                break
            layer = moved
        yield layer


def _reframed(layer: DeviceLayer, frame: Frame) -> DeviceLayer | None:
    (x,), windows, zero_point = frame.inputs, layer.windows, layer.inputs[0].zero_point
    shape = tuple(size + sum(pair) for size, pair in zip(x.shape, frame.margins, strict=True))
    found = _image_axes(shape, (*windows.input_shape, layer.channels), frame.margins)
    outside = -128 if isinstance(layer, MaxPool) else zero_point
    if not found or x.zero_point != zero_point or frame.fill not in (None, outside):
        return None
    axes = []
    for axis, position in zip((windows.y, windows.x), found, strict=True):
        before, after = (0, 0) if position is None else frame.margins[position]
        # A window that reaches past a cut would find pixels there in place of its padding.
        if before < 0 < axis.before or after < 0 < axis.after:
            return None
        axes.append(replace(axis, size=axis.size - before - after, before=axis.before + before))
    windows = Windows(windows.images, *axes)
    return replace(layer, inputs=(x,), windows=windows, rows=layer.rows + frame.rows)


def _image_axes(
    shape: tuple[int, ...], image: tuple[int, ...], margins: Margins
) -> list[int | None] | None:
    """Which axes of `shape` are the lines and the columns of the same elements as an NHWC `image`.

    The two may differ only in axes of length 1, and no other axis may have `margins`.
    """
    found: list[int | None] = [1, 2]
    if shape != image:
        own, other = ([i for i, size in enumerate(s) if size > 1] for s in (shape, image))
        if [shape[i] for i in own] != [image[i] for i in other]:
            return None
        matched = dict(zip(other, own, strict=True))
        found = [matched.get(1), matched.get(2)]
    moved = {axis for axis, pair in enumerate(margins) if any(pair)}
    return found if moved.issubset(found) else None
