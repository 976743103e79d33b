"""Turns the windows of an image into reads, and says where in the A scratchpad each one goes."""

from typing import Any

from litex.gen import LiteXModule
from migen import Cat, If, Mux, Signal

from fairsquare.gateware.arith.pipeline import wire
from fairsquare.gateware.dma.flow import Flow, Loop, Skid, Stage
from fairsquare.gateware.dma.ports import address_bits
from fairsquare.gateware.engines.tensor.settings import Settings
from fairsquare.gateware.formats.tensor import Mode, TensorLayout
from fairsquare.gateware.sizes import ceil_div, ceil_log2


class Windows(LiteXModule):
    """`source` has an item for each run of each row of each `step`, after one for the row's `sa`.

    `end` marks the last run of a step, and `restart` that of a block. With a residual, a row has
    an `sa` item for each column `tile` of the step, the `upper` one first.

    In: `step`. Out: `source`.
    """

    def __init__(self, layout: TensorLayout, settings: Settings, step: Flow) -> None:
        fields, idle, bits = settings.fields, settings.idle, address_bits(layout.config)
        self.source = run = Flow(
            # Two more bits than a row needs, so that an overrun is seen.
            position=ceil_log2(layout.long_chunks * layout.chunk_bytes) + 2,
            row=len(step.last_row),
            tile=16 - ceil_log2(layout.config.shape[2]),
            **dict.fromkeys(("sa", "upper", "end", "restart"), 1),
            **dict.fromkeys(("row_x", "row_y", "window_x", "window_y"), bits),
        )
        self.across = across = Loop(fields.window_columns, idle)
        self.down = down = Loop(fields.window_rows, idle)

        self._settings, self._step = settings, step
        sa_sent, moved, row_done = Signal(), Signal(), Signal()
        self.comb += [
            run.valid.eq(step.valid),
            run.sa.eq((settings.read_sa | settings.residual) & step.last_slice & ~sa_sent),
            run.end.eq(~run.sa & across.last & down.last & (run.row == step.last_row)),
            run.restart.eq(run.end & step.last_slice & step.last_panel),
            step.ready.eq(run.ready & run.end),
            moved.eq(run.fire & ~run.sa),
            across.step.eq(moved),
            down.step.eq(moved & across.last),
            row_done.eq(down.step & down.last),
        ]
        self.sync += [
            If(run.fire, sa_sent.eq(~row_done & ~run.upper)),
            If(idle | step.fire, run.row.eq(settings.first_row)).Elif(
                row_done, run.row.eq(run.row + 1)
            ),
            If(idle | row_done, run.position.eq(0), run.window_y.eq(0)).Else(
                If(moved, run.position.eq(run.position + fields.run_pitch)),
                If(down.step, run.window_y.eq(run.window_y + fields.window_y_step[:])),
            ),
        ]
        self._walk_window_x(moved)
        if layout.last_mode == Mode.RESIDUAL:
            self._walk_tiles()
        self._walk_rows(wire(self, idle | run.fire & run.restart), row_done)

    def _walk_window_x(self, moved: Any) -> None:
        fields, step, x = self._settings.fields, self._step, self.source.window_x
        slice_x, next_slice_x = Signal(len(x), reset_less=True), Signal(len(x))
        self.comb += next_slice_x.eq(slice_x + fields.slice_step)
        settings = self._settings
        onward = ~step.last_slice | settings.diagonal & step.last_panel
        self.sync += (
            If(settings.idle | step.fire & step.last_slice & settings.sliced, Cat(x, slice_x).eq(0))
            .Elif(step.fire & onward, x.eq(next_slice_x), slice_x.eq(next_slice_x))
            .Elif(self.down.step, x.eq(slice_x))
            .Elif(moved, x.eq(x + fields.window_x_step))
        )

    def _walk_tiles(self) -> None:
        settings, run = self._settings, self.source
        first, upper_sent = Signal(len(run.tile), reset_less=True), Signal()
        self.comb += [
            run.upper.eq(run.sa & settings.residual & self._step.last_tile[0] & ~upper_sent),
            run.tile.eq(first | run.upper),
        ]
        self.sync += [
            If(run.fire, upper_sent.eq(run.upper)),
            If(settings.idle | ~settings.residual, first.eq(0)).Elif(
                run.fire & run.restart, first.eq(first + settings.fields.block[:2])
            ),
        ]

    def _walk_rows(self, restart: Any, row_done: Any) -> None:
        """Each slice goes over the rows of its panel again, so the panel's first one is kept."""
        fields, step = self._settings.fields, self._step
        x, y = self.source.row_x, self.source.row_y
        left, wraps = Signal(16, reset_less=True), Signal(reset_less=True)
        state = Cat(x, y, left, wraps)
        kept = Signal(len(state), reset_less=True)
        new_line = [
            x.eq(fields.x_start),
            left.eq(fields.line_rows),
            wraps.eq(fields.line_rows == 1),
        ]
        again = step.fire & ~step.last_slice
        fresh = wire(self, self.source.row == self._settings.first_row)
        self.sync += [
            If(restart, new_line, y.eq(fields.y_start))
            .Elif(again, If(~fresh, state.eq(kept)))
            .Elif(row_done & wraps, new_line, y.eq(y + fields.y_step))
            .Elif(row_done, x.eq(x + fields.x_step), left.eq(left - 1), wraps.eq(left == 2)),
            If(fresh, kept.eq(state)),
        ]


