"""The tensor engine: loads, computes and stores at once, looping over tiles by itself."""

from migen import Cat, If, Mux, Signal

from fairsquare.gateware.arith.spec import Arithmetic
from fairsquare.gateware.config import Config
from fairsquare.gateware.dma.flow import Flow, Queue
from fairsquare.gateware.engines.base import Engine
from fairsquare.gateware.engines.tensor.datapath import Datapath
from fairsquare.gateware.engines.tensor.feeder import Feeder
from fairsquare.gateware.engines.tensor.gather import Gather
from fairsquare.gateware.engines.tensor.loader import Loader
from fairsquare.gateware.engines.tensor.settings import Settings
from fairsquare.gateware.engines.tensor.steps import Steps
from fairsquare.gateware.engines.tensor.store import Results, Store
from fairsquare.gateware.engines.tensor.weights import WeightWalker
from fairsquare.gateware.formats.registers import ErrorCode
from fairsquare.gateware.formats.tensor import (
    ADD_SPACING,
    MAX_BLOCK,
    RESIDUAL_TILES,
    TENSOR,
    Mode,
    TensorLayout,
)
from fairsquare.gateware.sizes import ceil_div, ceil_log2


class TensorEngine(Engine):
    """Runs `gateware.formats.tensor.TENSOR`.

    Steps ┬→ Gather ───────┬→ Loader → Datapath → Results → Store
          ├→ WeightWalker ─┘              ↑
          └→ Feeder ──────────────────────┘
    """

    format = TENSOR

    def __init__(self, config: Config, arithmetic: Arithmetic, command: Signal) -> None:
        super().__init__(config, command)
        layout = TensorLayout(config)
        self.settings = settings = Settings(layout, self.fields)
        self._refuse_limits(layout)

        self.steps = Steps(layout, settings, self.start)
        step = self.steps.source
        self.to_gather = Queue(step, step.fields, step.fire)
        self.to_load = Queue(step, step.fields, step.fire & step.loads)
        self.to_feed = Queue(step, step.fields, step.fire)
        self.comb += step.ready.eq(self.to_gather.room & self.to_load.room & self.to_feed.room)
        self.gather = Gather(layout, settings, self.to_gather.source)
        self.walker = WeightWalker(layout, settings, self.to_load.source)
        self.loader = Loader(layout, settings, self.read, self.gather.source, self.walker.source)

        self.feeder = Feeder(layout, settings, self.to_feed.source)
        item = self.feeder.source
        self.datapath = Datapath(layout, arithmetic, settings, self.loader, item)
        self.results = Results(layout, settings, self.datapath)
        marks = ["last_row", "last_tile", "last_panel", "last_block"]
        self.tiles = Queue(item, marks, self.results.reserve)
        self.store = Store(layout, settings, self.tiles.source, self.results.source, self.write)
        self._issue(layout, item)
        self._count_stalls(item)

        idle = settings.idle
        self.sync += If(self.start, idle.eq(0)).Elif(self.store.done, idle.eq(1))
        self.comb += [
            self.busy.eq(~idle),
            self.overrun.eq(self.gather.overrun | self.feeder.overrun | self.datapath.overrun),
        ]

    def _issue(self, layout: TensorLayout, item: Flow) -> None:
        """Nothing after this point can stall, so a sum ends only when its results have room."""
        settings, loader = self.settings, self.loader
        # A one for each cycle after the end of a sum in which the next must not end.
        usual, add, wide_add = (
            (1 << max(layout.drain_cycles, least) - 1) - 1
            for least in (1, ADD_SPACING, ceil_div(ADD_SPACING, 2))
        )
        gaps = range(1, 3 * layout.pass_spacing if layout.last_mode == Mode.RESIDUAL else 0)
        passes = sum((layout.tile_cycles(Mode.RESIDUAL, gap) > gap) << gap - 1 for gap in gaps)
        wait = Mux(settings.wide_add, wide_add, Mux(settings.adding, add, usual))
        wait = Mux(settings.residual, passes, wait)
        draining, room = Signal((add | passes).bit_length()), Signal()
        self.sync += draining.eq(Mux(item.fire & item.last, wait, draining[1:]))
        self.comb += [
            room.eq(~draining[0] & self.results.room & self.tiles.room),
            item.ready.eq(loader.a_slots.full & loader.b_slots.full & (~item.last | room)),
            self.results.reserve.eq(item.fire & item.last & item.closes),
        ]

    def _count_stalls(self, item: Flow) -> None:
        a, b, ending = self.loader.a_slots, self.loader.b_slots, Signal()
        self.sync += If(self.start, ending.eq(0)).Elif(
            a.used & item.closes & item.last_panel & item.last_block, ending.eq(1)
        )
        starved = self.busy & ~ending & ~item.fire
        self.comb += [
            self.stall_input.eq(starved & ~a.full),
            self.stall_weights.eq(starved & a.full & ~b.full),
            self.stall_output.eq(self.busy & ending | starved & a.full & b.full),
        ]

    def _refuse_limits(self, layout: TensorLayout) -> None:
        config, f, chunks = layout.config, self.fields, layout.long_chunks
        p, halves = config.shape[2], range(1, layout.add_tiles + 1)
        addable = [(f.block == 2 * tiles) & (f.columns <= tiles * p) for tiles in halves]
        s = self.settings
        for condition in (
            (f.flags & (0xFF ^ int(layout.flags))) != 0,
            f.mode > int(layout.last_mode),
            f.block > MAX_BLOCK,
            (f.slices != 1) & (f.block != 1),
            s.maximum & s.sliced & s.read_sa,
            s.residual & (s.read_sa | s.table | s.shared | (f.block > RESIDUAL_TILES)),
            s.shared & s.adding,
            s.diagonal & ~s.shared & (f.block > layout.held_tiles),
            (f.mode == Mode.ADD) & ~(addable[0] | addable[-1]),
            *(count > chunks for count in (f.steps, f.taps, f.tap_pitch, f.tile_pitch)),
            *(size > chunks * layout.chunk_bytes for size in (f.run, f.run_pitch)),
        ):
            self.refuse(ErrorCode.LIMIT, condition)
        word, tile = ceil_log2(config.word_bytes), ceil_log2(layout.tile_bytes)
        crooked = Cat(f.sa_address[:tile], f.c_pitch[:tile]) != 0 if tile else 0
        self.refuse(ErrorCode.ALIGNMENT, Mux(s.residual, crooked, f.sa_address[:word] != 0))
