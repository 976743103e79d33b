"""An ADD that the output stage does with the convolution before it, against the reference."""

import numpy as np
import pytest

from fairsquare.models.reader import read
from support.devices import device, shrink
from support.micro import expected
from support.networks import NONE, RELU, RELU6, Network
from support.sdram import tiny_board


def fused_adds(dev, net, samples=1):
    """Checks the outputs, and tells for each ADD whether it is part of another layer."""
    graph, model, inputs = read(net.file()), dev.load_model(net.file()), net.all_samples(samples)
    outputs = model.run(*inputs)
    outputs = outputs if len(graph.outputs) > 1 else [outputs]
    for pair in zip(outputs, expected(graph, inputs, graph.outputs), strict=True):
        np.testing.assert_array_equal(*pair, strict=True)
    layers = model.profile(*net.all_samples(1)).layers
    return [layer.part_of is not None for layer in layers if layer.operator == "ADD"]


def blocks(channels, size=(6, 7)):
    """ResNet's two kinds: the shortcut is the block's input, or a convolution of it."""
    net = Network((1, *size, channels))
    x = net.add(net.input, net.conv(net.conv(net.input, channels, activation=RELU), channels), RELU)
    shortcut = net.conv(x, 2 * channels, (1, 1), (2, 2), zero_point=-40)
    net.add(net.conv(x, 2 * channels, stride=(2, 2)), shortcut)
    return net


@pytest.mark.parametrize("build", ["large", "full", "multipliers"])
def test_residual_blocks_are_exact(build):
    with device(build, 0.1, **{"bus_width": 128} if build == "multipliers" else {}) as dev:
        assert fused_adds(dev, blocks(16), 4) == [True, True]


def test_a_build_with_a_narrow_word_adds_afterwards():
    with device("small") as dev:
        assert fused_adds(dev, blocks(16)) == [False, False]


@pytest.mark.parametrize("seed", range(12))
def test_any_scales_zero_points_and_activations_are_exact(seed):
    net = Network((1, 5, 5, 32), seed=seed)
    pick = net.rng.choice
    zero_points = [int(pick([-128, -77, 0, 31, 127])) for _ in range(3)]
    channels = int(pick([8, 24, 40, 72]))
    y = net.conv(net.input, channels, activation=pick([NONE, RELU6]), zero_point=zero_points[0])
    other = net.another_input(y.shape, y.scales[0] * [1, 0.004, 0.7, 190][seed % 4], zero_points[1])
    inputs = (y, other) if seed % 3 else (other, y)
    net.add(*inputs, pick([NONE, RELU]), zero_point=zero_points[2])
    with device("large", 0.1) as dev:
        assert fused_adds(dev, net, 4) == [True]


def test_the_input_of_the_convolution_can_be_the_residual():
    net = Network((1, 5, 6, 8))
    net.add(net.conv(net.input, 8), net.input)
    with device("full") as dev:
        assert fused_adds(dev, net, 2) == [True]


@pytest.mark.parametrize("sdram", [False, True])
def test_a_block_that_is_cropped_to_fit_is_exact(sdram):
    with tiny_board(bus_width=128) if sdram else device("full") as dev:
        if not sdram:
            shrink(dev, 8192)
        assert fused_adds(dev, blocks(8, (24, 21)), 2) == [True, True]


def test_other_adds_stay_layers_of_their_own():
    net = Network((1, 4, 4, 8))
    read_twice = net.conv(net.input, 8)
    ragged = net.add(net.conv(net.input, 5), net.conv(net.input, 5))
    net.outputs = [
        read_twice,
        ragged,
        net.add(read_twice, net.input),
        net.add(net.depthwise(net.input), net.input),
        net.add(net.function("TANH", net.conv(net.input, 8)), net.input),
    ]
    with device("large") as dev:
        assert fused_adds(dev, net) == [False] * 4
