"""The tensor core's command, and the layout of its operands in memory.

The command multiplies `rows` rows of A by B:

    for each block of `block` column tiles:        B of the block is loaded once
        for each panel of M rows:                  A of the panel is gathered once
            for each slice:                        more than one only with `block` 1
                for each column tile t of the block:
                    for tap in range(taps), step in range(steps):
                        chunk = t * tile_pitch + tap * tap_pitch + step
                        accumulate chunk `chunk` of the panel times the next chunk of B

A chunk of A is N elements, padded to a power of two. A row of a panel holds `depth` elements,
padding included, and a block of B twice as many chunks as such a row. With the flag LONG a row
holds twice as much, and the DMA works one panel ahead rather than three. With DEEP a block holds
twice as much, and the core waits while each one is loaded.

Row r of a panel is gathered from an image whose coordinates x and y are both byte offsets from
`a_address`:

    for i in range(window_rows), j in range(window_columns):
        y = y_start + r // line_rows * y_step + i * window_y_step
        x = x_start + r % line_rows * x_step + j * window_x_step + slice * slice_step
        copy `run` bytes from a_address + y + x to byte (i * window_columns + j) * run_pitch

Bytes with y outside [0, y_limit) or x outside [0, x_limit) are not read but take the value `pad`.
Scratchpad bytes that no run writes hold any value, which zeros in B cancel when Sa is computed
on the fly. A plain matrix is an image with one window on each line. Coordinates may lie up to the
size of the memory, or 64 KiB if that is more, outside the image; further out they wrap around.

B is a list of column tiles, each a list of slices, each a header and then `taps * steps` chunks.
A chunk is N×P elements, row by row, in `b_chunk_bytes`. The header is P values of Sb in
`sb_bytes`, and in every mode but SUMS, P scales in `scale_bytes`. Sa is M values in `sa_bytes` for
each panel. Each of these sizes is that of its contents, rounded up to whole DMA words. A sum takes
the header of the slice in which it ends, so that Sb covers all its slices. Multipliers read no Sa.

With the flag DIAGONAL, which is for depthwise layers, a chunk of B is stored like one of A. Its
element n stands in row n and column (step * N + n) % P, and all else is zero. The chunks of a slice
lie end to end, rounded up to whole DMA words. The build needs the output stage, an N that is a
power of two and divides P, and a DMA word that holds such a chunk. `block` is then at most the
build's `held_tiles`, and if there is one slice, each block's x lies `slice_step` past the last's.

With the flag SHARED, which the same builds have, a block is one column tile that runs `block`
times, up to 8, each `tile_pitch` further along the panel. A row can so hold several neighbouring
windows, whose overlap is gathered once. Each time stores its results `shared_pitch` bytes further.

A scale is 8 bytes: an int32 `multiplier` (not negative), the shifts `left` and `right` (0 to 31),
and two zeros. With gemmlowp's functions, a sum c is stored by `mode` as:

    rescale(c) = RoundingDivideByPOT(SaturatingRoundingDoublingHighMul(c, multiplier), right)
    finish(v)  = clamp(v + zero_point, minimum, maximum), as one operand element

    SUMS        c itself, sign-extended
    REQUANTIZE  finish(rescale(c << left))
    ADD         finish(rescale((c1 << left1) + rescale(c0 << left0))), with c0 from the first half
                of the block's tiles and c1 from the second; `block` is 2, or up to twice the
                build's `add_tiles`, and `columns` counts the stored ones, at most P * block / 2
    MAX         the largest finish(rescale(c << left)); each tap of each slice is a sum of its own,
                and with several slices Sa cannot come from memory
    RESIDUAL    finish(rescale1((u << 19) + rescale0(v << 20))), which is REQUANTIZE and then the
                ADD of a tensor that lies at `sa_address` as the result does at `c_address`

For RESIDUAL, 16 bytes come before B's first tile, rounded up to whole DMA words: the int32
multipliers of rescale0 and rescale1, their two right shifts, the zero point, minimum and maximum
with which the sum is first requantised, the other tensor's zero point, 1 if v is that tensor's
element and u the requantised sum or 0 for the reverse, and a zero. Both u and v are less their
zero points. `block` is at most 2, Sa cannot come from memory, and `sa_address` and `c_pitch` are
multiples of P elements. The build needs a P that is a power of two, and a DMA word that holds them
and has at least 128 bits.

With the flag TABLE, 256 bytes come before B's first tile, and a result r of REQUANTIZE, ADD or MAX
is stored as byte r + 128 of them. ADD and RESIDUAL cannot be SHARED. The flags from TABLE up,
RESIDUAL, and an ADD of four tiles need version 3.
"""

from dataclasses import dataclass
from enum import IntEnum, IntFlag

import numpy as np

from fairsquare.gateware.config import Config
from fairsquare.gateware.formats.command import Field, Format, Kind, Opcode
from fairsquare.gateware.sizes import ceil_div, ceil_pow2, round_up

