import numpy as np
import pytest
from migen.util.misc import flat_iteration as flatten

from fairsquare.gateware.arith.spec import Arithmetic
from fairsquare.gateware.blocks.transform import Transform
from fairsquare.sim.bench import Bench
from support.tiles import operands, own_squares, product


def over_time(signals, values):
    return list(zip(flatten(signals), values.reshape(len(values), -1).T, strict=True))


@pytest.mark.parametrize(
    ("arithmetic", "size"),
    [
        (Arithmetic(8), 3),
        (Arithmetic(16, "folded", "cpm4"), 1),
        (Arithmetic(5, lane="cpm3"), 2),
        (Arithmetic(7, "mul-booth", target="cells"), 2),
    ],
    ids=str,
)
def test_vectors_of_any_length_with_gaps(arithmetic, size):
    block = Transform(arithmetic, size)
    bench = Bench(block, block.ports())
    rng = np.random.default_rng(3)
    lengths = rng.choice([1, 1, 2, 9, 40], 60)
    times = np.cumsum(rng.choice([1, 1, 1, 2, 4], lengths.sum()))
    cycles, parts = times[-1] + block.latency + 3, arithmetic.parts

    # Every input is noise except in the cycles in which the block is to read it.
    x = operands(rng, arithmetic.width, (cycles, parts))
    w = operands(rng, arithmetic.width, (cycles, size, parts))
    sw = rng.integers(0, 1 << 48, (cycles, size, parts))
    first, last = rng.integers(0, 2, (2, cycles))
    expected = {}
    for vector in np.split(times, np.cumsum(lengths)[:-1]):
        first[vector], last[vector] = vector == vector[0], vector == vector[-1]
        sw[vector[0] + block.latency - 1] = -own_squares(arithmetic, w[vector], "b").sum(0)
        expected[vector[-1] + block.latency] = product(x[None, vector], w[vector])[0]

    valid = np.isin(np.arange(cycles), times)
    inputs = [(block.valid, valid), (block.first, first), (block.last, last)]
    inputs += over_time(block.x, x) + over_time(block.w, w)
    if arithmetic.squares:
        inputs += over_time(block.sw, sw)
    c_valid, *c = bench.run(inputs, [block.c_valid, *flatten(block.c)])
    assert list(np.flatnonzero(c_valid)) == list(expected)
    results = np.stack(c, -1).reshape(cycles, size, parts)[list(expected)]
    np.testing.assert_array_equal(results, list(expected.values()))
