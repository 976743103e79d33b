"""A network as the driver sees it: checked, and with every scale already in fixed point.

One sample is one whole set of the model's inputs. At run time each tensor has a further first axis,
which counts samples. Every layer is plain data: a kind, with numbers, tables and tensors.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fairsquare.gateware.errors import InputError
from fairsquare.models.fixedpoint import Scale, round_half_away
from fairsquare.numeric.operands import Array
from fairsquare.numeric.windows import Windows

ADD_HEADROOM = 20
"""Bits by which ADD shifts its inputs left before it scales them."""

Multiply = Callable[[Array, Array], Array]
"""The exact product of two matrices of whole numbers, or of stacks of them, as `@` gives it."""


@dataclass(frozen=True, eq=False)
class Tensor:
    """A tensor of a model. A stored value q stands for scale · (q − zero_point)."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    scale: float = 1.0
    zero_point: int = 0
    constant: Array | None = field(default=None, repr=False)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def stored_values(self) -> Array:
        """Every value of a type of 8 bits, from the lowest up."""
        return np.arange(256) + np.iinfo(self.dtype).min

    def saturate(self, values: Array) -> Array:
        limits = np.iinfo(self.dtype)
        return np.clip(values, limits.min, limits.max).astype(self.dtype)

    def quantize(self, real: ArrayLike) -> Array:
        """The stored values nearest to `real`, saturated, as the QUANTIZE operator gives them."""
        with np.errstate(over="ignore"):
            steps = np.asarray(real, np.float32) / np.float32(self.scale)
        if np.isnan(steps).any():
            raise InputError("the input holds NaN, which has no quantised value")
        if self.dtype.kind == "f":
            return steps
        limits = np.iinfo(self.dtype)
        steps = np.clip(steps, limits.min - self.zero_point, limits.max - self.zero_point)
        return (round_half_away(steps) + self.zero_point).astype(self.dtype)

    def clipped(self, real: ArrayLike) -> int:
        """How many of those values `quantize` saturates."""
        if self.dtype.kind == "f":
            return 0
        limits, values = np.iinfo(self.dtype), np.asarray(real)
        low, high = self.dequantize([limits.min - 0.5, limits.max + 0.5])
        return int(np.count_nonzero((values < low) | (values > high)))

    def dequantize(self, stored: ArrayLike) -> Array:
        """The float32 values that `stored` stands for."""
        return (self.scale * (np.asarray(stored, np.float64) - self.zero_point)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Layer:
    """An operator, under its TensorFlow Lite name. `inputs` leaves out weights and parameters.

    `rows` are the layers, as users see them numbered, whose work it does: first its own, and then
    any that were folded into it.
    """

    operator: str
    inputs: tuple[Tensor, ...]
    output: Tensor
    rows: tuple[int, ...] = field(default=(), kw_only=True)

    @property
    def outputs(self) -> tuple[Tensor, ...]:
        """`output`, and then any state that the layer leaves."""
        return (self.output,)

    @property
    def macs(self) -> int:
        """Multiply-accumulates for one sample."""
        return 0

    @property
    def matrices(self) -> tuple[Array, ...]:
        """The constants that it multiplies by."""
        return ()

    def broadcastable(self, inputs: Sequence[Array]) -> list[Array]:
        """The samples of each input, with axes of length 1 added so that all have one rank."""
        rank = max(x.ndim for x in inputs)
        return [np.expand_dims(x, tuple(range(1, 1 + rank - x.ndim))) for x in inputs]


@dataclass(frozen=True, eq=False)
class HostLayer(Layer, ABC):
    """An operator that the host computes."""

    @abstractmethod
    def compute(self, *inputs: Array) -> Array:
        """The elements of the output, in order but in any shape."""


@dataclass(frozen=True, eq=False)
class Elementwise(HostLayer):
    """Each result depends on one element of each input. The inputs broadcast."""

    @abstractmethod
    def combine(self, *inputs: Array) -> Array:
        """The results for arrays of any shapes that broadcast."""

    def compute(self, *inputs: Array) -> Array:
        return self.combine(*self.broadcastable(inputs))

    def centred(self, inputs: Sequence[Array]) -> list[Array]:
        """Each input less its zero point."""
        pairs = zip(inputs, self.inputs, strict=True)
        return [x.astype(np.int64) - tensor.zero_point for x, tensor in pairs]


@dataclass(frozen=True, eq=False)
class Table(Elementwise):
    """Any function of a tensor of 8 bits, as its result for each of the `stored_values`."""

    table: Array

    def combine(self, *inputs: Array) -> Array:
        return self.table[inputs[0].astype(np.intp) - np.iinfo(self.inputs[0].dtype).min]


@dataclass(frozen=True, eq=False)
class Mean(HostLayer):
    """The sum over `axes` of the input less its zero point, times `scale`."""

    axes: tuple[int, ...]
    scale: Scale

    def compute(self, *inputs: Array) -> Array:
        (x,), y = self.inputs, self.output
        sums = inputs[0].sum(tuple(axis + 1 for axis in self.axes), np.int64)
        return y.saturate(self.scale.apply(sums - x.size // y.size * x.zero_point) + y.zero_point)


@dataclass(frozen=True, eq=False)
class ProductLayer(Layer, ABC):
    """An operator whose matrix products run on the lanes, while the host does the rest."""

    @abstractmethod
    def compute(self, multiply: Multiply, *inputs: Array) -> tuple[Array, ...]:
        """The elements of each of the `outputs`."""


@dataclass(frozen=True, eq=False)
class Reshape(Layer):
    """The same bytes under another shape, wherever they are."""


@dataclass(frozen=True, eq=False)
class DeviceLayer(Layer):
    """An operator for the tensor core, which sees each sample as NHWC images under `windows`.

    `limits` are the smallest and the largest result that its fused activation allows. If there
    is a `table` of 256 int8 values, a result r is then stored as table[r + 128].
    """

    windows: Windows
    channels: int
    limits: tuple[int, int]
    table: Array | None = field(default=None, kw_only=True)

    @property
    def output_channels(self) -> int:
        return self.channels

    def look_up(self, results: Array) -> Array:
        """What is stored for `results`."""
        return results if self.table is None else self.table[results.astype(np.intp) + 128]


@dataclass(frozen=True, eq=False)
class Convolution(DeviceLayer):
    """CONV_2D, DEPTHWISE_CONV_2D or FULLY_CONNECTED, as a grouped convolution with OHWI weights.

    Where it stands for another operator, `products` are that operator's multiplications.
    """

    weights: Array
    bias: Array
    scale: Scale
    products: int | None = field(default=None, kw_only=True)

    @property
    def output_channels(self) -> int:
        return len(self.weights)

    @property
    def macs(self) -> int:
        return self.windows.count * self.weights.size if self.products is None else self.products

    @property
    def matrices(self) -> tuple[Array, ...]:
        return (self.weights,)

    def requantize(self, sums: Array) -> Array:
        """The results for sums of weights times inputs less their zero point, before any table."""
        scaled = self.scale.apply(sums + self.bias)
        return np.clip(scaled + self.output.zero_point, *self.limits)


@dataclass(frozen=True, eq=False)
class Add(DeviceLayer):
    """The sum of two tensors of one shape, each seen as a line of pixels with one channel."""

    input_scales: tuple[Scale, Scale]
    scale: Scale

    def combine(self, *inputs: Array) -> Array:
        """The results, before any table."""
        first, second = aligned(inputs, self.inputs, self.input_scales)
        return np.clip(self.scale.apply(first + second) + self.output.zero_point, *self.limits)


@dataclass(frozen=True, eq=False)
class Residual(DeviceLayer):
    """A `convolution` of the first input, and the `add` of its result to the second, at once."""

    convolution: Convolution
    add: Add
    position: int
    """Which input of `add` the second input is."""

    @property
    def output_channels(self) -> int:
        return self.convolution.output_channels

    @property
    def macs(self) -> int:
        return self.convolution.macs


def aligned(
    inputs: Sequence[Array], tensors: Sequence[Tensor], scales: Sequence[Scale]
) -> list[Array]:
    """The inputs of a sum or a difference, on their common scale."""
    return [
        scale.apply((x.astype(np.int64) - tensor.zero_point) << ADD_HEADROOM)
        for x, tensor, scale in zip(inputs, tensors, scales, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class AveragePool(DeviceLayer):
    """The mean of the taps that are not padding, with ties going away from zero."""


@dataclass(frozen=True, eq=False)
class MaxPool(DeviceLayer):
    """The largest of the taps that are not padding."""


class State(NamedTuple):
    """A sample finds in `before` what the last one left in `after`, and the first one `initial`."""

    before: Tensor
    after: Tensor
    initial: Array


@dataclass(frozen=True)
class Graph:
    """Layers in an order in which each one's inputs are ready. No tensor is written twice.

    A tensor that no layer computes is a constant, or one of the `sources`.
    """

    inputs: tuple[Tensor, ...]
    outputs: tuple[Tensor, ...]
    layers: tuple[Layer, ...]
    state: tuple[State, ...] = ()

    @property
    def rows(self) -> list[Layer]:
        """The layers as users see them numbered: of those that share a number, the last."""
        return list({layer.rows[0]: layer for layer in self.layers}.values())

    def quantised(self, tensor: Tensor) -> Tensor:
        """What QUANTIZE makes of an input of floats, or else that input."""
        readers = (layer for layer in self.layers if tensor in layer.inputs)
        return next((layer.output for layer in readers if tensor.dtype.kind == "f"), tensor)

    @property
    def sources(self) -> tuple[Tensor, ...]:
        """The tensors that the host supplies for each sample."""
        return (*self.inputs, *(state.before for state in self.state))

    @property
    def results(self) -> tuple[Tensor, ...]:
        """The tensors that the host needs from each sample."""
        return (*self.outputs, *(state.after for state in self.state))