MAX_BLOCK = 8
SCALE_BYTES = 8
TABLE_BYTES = 256
ADD_SPACING = 8
"""Cycles from a sum c0 of an ADD to its c1, so that the first is rescaled in time."""
REQUANTIZE_CYCLES = 11
"""From a sum's entering the output stage until its int8 result can enter again."""
RESIDUAL_WORD_BYTES = 16
RESIDUAL_TILES = 2
JOIN = np.dtype(
    [
        *((name, "<i4") for name in ("multiplier0", "multiplier1")),
        *((name, "i1") for name in ("right0", "right1", "zero_point", "minimum", "maximum")),
        *((name, "i1") for name in ("residual_zero_point", "residual_first", "unused")),
    ]
)
"""What comes before B in `Mode.RESIDUAL`."""


class Flag(IntFlag):
    """SA and SB compute corrections on the fly. Sb adds to the header's, which holds any bias."""

    SA = 1
    SB = 2
    """It takes one of the core's M rows, so Sb from the host is quicker."""
    ADD_SA = 4
    """With SA, read Sa from memory as well and add it: it then holds only a zero-point term."""
    TABLE = 8
    DIAGONAL = 16
    LONG = 32
    DEEP = 64
    SHARED = 128


class Mode(IntEnum):
    """What the output stage stores."""

    SUMS = 0
    REQUANTIZE = 1
    ADD = 2
    MAX = 3
    RESIDUAL = 4


TENSOR = Format(
    Opcode.TENSOR,
    "A matrix product, or a convolution whose windows the DMA gathers.",
    (
        Field(
            "flags",
            8,
            Kind.VALUE,
            "bit 0: Sa on the fly; bit 1: Sb likewise; bit 2: also read Sa; "
            "bit 3: TABLE; bit 4: DIAGONAL; bit 5: LONG; bit 6: DEEP; bit 7: SHARED",
            0,
        ),
        Field("mode", 8, Kind.VALUE, "0 SUMS, 1 REQUANTIZE, 2 ADD, 3 MAX, 4 RESIDUAL", 0),
        Field("block", 8, Kind.COUNT, f"column tiles that share a panel, at most {MAX_BLOCK}"),
        Field("a_address", 32, Kind.ADDRESS, "A"),
        Field("b_address", 32, Kind.WORD_ADDRESS, "B with its headers"),
        Field(
            "sa_address", 32, Kind.ADDRESS, "Sa, at a multiple of the DMA word; or a residual", 0
        ),
        Field("c_address", 32, Kind.ADDRESS, "the result, row by row"),
        Field("c_pitch", 32, Kind.ADDRESS, "bytes from one row of the result to the next"),
        Field("rows", 16, Kind.COUNT, "rows of the result"),
        Field("columns", 16, Kind.COUNT, "columns of the result"),
        Field("steps", 16, Kind.COUNT, "consecutive chunks in a tap"),
        Field("taps", 16, Kind.COUNT, "taps in a slice", 1),
        Field("tap_pitch", 16, Kind.VALUE, "chunks from one tap to the next", 0),
        Field("tile_pitch", 16, Kind.VALUE, "chunks from one column tile to the next", 0),
        Field("slices", 16, Kind.COUNT, "scratchpad loads that make up one sum", 1),
        Field("slice_step", 16, Kind.VALUE, "x from one slice, or DIAGONAL block, to the next", 0),
        Field("run", 16, Kind.COUNT, "bytes in a run"),
        Field("run_pitch", 16, Kind.VALUE, "scratchpad bytes from one run to the next", 0),
        Field("line_rows", 16, Kind.COUNT, "rows, or windows, on each line of the image", 1),
        Field("pad", 16, Kind.SIGNED, "the (real) operand that stands outside the image", 0),
        Field("window_rows", 16, Kind.COUNT, "runs down a window", 1),
        Field("window_columns", 16, Kind.COUNT, "runs across a window", 1),
        Field("x_start", 32, Kind.SIGNED, "x of the first window", 0),
        Field("x_step", 32, Kind.ADDRESS, "x from one window to the next", 0),
        Field("window_x_step", 32, Kind.ADDRESS, "x from one run to the next", 0),
        Field("x_limit", 32, Kind.ADDRESS, "bytes in a line of the image"),
        Field("y_start", 32, Kind.SIGNED, "y of the first window", 0),
        Field("y_step", 32, Kind.ADDRESS, "y from one line of windows to the next"),
        Field("window_y_step", 32, Kind.SIGNED, "y from one run to the one below", 0),
        Field("y_limit", 32, Kind.ADDRESS, "bytes in the image"),
        Field("zero_point", 8, Kind.SIGNED, "added by the output stage", 0),
        Field("minimum", 8, Kind.SIGNED, "the smallest int8 result", -128),
        Field("maximum", 8, Kind.SIGNED, "the largest int8 result", 127),
        Field("shared_pitch", 16, Kind.VALUE, "result bytes from one SHARED tile to the next", 0),
    ),
)


