"""Mode RESIDUAL: a tile's results go through the rescalers twice more, to meet another tensor."""

from typing import Any

from litex.gen import LiteXModule
from migen import Cat, If, Mux, Signal

from fairsquare.gateware.arith.pipeline import delayed, wire
from fairsquare.gateware.engines.tensor.loader import Loader
from fairsquare.gateware.engines.tensor.weights import Part
from fairsquare.gateware.formats.tensor import JOIN, TensorLayout


class Passes(LiteXModule):
    """The second and the third pass of each turn that `begins` one, and what they are set to.

        second, third   out   the cycles at which they enter the output stage
        join            out   the fields of `JOIN`, by name
        multiplier, right   out   the scale of the pass that entered a cycle before

    The engine spaces the sums so that no two passes meet.
    """

    def __init__(self, layout: TensorLayout, begins: Signal, loader: Loader) -> None:
        landing, record = loader.b_landing, Signal(8 * JOIN.itemsize, reset_less=True)
        wanted = (landing.part == int(Part.PREAMBLE)) & (landing.column < JOIN.itemsize)
        self.sync += If(landing.valid & wanted, record.eq(Cat(record[8:], loader.word[:8])))
        self.join = join = {
            name: wire(self, record[8 * at :][: 8 * kind.itemsize], (8 * kind.itemsize, True))
            for name, (kind, at, *_) in (JOIN.fields or {}).items()
        }

        self.second = delayed(self, begins, layout.pass_spacing, reset=True)
        self._before_third = delayed(self, self.second, layout.pass_spacing - 1, reset=True)
        self.third = delayed(self, self._before_third, reset=True)
        self.multiplier, self.right = (
            delayed(self, wire(self, Mux(self.third, join[f"{name}1"], join[f"{name}0"]), bits))
            for name, bits in (("multiplier", 31), ("right", 5))
        )
        self._takes_residual = wire(self, self._before_third ^ join["residual_first"][0])
        zero_points = join["residual_zero_point"], join["zero_point"]
        self._zero_point = wire(self, Mux(self._takes_residual, *zero_points), (8, True))

    def operand(self, result: Any, residual: Any) -> Signal:
        """What the pass adds, shifted into place, from the two int8 values of a cycle before."""
        chosen = wire(self, Mux(self._takes_residual, residual, result), (8, True))
        centred = delayed(self, wire(self, chosen - self._zero_point, (9, True)))
        return wire(self, wire(self, Mux(self.third, centred, centred << 1), (13, True)) << 19, 32)
