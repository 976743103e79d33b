"""Winograd's inner product: the rival way to halve the multipliers."""

from collections.abc import Sequence

from fairsquare.gateware.arith.dot import Element, Lanes
from fairsquare.gateware.arith.products import Product
from fairsquare.gateware.arith.spec import Arithmetic
from fairsquare.gateware.blocks.accumulator import Accumulator
from fairsquare.gateware.blocks.tensor_core import Corrections, TensorCore
from fairsquare.gateware.errors import InputError


def _pairs(lanes: Lanes, a: Sequence[Element], b: Sequence[Element]) -> Element:
    """Σ (a[2k] + b[2k+1]) · (a[2k+1] + b[2k]). No encoder can be shared, as each has both."""
    arithmetic = lanes.arithmetic
    if arithmetic.squares or arithmetic.dropped or arithmetic.lane != "real" or len(a) % 2:
        raise InputError(
            "Winograd's product needs exact multipliers and an even count of real lanes"
        )
    return lanes.add_up(
        [
            Product((1,), ((1, a[k][0]), (1, b[k + 1][0])), ((1, a[k + 1][0]), (1, b[k][0])))
            for k in range(0, len(a), 2)
        ]
    )


class WinogradCore(TensorCore):
    """A `TensorCore`, with its ports and timing, that has one multiplier for two lanes.

    Its corrections are Sa = −Σ a[2k]·a[2k+1] and Sb = −Σ b[2k]·b[2k+1], and there is no halving.
    """

    def __init__(
        self,
        arithmetic: Arithmetic,
        shape: tuple[int, int, int],
        *,
        corrections: Corrections = "init",
    ) -> None:
        super().__init__(arithmetic, shape, corrections=corrections, bias=True)

    def _products(self, a: Sequence[Element], b: Sequence[Element]) -> Element:
        return _pairs(self.lanes, a, b)


class WinogradAccumulator(Accumulator):
    """An `Accumulator` with one multiplier for two lanes. `init` is a `WinogradCore`'s Sa + Sb."""

    @property
    def _corrected(self) -> bool:
        return True

    def _products(self) -> Element:
        return _pairs(self.lanes, self.a, self.b)