@dataclass(frozen=True)
class TensorLayout:
    """The sizes that a build gives to the tensor core's operands."""

    config: Config

    @property
    def chunk_elements(self) -> int:
        """N rounded up to a power of two. The elements past N are ignored."""
        return ceil_pow2(self.config.shape[1])

    @property
    def chunk_bytes(self) -> int:
        return self.chunk_elements * self.config.arithmetic.element_bytes

    @property
    def flags(self) -> Flag:
        """The flags that the build takes."""
        config, (_, n, p) = self.config, self.config.shape
        flags = Flag(0)
        if config.onthefly or not config.arithmetic.squares:
            flags |= Flag.SA | Flag.SB
        if config.arithmetic.squares or config.legacy:
            flags |= Flag.ADD_SA
        if config.legacy:
            return flags
        if config.output_stage:
            flags |= Flag.TABLE
            if n == self.chunk_elements and p % n == 0 and self.chunk_bytes <= config.word_bytes:
                flags |= Flag.DIAGONAL | Flag.SHARED
        return flags | Flag.LONG | Flag.DEEP

    @property
    def last_mode(self) -> Mode:
        """The build takes the modes up to this one."""
        config, size = self.config, self.tile_bytes
        if not config.output_stage:
            return Mode.SUMS
        # A narrow word marks a build for a small chip. With this mode, a 25F does not route.
        widest = max(size, config.arithmetic.sum_bytes, RESIDUAL_WORD_BYTES)
        fits = size == ceil_pow2(size) and widest <= config.word_bytes
        return Mode.RESIDUAL if fits and not config.legacy else Mode.MAX

    @property
    def tile_bytes(self) -> int:
        """P elements."""
        return self.config.shape[2] * self.config.arithmetic.element_bytes

    @property
    def join_bytes(self) -> int:
        return self._words(JOIN.itemsize)

    @property
    def a_chunks(self) -> int:
        """Chunks of each row that the A scratchpad holds for one panel."""
        config = self.config
        least = max(ceil_pow2(config.shape[0]), config.word_bytes // self.chunk_bytes)
        return max(config.depth // self.chunk_elements, least)

    @property
    def long_chunks(self) -> int:
        """The same with `Flag.LONG`, if the build has that."""
        return self.a_chunks * (2 if Flag.LONG in self.flags else 1)

    @property
    def b_chunks(self) -> int:
        """Chunks that the B scratchpad holds for one block."""
        return 2 * self.a_chunks

    @property
    def b_chunk_bytes(self) -> int:
        _, n, p = self.config.shape
        return self._words(n * p * self.config.arithmetic.element_bytes)

    @property
    def sa_bytes(self) -> int:
        return self._words(self.config.shape[0] * self.config.arithmetic.sum_bytes)

    @property
    def sb_bytes(self) -> int:
        return self._words(self.config.shape[2] * self.config.arithmetic.sum_bytes)

    @property
    def scale_bytes(self) -> int:
        return self._words(self.config.shape[2] * SCALE_BYTES)

    @property
    def drain_columns(self) -> int:
        """Sums that leave the core in a cycle, each to its own rescaler: as many as fill a word."""
        config = self.config
        fitting = max(config.word_bytes // min(config.arithmetic.sum_bytes, SCALE_BYTES), 1)
        return config.shape[2] if config.legacy else min(fitting, config.shape[2])

    @property
    def groups(self) -> int:
        """The groups of `drain_columns` in a tile."""
        return ceil_div(self.config.shape[2], self.drain_columns)

    @property
    def spare_row(self) -> bool:
        """Whether Sb on the fly has squarers of its own, as no row of lanes can stand in."""
        config, arithmetic = self.config, self.config.arithmetic
        wanted = config.onthefly and arithmetic.squares and not config.legacy
        return wanted and (config.shape[0] == 1 or arithmetic.dropped > 0)

    @property
    def drain_cycles(self) -> int:
        """The least that a tile takes, however short its sums are."""
        return (self.config.shape[0] + self.spare_row) * self.groups

    @property
    def held_tiles(self) -> int:
        """The tiles whose headers are held at once. A larger block is run in two parts."""
        return MAX_BLOCK // 2 if self.groups > 2 else MAX_BLOCK

    def block_tiles(self, mode: Mode) -> int:
        """The most column tiles for which a panel is gathered once."""
        return RESIDUAL_TILES if mode == Mode.RESIDUAL else self.held_tiles

    @property
    def add_tiles(self) -> int:
        """The most tiles that an ADD stores for each panel. Two hide the wait for the rescalers."""
        return 2 if self.drain_cycles < ADD_SPACING and not self.config.legacy else 1

    @property
    def pass_spacing(self) -> int:
        """Cycles between the three passes of a tile through the rescalers, in `Mode.RESIDUAL`."""
        return max(self.drain_cycles, REQUANTIZE_CYCLES)

    def tile_cycles(self, mode: Mode, chunks: int) -> int:
        """From the end of one sum to the end of the next, which has that many chunks.

        A residual's next tile may begin between the last two passes, if there is room for it.
        """
        drain, spacing = self.drain_cycles, self.pass_spacing
        if mode != Mode.RESIDUAL:
            return max(chunks, drain)
        early = max(chunks, spacing + drain, 2 * spacing - ADD_SPACING + 1)
        return early if early <= 2 * spacing - drain else max(chunks, 2 * spacing + drain)

    def _words(self, size: int) -> int:
        return round_up(size, self.config.word_bytes)
