"""Runs a graph: its device layers through the scheduler, and the others on the host."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from fairsquare.driver.machine import Machine
from fairsquare.engines.windowed import count_squares, elements
from fairsquare.models import reference
from fairsquare.models.graph import Convolution, Graph, Layer, ProductLayer, Residual, Tensor
from fairsquare.models.placement import Program
from fairsquare.models.planner import Plan, Planner
from fairsquare.numeric import limbs
from fairsquare.numeric.operands import Array, Operand, Prepared
from fairsquare.ops.layer import expanded
from fairsquare.ops.matmul import matmul


class Runner:
    """One graph on one device. Its weights stay there for as long as it lives, if they fit."""

    def __init__(self, machine: Machine, graph: Graph, like: Program | None = None) -> None:
        self._machine = machine
        self.planner = Planner(graph, machine.config, machine.memories, like)
        self.program = self.planner.program
        products = (layer for layer in self.program.layers if isinstance(layer, ProductLayer))
        self._prepared = {id(b): Prepared(b) for layer in products for b in layer.matrices}

    def run(self, values: reference.Values, by_layer: bool = False) -> list[Counter[str]]:
        """Adds the program's results to `values`, which holds its sources.

        With `by_layer` each layer is a batch of its own, and this gives its cycles and stalls.
        """
        machine, program = self._machine, self.program
        plan = self.planner.plan(values.samples, by_layer)
        legs, done, marks = plan.job.perform(machine, self), 0, []
        for index, layer in enumerate([*program.layers, None]):
            while done < (plan.waits.get(index, 0) if layer else len(plan.job.steps)):
                done = next(legs)
            marks.append(Counter(cycles=machine.tally.cycles, **machine.tally.stalls))
            if layer and index in program.lowered:
                self._supply(plan, layer, values)
            elif layer:
                self._fetch(plan, layer.inputs, values)
                self._on_host(layer, values)
        self._fetch(plan, program.results, values)
        plan.received.clear()
        return [after - before for before, after in zip(marks, marks[1:] * by_layer, strict=False)]

    def _supply(self, plan: Plan, layer: Layer, values: reference.Values) -> None:
        """Gives a device layer the inputs that come from the host, and counts its work."""
        config, tally = self._machine.config, self._machine.tally
        for tensor in plan.supplied.keys() & map(self.program.origin, layer.inputs):
            plan.supplied[tensor].data = elements(config.arithmetic, values[tensor]).tobytes()
        tally.macs += layer.macs * values.samples
        layer = layer.convolution if isinstance(layer, Residual) else layer
        if isinstance(layer, Convolution) and layer.macs:
            windows = layer.windows.count * values.samples
            squares = count_squares(config, layer.weights, layer.channels, windows)
            tally.squares += squares * layer.macs // (layer.windows.count * layer.weights.size)

    def _fetch(self, plan: Plan, tensors: Collection[Tensor], values: reference.Values) -> None:
        step = self._machine.config.arithmetic.element_bytes
        for tensor in tensors:
            origin = self.program.origin(tensor)
            if origin in plan.received:
                values.store(origin, np.frombuffer(plan.received.pop(origin), np.int8)[::step])
            if tensor is not origin:
                values.store(tensor, values[origin])

    def _on_host(self, layer: Layer, values: reference.Values) -> None:
        if isinstance(layer, Convolution) and layer.macs:
            values.store(layer.output, layer.look_up(self._requantize_on_host(layer, values)))
        else:
            reference.compute(layer, values, self._multiply)

    def _multiply(self, a: Array, b: Array) -> Array:
        return matmul(self._machine, a, self._prepared.get(id(b), b))

    def _requantize_on_host(self, layer: Convolution, values: reference.Values) -> Array:
        """For a layer that the output stage cannot finish. The device still computes its sums."""
        source, windows = layer.inputs[0], layer.windows.repeated(values.samples)
        x, w = Operand((values.images(layer, source),)), Operand((layer.weights,))
        sums = limbs.as_result(expanded(self._machine, x, w, windows, fill=source.zero_point))
        self._machine.tally.macs += layer.macs * values.samples
        return layer.requantize(sums - source.zero_point * layer.weights.sum((1, 2, 3), np.int64))
