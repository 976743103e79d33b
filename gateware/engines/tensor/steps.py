"""The outer loops of a tensor command."""

from typing import Any

from litex.gen import LiteXModule
from migen import FSM, If, Mux, NextState, NextValue, Signal

from fairsquare.gateware.arith.pipeline import delayed, wire
from fairsquare.gateware.dma.flow import Flow, Loop
from fairsquare.gateware.engines.tensor.settings import Settings
from fairsquare.gateware.formats.tensor import MAX_BLOCK, Flag, TensorLayout
from fairsquare.gateware.sizes import ceil_log2


class Steps(LiteXModule):
    """After `start`, `source` has an item for each load of the A scratchpad: block, panel, slice.

    `last_tile` and `last_row` are the highest indices in the block and in the panel. A block of
    more than `held_tiles` becomes two, and `upper` marks the second. `loads` marks the steps that
    need B to be loaded: the first panel's, or with several slices all.

    In: `start`. Out: `source`.
    """

    def __init__(self, layout: TensorLayout, settings: Settings, start: Any) -> None:
        flags = ("first_slice", "last_slice", "last_panel", "last_block", "upper", "loads")
        most = MAX_BLOCK if Flag.SHARED in layout.flags else layout.held_tiles
        self.source = step = Flow(
            last_tile=ceil_log2(most),
            last_row=ceil_log2(layout.config.shape[0]),
            **dict.fromkeys(flags, 1),
        )

        self._layout, self._settings = layout, settings
        # Both are one less than what is left, so that their sign bits mark the end.
        self._columns, self._rows = Signal(17, reset_less=True), Signal(17, reset_less=True)
        self._tiles = Signal(max=most + 1, reset_less=True)
        self._block = settings.fields.block[: MAX_BLOCK.bit_length()]
        halved = self._block > layout.held_tiles if layout.held_tiles < MAX_BLOCK else 0
        self._halved = delayed(self, wire(self, halved & ~settings.shared, 1))
        self.comb += [
            step.last_block.eq(self._columns[-1]),
            step.last_panel.eq(self._rows[-1]),
            step.last_tile.eq(self._tiles - 1),
        ]
        self.fsm = FSM()
        self.fsm.act(
            "IDLE",
            NextValue(self._columns, settings.fields.columns - 1),
            NextValue(self._tiles, 0),
            NextValue(step.upper, 0),
            If(start, NextState("BLOCK")),
        )
        self._blocks()
        self._panels()
        self._slices()

    def _blocks(self) -> None:
        """Counts the tiles of a block, one a cycle."""
        step, block, held = self.source, self._block, self._layout.held_tiles
        columns, tiles, p = self._columns, self._tiles, self._layout.config.shape[2]
        shared = self._settings.shared
        lower, upper = (
            delayed(self, wire(self, size, len(tiles)))
            for size in (Mux(shared, 1, Mux(self._halved, held, block)), block - held)
        )
        self.fsm.act(
            "BLOCK",
            NextValue(self._rows, self._settings.fields.rows - 1),
            NextValue(step.loads, 1),
            If(
                columns[-1] | (tiles == Mux(step.upper, upper, lower)),
                NextState("PANEL"),
                If(self._settings.adding | shared, NextValue(tiles, block)),
            ).Else(NextValue(tiles, tiles + 1), NextValue(columns, columns - p)),
        )

    def _panels(self) -> None:
        rows, first_row, m = self._rows, self._settings.first_row, self._layout.config.shape[0]
        height = wire(self, m - first_row, m.bit_length())
        few = (rows[len(height) :] == 0) & (rows[: len(height)] < height)
        self.fsm.act(
            "PANEL",
            NextValue(rows, rows - height),
            NextValue(self.source.last_row, Mux(few, rows + first_row, m - 1)),
            NextState("SLICES"),
        )

    def _slices(self) -> None:
        step = self.source
        self.slices = Loop(self._settings.fields.slices, self.fsm.ongoing("IDLE"))
        self.comb += [
            self.slices.step.eq(step.fire),
            step.first_slice.eq(self.slices.first),
            step.last_slice.eq(self.slices.last),
        ]
        self.fsm.act(
            "SLICES",
            step.valid.eq(1),
            If(
                step.ready & step.last_slice,
                NextValue(step.loads, self._settings.sliced),
                If(~step.last_panel, NextState("PANEL"))
                .Elif(step.last_block, NextState("IDLE"))
                .Else(
                    NextValue(self._tiles, 0),
                    NextValue(step.upper, self._halved & ~step.upper),
                    NextState("BLOCK"),
                ),
            ),
        )
