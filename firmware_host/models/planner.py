"""Turns a network into steps for the scheduler, with as little as possible crossing the link."""

from bisect import bisect_left
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fairsquare.driver.homes import Memories
from fairsquare.driver.program import COPY_BYTES_A_CYCLE
from fairsquare.driver.scheduler import Job
from fairsquare.driver.steps import Buffer, Home, Region, Step
from fairsquare.engines.layer import ImageLayer
from fairsquare.engines.windowed import elements
from fairsquare.gateware.config import Config
from fairsquare.gateware.formats.command import COMMAND_BYTES
from fairsquare.gateware.sizes import ceil_div, round_up
from fairsquare.models.copies import Block
from fairsquare.models.graph import DeviceLayer, Graph, Layer, Tensor
from fairsquare.models.placement import Lowered, Program, place
from fairsquare.models.transfers import Transfer, TransferLayer

MAX_SAMPLES = 512
MAX_PLANS = 8
AMPLE_MEMORY = 1 << 30

Work = ImageLayer | TransferLayer
Views = dict[Buffer, tuple[Buffer, int]]
"""For a buffer that is part of another, that other, and the offset in it."""


class MemoryUse(NamedTuple):
    """Bytes for one sample."""

    activations: int
    resident: int
    """Weights and commands that stay on the device."""
    streamed: int
    """Weights and commands that cross the link for each inference."""


@dataclass
class Plan:
    """How some samples run. A reshaped tensor has the buffer of the one that it came from."""

    job: Job
    buffers: dict[Tensor, Buffer]
    supplied: dict[Tensor, Buffer]
    """Those that the host fills."""
    waits: dict[int, int]
    """For some layers, how many steps have to be done before the host can go on with them."""
    activation_bytes: int
    """The most that is live at once."""
    received: dict[Tensor, bytes] = field(default_factory=dict)
    """What the device has handed back."""

    @property
    def resident_bytes(self) -> int:
        """Weights and commands that stay on the device."""
        homes = self.job.homes
        weights = sum(b.size for b, place in homes.places.items() if b.constant and place.home)
        return weights + homes.command_bytes * self._keeps_commands

    @property
    def streamed_bytes(self) -> int:
        """Weights and commands that cross the link each time."""
        homes, reads = self.job.homes, [set(), *(set(step.reads) for step in self.job.steps)]
        sent = (region for before, now in pairwise(reads) for region in now - before)
        weights = sum(r.size for r in sent if r.buffer.constant and not homes.places[r.buffer].home)
        return weights + homes.command_bytes * (not self._keeps_commands)

    @property
    def memory(self) -> MemoryUse:
        return MemoryUse(self.activation_bytes, self.resident_bytes, self.streamed_bytes)

    def used(self, home: Home) -> int:
        """The bytes that it takes of one memory."""
        homes = self.job.homes
        return homes.work[home] + homes.pinned[home] + homes.queue * (home is Home.LOCAL)

    @property
    def is_local(self) -> bool:
        """Whether everything stays in block RAM."""
        homes = self.job.homes
        return not homes.queue and all(p.home is Home.LOCAL for p in homes.places.values())

    @property
    def _keeps_commands(self) -> bool:
        return self.job.homes.paged or not self.job.homes.queue


