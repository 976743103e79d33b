"""Drives a tensor core with random sums and stalls, and compares it with NumPy."""

from functools import partial

import numpy as np
from migen import Module

from fairsquare.gateware.arith import model
from fairsquare.gateware.blocks.winograd import WinogradAccumulator, WinogradCore
from fairsquare.sim.bench import Bench


def bench_of(blocks, level="-O0"):
    """One bench for many blocks, as compiling takes longer than running."""
    top = Module()
    top.submodules += blocks
    ports = {f"{name}{i}": x for i, block in enumerate(blocks) for name, x in block.ports().items()}
    return Bench(top, ports, level)


def operands(rng, width, shape):
    """Random values, a third of them extreme."""
    low, high = -(1 << width - 1), (1 << width - 1) - 1
    extreme = rng.choice([low, low, high, -1, 0], shape)
    return np.where(rng.random(shape) < 1 / 3, extreme, rng.integers(low, high + 1, shape))


def product(a, b):
    """a @ b, with the parts of each element on the last axis."""
    if a.shape[-1] == 1:
        return (a[..., 0] @ b[..., 0])[..., None]
    (p, q), (r, s) = np.moveaxis(a, -1, 0), np.moveaxis(b, -1, 0)
    return np.stack([p @ r - q @ s, p @ s + q @ r], -1)


def exact_square(arithmetic, x):
    return x * (x + 1) // 2 if arithmetic.arith == "triangular" else x * x


def lane(arithmetic, a, b):
    """One lane's output for each pair of elements, straight from eq. 1, 21, 22, 37 and 38."""
    if not arithmetic.squares:
        return product(a[..., None, None, :], b[..., None, None, :])[..., 0, 0, :]
    square = model.square if arithmetic.dropped else exact_square
    if arithmetic.lane == "real":
        return square(arithmetic, a + b)
    (p, q), (c, s) = np.moveaxis(a, -1, 0), np.moveaxis(b, -1, 0)
    if arithmetic.lane == "cpm4":
        w, x, y, z = square(arithmetic, np.array([p + c, q - s, q + c, p + s]))
        return np.stack([w + x, y + z], -1)
    x, y, z = square(arithmetic, np.array([c + p + q, q + c + s, p + s - c]))
    return np.stack([x - y, x + z], -1)


def own_squares(arithmetic, x, side):
    """−Sa or −Sb of each element, straight from eq. 5, 18, 33 and 35."""
    f = partial(exact_square, arithmetic)
    if arithmetic.lane == "real":
        return f(x)
    p, q = x[..., 0], x[..., 1]
    if arithmetic.lane == "cpm4":
        return np.stack([f(p) + f(q if side == "a" else -q), f(p) + f(q)], -1)
    if side == "a":
        return np.stack([f(p + q) - f(q), f(p + q) + f(p)], -1)
    return np.stack([f(p) - f(p + q), f(p) + f(q - p)], -1)


def columns_of(signals, values):
    """Pairs each signal of a nested list with its values, whose first axis is time."""
    if isinstance(signals, list):
        return [pair for i, s in enumerate(signals) for pair in columns_of(s, values[:, i])]
    return [(signals, values)]


def corrections(core, left, right):
    """Sa for each row of `left` and Sb for each column of `right`."""
    if isinstance(core, WinogradCore | WinogradAccumulator):
        return -(left[:, ::2] * left[:, 1::2]).sum(1), -(right[::2] * right[1::2]).sum(0)
    own, used = partial(own_squares, core.arithmetic), core.arithmetic.squares
    return -used * own(left, "a").sum(1), -used * own(right, "b").sum(0)


def result(core, left, right):
    """left @ right, or what truncated squares make of it."""
    if not core.arithmetic.dropped:
        return product(left, right)
    sa, sb = corrections(core, left, right)
    return lane(core.arithmetic, left[:, :, None], right[None]).sum(1) + sa[:, None] + sb >> 1


def random_sums(rng, least_gap=1, count=30, longest=6):
    """The valid cycles of each of `count` sums, with stalls inside them and between them."""
    schedule, now = [], 0
    for _ in range(count):
        gaps = rng.choice([1, 1, 1, 2, 4], rng.integers(1, longest + 1))
        gaps[0] += max(0, least_gap - gaps.sum())
        schedule.append(now + np.cumsum(gaps))
        now = schedule[-1][-1]
    return schedule


def strobes(rng, block, schedule, cycles):
    """The inputs `valid`, `first` and `last`. The last two are noise in a stall."""
    valid, (first, last) = np.zeros(cycles, int), rng.integers(0, 2, (2, cycles))
    for times in schedule:
        valid[times], first[times], last[times] = 1, times == times[0], times == times[-1]
    return [(block.valid, valid), (block.first, first), (block.last, last)]


def check_core(bench, core, rng, fly=(0, 0)):
    arithmetic = core.arithmetic
    rows, length, columns, parts = len(core.a), len(core.b), len(core.c), arithmetic.parts
    schedule = random_sums(rng, rows)
    cycles = schedule[-1][-1] + core.latency + rows + 2

    # Every input is noise except in the cycles in which the core is to read it.
    a = operands(rng, arithmetic.width, (cycles, rows, length, parts))
    b = operands(rng, arithmetic.width, (cycles, length, columns, parts))
    sa = rng.integers(0, 1 << 48, (cycles, rows, parts))
    sb = rng.integers(0, 1 << 48, (cycles, columns, parts))
    expected = {}
    for times in schedule:
        left, right = np.concatenate(a[times], 1), np.concatenate(b[times], 0)
        bias_a = rng.integers(-999, 999, (rows, parts)) * core.corrected
        bias_b = rng.integers(-999, 999, (columns, parts)) * core.corrected
        row_terms, column_terms = corrections(core, left, right)
        row_terms = row_terms * (1 - fly[0]) + (bias_a << arithmetic.shift)
        column_terms = column_terms * (1 - fly[1]) + (bias_b << arithmetic.shift)
        leaving = times[-1] + core.correction_latency + np.arange(rows)
        sa[times[0] if core.corrections == "init" else (leaving, 0)] = row_terms
        sb[leaving if core.drain else times[0]] = column_terms
        tile = result(core, left, right) + bias_a[:, None] + bias_b
        expected |= dict(enumerate(tile, times[-1] + core.latency))

    inputs = strobes(rng, core, schedule, cycles)
    inputs += columns_of(core.a, a) + columns_of(core.b, b)
    if core.corrected:
        inputs += columns_of(core.sa, sa if core.corrections == "init" else sa[:, 0])
        inputs += columns_of(core.sb, sb)
    if core.onthefly:
        bench[core.fly_a], bench[core.fly_b] = fly
    c_valid, *c = bench.run(inputs, [core.c_valid, *(part for c in core.c for part in c)])
    assert list(np.flatnonzero(c_valid)) == list(expected)
    results = np.stack(c, -1).reshape(cycles, columns, parts)[list(expected)]
    np.testing.assert_array_equal(results, list(expected.values()))
