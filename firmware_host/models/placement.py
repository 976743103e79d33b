"""Decides which layers of a network run on the device, and in what order."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

from fairsquare.engines.gather import DoesNotFit
from fairsquare.engines.windowed import cycles_of
from fairsquare.gateware.config import Config
from fairsquare.models.copies import Copy
from fairsquare.models.graph import DeviceLayer, Graph, Layer, Reshape, Residual, Table, Tensor
from fairsquare.models.lowering import Lowering, lower
from fairsquare.models.rewrites import rewrite
from fairsquare.models.transfers import Transfer

Lowered = Lowering | Transfer
LABORIOUS_ELEMENTS = 512


@dataclass(frozen=True)
class Program:
    """A network as one build runs it, rewritten, and with its reshapes left out."""

    layers: tuple[Layer, ...]
    """In the order in which they run."""
    lowered: dict[int, Lowered]
    """Those of the device, by position. The others are the host's."""
    results: tuple[Tensor, ...]
    """What the host needs of each sample."""
    origins: dict[Tensor, Tensor]

    def origin(self, tensor: Tensor) -> Tensor:
        """The tensor whose bytes these are."""
        return self.origins.get(tensor, tensor)

    @property
    def macs(self) -> int:
        return sum(layer.macs for layer in self.layers)


def place(
    graph: Graph,
    config: Config,
    fits: Callable[[Layer, Lowered], bool],
    like: Program | None,
    slow_host: bool = False,
) -> Program:
    """With `like`, every layer's output is a result, and is computed where that program does it.

    A `slow_host` is spared long tables and scattered copies, even where that saves no traffic.
    """
    keep = [layer.output for layer in graph.rows] if like else []
    origins: dict[Tensor, Tensor] = {}
    layers, lowered = [], dict[Layer, Lowered]()

    @cache
    def on_device(layer: Layer) -> Lowered | None:
        with suppress(DoesNotFit):
            if fits(layer, lowering := _lower(layer, config)):
                return lowering
        return None

    def saving(fused: Residual) -> int:
        cycles = []
        for layer in (fused, fused.convolution, fused.add):
            if not isinstance(lowering := on_device(layer), Lowering):
                return 0
            cycles.append(cycles_of(lowering.tasks(layer.windows, config.memory)))
        return sum(cycles[1:]) - cycles[0]

    for layer in rewrite(graph, config, keep, saving).layers:
        if isinstance(layer, Reshape):
            origins[layer.output] = origins.get(layer.inputs[0], layer.inputs[0])
            continue
        layers.append(layer)
        if lowering := on_device(layer):
            lowered[layer] = lowering

    reads = {layer: {origins.get(x, x) for x in layer.inputs} for layer in layers}
    either = [layer for layer in lowered if not isinstance(layer, DeviceLayer)]
    device = set(lowered)
    if like:
        rows = {row for index in like.lowered for row in like.layers[index].rows}
        device -= {layer for layer in either if layer.rows[0] not in rows}
    else:
        device -= _apart(device - set(either), either, reads)
        if slow_host:
            either = [layer for layer in either if not _is_laborious(lowered[layer])]
        _release(device, either, reads, {origins.get(x, x) for x in graph.results})
    order = _in_turns(device, reads)
    by_position = {index: lowered[layer] for index, layer in enumerate(order) if layer in device}
    return Program(tuple(order), by_position, (*graph.results, *keep), origins)


def _lower(layer: Layer, config: Config) -> Lowered:
    if isinstance(layer, DeviceLayer):
        return lower(layer, config)
    if isinstance(layer, Copy | Table):
        return Transfer(layer, config)
    raise DoesNotFit


def _is_laborious(lowered: Lowered) -> bool:
    """Whether a CPU would go through many elements one at a time."""
    assert isinstance(lowered, Transfer)
    return lowered.layer.output.size >= LABORIOUS_ELEMENTS and not lowered.is_plain


def _apart(fixed: set[Layer], either: list[Layer], reads: dict[Layer, set[Tensor]]) -> set[Layer]:
    """Those of `either` that no chain of them connects with a `fixed` layer of the device."""
    written, read = {layer.output for layer in fixed}, set().union(*(reads[x] for x in fixed))
    for layer in either:
        if reads[layer] & written:
            written.add(layer.output)
    for layer in reversed(either):
        if layer.output in read:
            read |= reads[layer]
    return {layer for layer in either if layer.output not in written and layer.output not in read}


def _release(
    device: set[Layer],
    either: Sequence[Layer],
    reads: dict[Layer, set[Tensor]],
    results: Collection[Tensor],
) -> None:
    """Gives the host each of the layers in `either` for which that puts no more on the link."""
    users: dict[Tensor, list[Layer | None]] = defaultdict(list, {x: [None] for x in results})
    for layer, inputs in reads.items():
        for tensor in (*inputs, *layer.outputs):
            users[tensor].append(layer)
    for tensor in users.keys() - {layer.output for layer in reads}:
        users[tensor].append(None)

    def traffic(layer: Layer) -> int:
        tensors = (x for x in (*reads[layer], layer.output) if x.constant is None)
        return sum(x.size for x in tensors if len({user in device for user in users[x]}) > 1)

    for layer in (*reversed(either), *either):
        if layer in device:
            before = traffic(layer)
            device.remove(layer)
            if traffic(layer) > before:
                device.add(layer)


def _in_turns(device: set[Layer], reads: dict[Layer, set[Tensor]]) -> list[Layer]:
    """Host and device take as few turns as they can, since each of the device's is a batch."""
    turns: dict[Tensor, int] = {}
    for layer, inputs in reads.items():
        turn = max(turns.get(tensor, 0) for tensor in inputs)
        # The device has the odd turns.
        turns |= dict.fromkeys(layer.outputs, turn + (turn + (layer in device)) % 2)
    return sorted(reads, key=lambda layer: turns[layer.output])