class Planner:
    """The plans of one graph on one build. See `place` for `like` and `slow_host`."""

    def __init__(
        self,
        graph: Graph,
        config: Config,
        memories: Memories,
        like: Program | None = None,
        slow_host: bool = False,
    ) -> None:
        self._config, self._memories = config, memories
        self._limit = memories.local - memories.queue
        self._plans: dict[tuple[int, bool], Plan] = {}
        self._groups: dict[int, int] = {}
        self._constant = cache(Buffer.kept)
        self.program = place(graph, config, self._fits, like, slow_host)
        self.lowered = self.program.lowered
        # The tensors that the device writes, and those that the host reads.
        self._made = {self.program.layers[index].output for index in self.lowered}
        self._needed = set(map(self.program.origin, self.program.results))
        for index, layer in enumerate(self.program.layers):
            if index not in self.lowered:
                self._needed.update(map(self.program.origin, layer.inputs))

    def plan(self, samples: int, by_layer: bool = False) -> Plan:
        """With `by_layer`, each layer is a batch of its own."""
        key = samples, by_layer
        if key not in self._plans:
            if len(self._plans) >= MAX_PLANS:
                del self._plans[next(iter(self._plans))]
            self._plans[key] = self._plan(*key)
        return self._plans[key]

    def group(self, samples: int) -> int:
        """How many of the samples to run at once: even groups, of whole panels if possible."""
        limit, panel = min(samples, MAX_SAMPLES), self._config.shape[0]
        if limit not in self._groups:
            self._groups[limit] = self._most_samples(limit) if limit > 1 else 1
        if samples <= (most := self._groups[limit]):
            return samples
        unit = panel if most >= panel else 1
        return round_up(ceil_div(samples, ceil_div(samples, most - most % unit)), unit)

    def _most_samples(self, limit: int) -> int:
        """More samples must not push weights out. If some are out anyway, they share each trip."""
        one, memory = self.plan(1), self._memories.local
        room = memory - one.resident_bytes if one.is_local else memory // 2
        most = min(max(room // max(one.activation_bytes, 1), 1), limit)
        if not one.is_local or self.plan(most).is_local:
            return most
        return 1 + bisect_left(range(2, most), True, key=lambda n: not self.plan(n).is_local)

    def _fits(self, layer: Layer, lowered: Lowered) -> bool:
        return lowered.tile_bytes + self._work(layer, lowered, 1).least <= self._limit

    def _work(
        self, layer: Layer, lowered: Lowered, samples: int, in_place: Collection[Block] = ()
    ) -> Work:
        if isinstance(lowered, Transfer):
            return TransferLayer(lowered, samples, in_place)
        assert isinstance(layer, DeviceLayer)
        size, windows = self._config.arithmetic.element_bytes, layer.windows.repeated(samples)
        channels = [layer.channels] + [layer.output_channels] * len(layer.inputs)
        pixels = [count * size for count in channels]
        return ImageLayer(windows, pixels, self._config.word_bytes, lowered.tasks)

    def _operands(self, index: int) -> list[Tensor]:
        layer = self.program.layers[index]
        return [self.program.origin(tensor) for tensor in (*layer.inputs, layer.output)]

    def _plan(self, samples: int, by_layer: bool) -> Plan:
        layers, received = self.program.layers, dict[Tensor, bytes]()
        tensors = dict.fromkeys(x for index in self.lowered for x in self._operands(index))
        buffers = {tensor: self._buffer(tensor, samples, received) for tensor in tensors}
        # The parts of several samples do not lie end to end.
        views, in_place = self._views(buffers) if samples == 1 else ({}, {})
        spans: dict[Buffer, range] = {}
        for index in self.lowered:
            for tensor in self._operands(index):
                buffer = _located(buffers[tensor].whole, views).buffer
                if not buffer.constant:
                    spans[buffer] = range(spans.get(buffer, [index])[0], index + 1)
        # A host layer with products runs jobs of its own, which use all the memory.
        jobs = [i for i, layer in enumerate(layers) if i not in self.lowered and layer.macs]
        for buffer, span in spans.items():
            if any(index in span for index in jobs):
                buffer.homes = Home.HOST
        word = self._config.word_bytes
        live = {
            index: sum(round_up(b.size, word) for b, span in spans.items() if index in span)
            for index in self.lowered
        }
        works = {
            index: self._work(layers[index], lowered, samples, in_place.get(index, ()))
            for index, lowered in self.lowered.items()
        }
        shares = self._shares(works, live)

        steps: list[Step] = []
        waits: dict[int, int] = {}
        for index, layer in enumerate(layers):
            if by_layer or index not in works:
                waits[index] = len(steps)
            if index in works:
                operands = [buffers[tensor] for tensor in self._operands(index)]
                macs = layer.macs * samples
                steps += works[index].steps(operands, *shares[index], self._constant, macs)
        for step in steps:
            step.reads = [_located(region, views) for region in step.reads]
            step.writes = [_located(region, views) for region in step.writes]
        for count in set(waits.values()) - {0, len(steps)}:
            steps[count].barrier = True
        supplied = {x: b for x, b in buffers.items() if x not in self._made and not b.constant}
        job = Job(steps, self._memories)
        return Plan(job, buffers, supplied, waits, max(live.values(), default=0), received)

    def _buffer(self, tensor: Tensor, samples: int, received: dict[Tensor, bytes]) -> Buffer:
        arithmetic = self._config.arithmetic
        if tensor.constant is not None:
            values = np.broadcast_to(tensor.constant, (samples, *tensor.shape))
            return self._constant(elements(arithmetic, values).tobytes())
        receiver = partial(received.__setitem__, tensor) if tensor in self._needed else None
        size = samples * tensor.size * arithmetic.element_bytes
        return Buffer(size, homes=Home.DEVICE, receiver=receiver if tensor in self._made else None)

    def _views(self, buffers: dict[Tensor, Buffer]) -> tuple[Views, dict[int, list[Block]]]:
        """Slices that stay where they are, and parts that are computed in their concatenation.

        With them come the blocks of each layer that this leaves nothing to do.
        """
        views: Views = {}
        in_place: dict[int, list[Block]] = {}
        size = self._config.arithmetic.element_bytes
        for index, transfer in self.lowered.items():
            if not (isinstance(transfer, Transfer) and transfer.is_plain):
                continue
            *inputs, y = self._operands(index)
            for block in transfer.blocks:
                x, offset = inputs[block.input], (block.source.start - block.target.start) * size
                part, whole = (y, x) if block.shape == (y.size,) else (x, y)
                free = (
                    part in self._made and part not in self._needed and buffers[part] not in views
                )
                if free and block.shape == (part.size,) and not offset % self._config.word_bytes:
                    views[buffers[part]] = buffers[whole], abs(offset)
                    in_place.setdefault(index, []).append(block)
        return views, in_place

    def _shares(self, layers: dict[int, Work], live: dict[int, int]) -> dict[int, tuple[int, int]]:
        """For each layer, the block RAM that a crop of it may take, and that its weights may."""
        limit, peak = self._limit, max(live.values(), default=0)
        demands = {index: layer.demand(limit) for index, layer in layers.items()}
        weights = {index: demand.weight_bytes for index, demand in demands.items()}
        commands = sum(demand.commands for demand in demands.values())
        queue = min(commands * COMMAND_BYTES, self._memories.queue)
        # If the job turns out to need the SDRAM after all, its commands take the whole queue.
        largest = max((layers[index].footprint() + weights[index] for index in layers), default=0)
        safe = largest <= limit or not self._memories.external
        if safe and peak + sum(weights.values()) + queue <= self._memories.local:
            return dict.fromkeys(layers, (limit, limit))
        shares = {}
        for index, layer in layers.items():
            tile, whole = self.lowered[index].tile_bytes, layer.footprint()
            if self._memories.external:
                # Two of everything that passes let its copies overlap with computing.
                least = min(weights[index], max(tile, limit // 16))
                beside = live[index] if live[index] + 2 * least <= limit else whole
                fits = beside + 2 * least <= limit
                # Large parts compute quickest, but more of small ones can be loaded ahead.
                starves = weights[index] > COPY_BYTES_A_CYCLE * demands[index].cycles
                part = limit // (6 if starves else 3)
                budget = min(part, (limit - beside) // 2) if fits else limit // 4
                room = whole if fits else limit // 2 - min(weights[index], budget)
            else:
                # Weights that pass take little, so that as many as possible can stay.
                budget = (limit - peak if peak + tile <= limit else limit // 2) // 4
                room = whole if whole + tile <= limit else limit // 2
            room = max(min(room, limit - tile), layer.least)
            shares[index] = room, max(min(budget, limit - room), tile)
        return shares


def unconstrained(graph: Graph, config: Config) -> Planner:
    """For that build with all the block RAM that a network could want."""
    return Planner(graph, config, Memories(AMPLE_MEMORY, 0, config.word_bytes))


def _located(region: Region, views: Views) -> Region:
    while region.buffer in views:
        whole, offset = views[region.buffer]
        region = region._replace(buffer=whole, start=region.start + offset)
    return region
