"""Each way of walking a depthwise layer, even a slow one, against the reference."""

import numpy as np
import pytest

from fairsquare.engines import depthwise
from fairsquare.gateware.formats.tensor import Flag
from fairsquare.models.reader import read
from support.devices import device
from support.micro import expected
from support.networks import Network

# The input's shape, and the layer.
LAYERS = {
    "one tile": ((6, 12, 8), lambda net: net.depthwise(net.input)),
    "a ragged tile": ((4, 12, 29), lambda net: net.depthwise(net.input)),
    "strided": ((9, 24, 16), lambda net: net.depthwise(net.input, stride=(2, 2))),
    "wide": ((5, 16, 72), lambda net: net.depthwise(net.input, kernel=(2, 5), padding="valid")),
    "dilated": ((7, 8, 24), lambda net: net.depthwise(net.input, dilation=(2, 2))),
    "average": ((6, 16, 24), lambda net: net.pool(net.input, "average")),
    "maximum": ((6, 16, 24), lambda net: net.pool(net.input, "max")),
}


@pytest.mark.parametrize("build", ["large", "small"])
@pytest.mark.parametrize("name", LAYERS)
def test_every_walk_is_exact(monkeypatch, name, build):
    shape, layer = LAYERS[name]
    net = Network((1, *shape))
    layer(net)
    graph, x = read(net.file()), net.samples(2)
    (wanted,) = expected(graph, [x], graph.outputs)
    walks, offered, taken = depthwise.walks, [1], []

    def only_one(*arguments):
        ways = list(walks(*arguments))
        offered.append(len(ways))
        taken.append(ways[min(choice, len(ways) - 1)])
        return taken[-1:]

    monkeypatch.setattr(depthwise, "walks", only_one)
    with device(build, 0.1) as dev:
        choice = 0
        while choice < max(offered):
            np.testing.assert_array_equal(dev.load_model(net.file()).run(x), wanted, strict=True)
            choice += 1
    shared = any(way["flags"] & Flag.SHARED for way in taken)
    assert choice > 1 and shared == (name not in ("dilated", "maximum"))
