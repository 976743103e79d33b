"""What a tensor command asks for, decoded once for all the units."""

from typing import Any

from litex.gen import LiteXModule
from migen import Signal

from fairsquare.gateware.engines.base import Fields
from fairsquare.gateware.formats.tensor import Flag, Mode, TensorLayout


class Settings(LiteXModule):
    """The command's `fields`, and a register for each choice in them. `idle` is an input.

    A choice that the build lacks is a constant 0, so that synthesis removes what serves it.
    """

    def __init__(self, layout: TensorLayout, fields: Fields) -> None:
        config, squares = layout.config, layout.config.arithmetic.squares
        self.fields = fields
        self.idle = Signal(reset=1)

        def flag(which: Flag, possible: bool = True) -> Signal:
            wanted = fields.flags[which.bit_length() - 1]
            return self._choice(wanted, possible and which in layout.flags)

        def mode(which: Mode) -> Signal:
            return self._choice(fields.mode[:3] == int(which), which <= layout.last_mode)

        self.fly_a, self.fly_b = flag(Flag.SA, squares), flag(Flag.SB, squares)
        self.table, self.diagonal = flag(Flag.TABLE), flag(Flag.DIAGONAL)
        self.long, self.deep = flag(Flag.LONG), flag(Flag.DEEP)
        self.shared = flag(Flag.SHARED)
        self.read_sa = self._choice((fields.flags & (Flag.SA | Flag.ADD_SA)) != Flag.SA, squares)
        self.first_row = flag(Flag.SB, squares and not layout.spare_row)
        """1 if row 0 of each panel is left empty, for the lanes to sum Sb in."""
        self.rescaled = self._choice(fields.mode[:3] != int(Mode.SUMS), config.output_stage)
        self.adding, self.maximum = mode(Mode.ADD), mode(Mode.MAX)
        self.residual = mode(Mode.RESIDUAL)
        self.wide_add = self._choice(
            (fields.mode[:2] == int(Mode.ADD)) & fields.block[2],
            config.output_stage and layout.add_tiles > 1,
        )
        self.sliced = self._choice(fields.slices != 1, True)

    def _choice(self, condition: Any, possible: bool) -> Signal:
        choice = Signal(reset_less=True)
        if possible:
            self.sync += choice.eq(condition)
        else:
            self.comb += choice.eq(0)
        return choice