class Gather(LiteXModule):
    """`source` asks for a `word` of memory for each word of the scratchpad that a run touches.

    Of that word, the bytes from `begin` are in the image, up to `stop` unless `to_end`; the others
    are padding. Turned by `shift` bytes, they go to word `line` of `row`, from byte `low` up. If
    the word `follows` another of its run, the bytes that wrapped around in that one come first.
    `sa` marks a row's Sa, or its residual for the tile in `line`, and `end` the last request of a
    `step`.

    In: `step`. Out: `source`, and `overrun` if a run passes the end of its row.
    """

    def __init__(self, layout: TensorLayout, settings: Settings, step: Flow) -> None:
        self.overrun = Signal()

        self._layout, self._settings = layout, settings
        self._low = ceil_log2(layout.config.word_bytes)
        line_bytes = layout.a_chunks * layout.chunk_bytes
        self._line_bits = ceil_log2(line_bytes // layout.config.word_bytes)
        self.windows = Windows(layout, settings, step)
        words = self._clip(self._split(self._plan(self.windows.source)))
        self.skid = Skid(self._request(words))
        self.source = self.skid.source

    def _through(self, sink: Flow, **computed: tuple[int, Any]) -> Flow:
        stage = Stage(sink, **computed)
        self.submodules += stage
        return stage.source

    def _plan(self, s: Flow) -> Flow:
        """Where each run starts, and how its words lie against those of the scratchpad."""
        config, fields, low = self._layout.config, self._settings.fields, self._low
        bits, short = len(s.row_x), len(s.position) - 1
        span = Signal(max(short, low + 1), reset_less=True)
        self.sync += span.eq(fields.run - 1)
        sa_words = ceil_div(config.arithmetic.sum_bytes, config.word_bytes)

        s = self._through(
            s,
            x=(bits, Mux(s.sa, s.tile << ceil_log2(self._layout.tile_bytes), s.row_x + s.window_x)),
            y=(bits, s.row_y + s.window_y),
            position=(len(s.position), s.position | s.upper << low),
        )
        self.places = Skid(s)
        s = self.places.source
        s = self._through(
            s,
            base=(bits, Mux(s.sa, self._sa_address(s), s.y + fields.a_address)),
            inside=(1, s.y < fields.y_limit),
            reach=(len(span), s.position[:low] + span),
        )
        offset = wire(self, s.base[:low] + s.x[:low], low)
        s = self._through(s, offset=(low, offset), extent=(low + 1, offset + span[:low]))
        # The first word of memory only primes the next if all that it gives wraps around.
        wraps, several = s.position[:low] < s.offset, s.extent[low] | (span[low:] != 0)
        return self._through(
            s,
            shift=(low, s.offset - s.position[:low]),
            primes=(1, wraps & several & ~s.sa),
            flushes=(1, (s.reach[:low] < s.extent[:low]) & ~s.sa),
            lines=(len(span) - low, Mux(s.sa, sa_words - 1, s.reach[low:])),
        )

    def _sa_address(self, run: Flow) -> Signal:
        """That of the next row. Memory holds Sa in panels of M rows, each of whole words."""
        layout, fields = self._layout, self._settings.fields
        m, size = layout.config.shape[0], layout.config.arithmetic.sum_bytes
        address, row = Signal.like(fields.sa_address), Signal(max=max(m, 2))
        aligned = ceil_log2(min(size, layout.config.word_bytes, layout.tile_bytes))
        gap = Mux(row == m - 1, layout.sa_bytes - (m - 1) * size >> aligned, size >> aligned)
        gap = Mux(self._settings.residual, fields.c_pitch[aligned:], gap)
        self.sync += If(
            self._settings.idle | run.fire & run.restart,
            address[aligned:].eq(fields.sa_address[aligned:]),
            row.eq(0),
        ).Elif(
            run.fire & run.sa & ~run.upper,
            address[aligned:].eq(address[aligned:] + gap),
            row.eq(Mux(row == m - 1, 0, row + 1)),
        )
        return address

    def _split(self, run: Flow) -> Flow:
        """An item for each word of a run, whose number is `index`."""
        low, count = self._low, len(run.lines)
        word = Flow(**run.widths, index=count + 1, line=len(run.position) - low, follows=1, final=1)
        self.comb += run.ready.eq(~word.valid | word.ready & word.final)
        self.sync += [
            If(run.ready, word.valid.eq(run.valid)),
            If(
                run.fire,
                word.load(
                    run,
                    index=0,
                    line=run.position[low:],
                    follows=0,
                    final=(run.lines == 0) & ~run.primes,
                ),
            ).Elif(
                word.fire,
                word.index.eq(word.index + 1),
                word.follows.eq(1),
                word.primes.eq(0),
                word.final.eq(word.lines == Mux(word.primes, 0, 1)),
                If(
                    ~word.primes,
                    word.lines.eq(word.lines - 1),
                    word.line.eq(word.line + 1),
                    word.position.eq(0),
                ),
            ),
        ]
        return word

    def _clip(self, s: Flow) -> Flow:
        """Which bytes of each word are in the image, from `x` of its last byte."""
        settings, low, bits, lines = self._settings, self._low, len(s.x), self._line_bits
        beyond = (s.line[lines + 1 :] != 0) | s.line[lines] & ~settings.long
        self.sync += self.overrun.eq(s.valid & ~s.sa & beyond)
        s = self._through(
            s,
            x=(bits, s.x + Cat(~s.offset, s.index)),
            # The last word of a run may need only what is left over from the one before.
            inside=(1, s.inside & ~(s.final & s.follows & s.flushes)),
            end=(1, s.end & s.final),
        )
        return self._through(
            s,
            address=(bits, s.base + s.x),
            over=(bits, s.x - settings.fields.x_limit),
            begin=(low, Mux((s.x[low:] == 0) & ~s.sa, ~s.x[:low], 0)),
            inside=(1, s.inside & ~s.x[-1]),
        )

    def _request(self, s: Flow) -> Flow:
        layout, low, bits = self._layout, self._low, len(s.x)
        to_end = wire(self, s.sa | s.inside & s.over[-1])
        partly = wire(self, s.inside & (s.over[low:] == 0) & (s.over[:low] != (1 << low) - 1))
        sa_lines = ceil_log2(ceil_div(layout.config.arithmetic.sum_bytes, layout.config.word_bytes))
        marks = dict.fromkeys(("to_end", "follows", "sa"), 1)
        request = Flow(
            word=bits - low,
            end=1,
            **dict.fromkeys(("shift", "low", "begin", "stop"), low),
            line=max(self._line_bits + 1, sa_lines),
            row=len(s.row),
            **marks,
        )
        self.comb += [
            request.valid.eq(s.valid),
            s.ready.eq(request.ready),
            *request.load(
                s,
                # Padding is read too, and ignored: that keeps the order, and word 0 exists.
                word=Mux(to_end | partly, s.address[low:], 0),
                low=s.position[:low],
                stop=Mux(partly, ~s.over[:low], 0),
                to_end=to_end,
            ),
        ]
        return request
