"""The weight-stationary systolic array of §3.2."""

from typing import Any

from litex.gen import LiteXModule
from migen import Cat, If, Signal

from fairsquare.gateware.arith.dot import Element, Lanes, element
from fairsquare.gateware.arith.pipeline import delayed, wire
from fairsquare.gateware.arith.running import Sums
from fairsquare.gateware.arith.spec import Arithmetic
from fairsquare.gateware.errors import InputError
from fairsquare.gateware.sizes import ceil_log2


class _Buffered(LiteXModule):
    """`next` takes `source` on `load`, and `current` takes `next` on `swap`."""

    def __init__(self, source: Element, load: Signal, swap: Signal) -> None:
        self.next = [Signal.like(part, name="next") for part in source]
        self.current = [Signal.like(part, name="current") for part in source]
        for part, waiting, current in zip(source, self.next, self.current, strict=True):
            self.sync += If(load, waiting.eq(part)), If(swap, current.eq(waiting))


class SystolicArray(LiteXModule):
    """c[i] = Sa[i] + Σ lane(A[i][k], b[k]) + Sb, for one column b of B each cycle (Fig. 2).

    A tile of A stays in the array while columns of B pass through. `shape` is the array's rows ×
    columns: row k, column i holds A[i][k]. With squares c is twice the product, modulo
    2**accumulator_bits; it is not halved, so that the sums of several tiles can be added first.
    With multipliers there is no `sa` or `sb`. The array staggers its inputs and realigns its
    outputs, so all that belongs to one column crosses the ports in one cycle.

        a, sa, a_valid, a_ready       a tile as A[:, 0], A[:, 1], …; `sa` counts with the last
        b, sb, b_valid, b_ready       the columns; `b_last` marks the last one for this tile
        c, c_valid, c_last            their results, `latency` cycles later, with no back-pressure

    The next tile loads while this one runs, and there is no idle cycle between tiles of at least
    `period` columns.
    """

    def __init__(self, arithmetic: Arithmetic, shape: tuple[int, int]) -> None:
        rows, columns = shape
        if min(shape) < 1:
            raise InputError(f"a systolic array needs a row and a column, not {rows}x{columns}")
        bits = arithmetic.accumulator_bits
        self.arithmetic = arithmetic
        self.a = [element(arithmetic) for _ in range(columns)]
        self.sa = [element(arithmetic, bits) for _ in range(columns)]
        self.a_valid, self.a_ready = Signal(), Signal()
        self.b = [element(arithmetic) for _ in range(rows)]
        self.sb = element(arithmetic, bits)
        self.b_valid, self.b_ready, self.b_last = Signal(), Signal(), Signal()
        self.c = [element(arithmetic, bits) for _ in range(columns)]
        self.c_valid, self.c_last = Signal(), Signal()

        self._load = wire(self, self.a_valid & self.a_ready)
        self._run = wire(self, self.b_valid & self.b_ready)
        # A tile's first column carries the swap along its diagonal, one register for each step.
        self._swaps = [Signal()]
        occupied = Signal()
        self.lanes = Lanes(arithmetic, 1, enable=occupied)
        depth = self.lanes.latency
        self.latency = rows + columns + depth + 1
        self._loaded = Signal(max=rows + 1)
        terms = self._grid(rows, columns)
        for part in range(arithmetic.parts):
            sb = delayed(self, self.sb[part], self.latency - 1) if arithmetic.squares else None
            for i, c in enumerate(self.c):
                self.sync += c[part].eq(self._column([row[i][part] for row in terms], i, part, sb))
        taken = Signal(self.latency)
        self.sync += taken.eq(Cat(self._run, taken))
        self.comb += [
            occupied.eq(taken[: rows + columns - 1] != 0),
            self.c_valid.eq(taken[-1]),
            self.c_last.eq(delayed(self, self.b_last, self.latency)),
        ]

        crossing = max(rows - 1, depth) + columns - 1
        self.period = crossing + 1 + rows
        self._handshake(rows, self._swap(crossing))

    def _swap(self, cycles: int) -> Signal:
        """High `cycles` after the first column of a tile was taken."""
        while len(self._swaps) <= cycles:
            self._swaps.append(delayed(self, self._swaps[-1], reset=True))
        return self._swaps[cycles]

    def _grid(self, rows: int, columns: int) -> list[list[Element]]:
        """The lane of each processing element of Fig. 3, through which b moves to the right.

        A shifts in from the bottom, so that its first vector ends in the top row.
        """
        terms: list[list[Element]] = [[] for _ in range(rows)]
        below = list(self.a)
        for k in reversed(range(rows)):
            b = [delayed(self, part, k) for part in self.b[k]]
            for i in range(columns):
                weight = _Buffered(below[i], self._load, self._swap(k + i))
                self.submodules += weight
                below[i], b = weight.next, [delayed(self, part) for part in b]
                terms[k].append(self.lanes.dot([weight.current], [b]))
        return terms

    def _column(self, terms: list[Signal], i: int, part: int, sb: Signal | None) -> Signal:
        """The result of column i, a cycle early."""
        alignment = len(self.a) - 1 - i
        if sb is None:
            return delayed(self, self._descend(delayed(self, terms[0]), terms[1:]), alignment)
        # Only the low bits of Sa enter at the top, so that the sums need not be as wide as it is.
        sa, split = self.sa[i][part], len(terms[0]) - 1
        low = self._held(wire(self, sa[:split]), i + self.lanes.latency)
        high = self._held(wire(self, sa[split:]), self.latency - 2)
        total = delayed(self, self._descend(low, terms), alignment)
        top = Sums(self, self.arithmetic, len(high)).add([high, wire(self, sb[split:])])
        return Sums(self, self.arithmetic).add([total, wire(self, Cat(sb[:split], top))])

    def _descend(self, total: Signal, terms: list[Signal]) -> Signal:
        """`total` gains one of `terms` in each cycle, and is only as wide as it can grow."""
        for count, term in enumerate(terms, 2):
            bits = min(self.arithmetic.accumulator_bits, len(term) + ceil_log2(count))
            sums = Sums(self, self.arithmetic, bits)
            total = delayed(self, sums.result(sums.add([total, term]), 0))
        return total

    def _held(self, bits: Signal, swap: int) -> Signal:
        """`bits` as they were with a tile's last vector, from `swap` + 1 cycles into that tile."""
        last = wire(self, self._load & (self._loaded == len(self.b) - 1))
        self.submodules += (buffered := _Buffered([bits], last, self._swap(swap)))
        return buffered.current[0]

    def _handshake(self, rows: int, crossed: Signal) -> None:
        """A waiting tile holds the `next` registers until the swap has `crossed` the array."""
        loaded, waiting, running = self._loaded, Signal(), Signal()
        self.comb += [
            self.a_ready.eq(loaded != rows),
            self.b_ready.eq(running | waiting),
            self._swaps[0].eq(self._run & ~running),
        ]
        self.sync += [
            If(self._load, loaded.eq(loaded + 1), waiting.eq(loaded == rows - 1)),
            If(self._swaps[0], waiting.eq(0)),
            If(crossed, loaded.eq(0)),
            If(self._run, running.eq(~self.b_last)),
        ]

    def ports(self) -> dict[str, Any]:
        names = ["a", "a_valid", "a_ready", "b", "b_valid", "b_ready", "b_last"]
        names += ["sa", "sb"] * self.arithmetic.squares + ["c", "c_valid", "c_last"]
        return {name: getattr(self, name) for name in names}
