"""Lays operands out as the tensor core reads them (see `gateware.formats.tensor`)."""

import math

import numpy as np

from fairsquare.gateware.formats.tensor import RESIDUAL_TILES, TENSOR, Flag, Mode, TensorLayout
from fairsquare.gateware.sizes import ceil_div, round_up
from fairsquare.numeric.corrections import pack_sums
from fairsquare.numeric.operands import Array

COMMAND_CYCLES = 70
_DEFAULTS = {field.name: field.default or 0 for field in TENSOR.fields}


def group(values: Array, axis: int, size: int, slots: int | None = None) -> Array:
    """Splits `axis` into groups of `size`, each padded with zeros to `slots`."""
    count = ceil_div(values.shape[axis], size)
    values = _pad(values, axis, count * size)
    grouped = values.reshape(*values.shape[:axis], count, size, *values.shape[axis + 1 :])
    return _pad(grouped, axis + 1, slots or size)


def records(values: Array, size: int, axes: int = 1) -> Array:
    """The bytes of each item under the first `axes` axes, padded with zeros to `size`."""
    octets = np.ascontiguousarray(values).reshape(*values.shape[:axes], -1).view(np.uint8)
    return _pad(octets, axes, size)


def _pad(values: Array, axis: int, size: int) -> Array:
    if values.shape[axis] == size:
        return values
    padded = np.zeros((*values.shape[:axis], size, *values.shape[axis + 1 :]), values.dtype)
    padded[(slice(None),) * axis + (slice(values.shape[axis]),)] = values
    return padded


def pack_a(layout: TensorLayout, values: Array, pitch: int) -> Array:
    """Rows × K × parts, as `pitch` bytes a row."""
    return records(group(values, 1, layout.config.shape[1], layout.chunk_elements), pitch)


def pack_sa(layout: TensorLayout, sa: Array) -> Array:
    """Rows × parts, as the bytes of each panel."""
    packed = pack_sums(layout.config.arithmetic, sa)
    return records(group(packed, 0, layout.config.shape[0]), layout.sa_bytes)


def pack_b(
    layout: TensorLayout,
    values: Array,
    sb: Array,
    scales: Array | None = None,
    diagonal: bool = False,
) -> Array:
    """K × columns × parts in the device's element type, as the bytes of each column tile.

    `sb` is columns × parts, and `scales`, for the output stage, columns × `SCALE_BYTES` bytes.
    If B is `diagonal`, no row of a tile has more than the one weight that the flag keeps.
    """
    _, n, p = layout.config.shape
    header = [records(group(pack_sums(layout.config.arithmetic, sb), 0, p), layout.sb_bytes)]
    if scales is not None:
        header.append(records(group(scales, 0, p), layout.scale_bytes))
    tiles = group(group(values, 1, p), 0, n).transpose(2, 0, 1, 3, 4)
    if diagonal:
        kept = tiles.sum(3, tiles.dtype)
        chunks = records(kept, round_up(kept[0].nbytes, layout.config.word_bytes))
    else:
        chunks = records(tiles, layout.b_chunk_bytes, axes=2)
    return np.concatenate([*header, chunks.reshape(len(chunks), -1)], axis=1)


def plan_command(layout: TensorLayout, fields: dict[str, int]) -> tuple[dict[str, int], int]:
    """The fields with the quickest `block` unless they have one, and the flags that it needs.

    With them come their cycles. A large block gathers A less often, and a small one starts sooner.
    """
    config, f = layout.config, _DEFAULTS | fields
    m, _, p = config.shape
    flags, chunks = Flag(f["flags"]), f["taps"] * f["steps"]
    height = m - (Flag.SB in flags and config.arithmetic.squares and m > 1 and not config.legacy)
    panels, tiles = ceil_div(f["rows"], height), ceil_div(f["columns"], p)
    runs = f["window_rows"] * f["window_columns"]
    reads_sa = config.arithmetic.squares and (Flag.SA not in flags or Flag.ADD_SA in flags)
    residual, copies = f["mode"] == Mode.RESIDUAL, f["block"] if Flag.SHARED in flags else 1
    row_words = runs * _run_words(layout, f) + reads_sa + residual * min(tiles, RESIDUAL_TILES)
    panel_words = min(height, f["rows"]) * row_words
    chunk_bytes = config.word_bytes if Flag.DIAGONAL in flags else layout.b_chunk_bytes
    header = layout.sb_bytes + layout.scale_bytes * (f["mode"] != Mode.SUMS)
    tile_words = (header + chunks * chunk_bytes) // config.word_bytes
    sums = f["taps"] if f["mode"] == Mode.MAX else 1
    tile_cycles = copies * sums * layout.tile_cycles(Mode(f["mode"]), chunks // sums)

    def cycles(block: int) -> int:
        def one(size: int) -> float:
            loads = size * tile_words * (panels if f["slices"] > 1 else 1)
            sums, gathers = panels * size * tile_cycles, panels * panel_words
            if block * chunks > layout.b_chunks:
                return loads + max(sums, gathers)
            return f["slices"] * max(sums, gathers + loads)

        whole, rest = divmod(tiles, block)
        # The first panel's loads and the last panel's sums overlap with nothing.
        first = block * tile_words * (block * chunks <= layout.b_chunks) + panel_words
        ends = min(first, block * tile_cycles + one(block) / 2)
        return int(COMMAND_CYCLES + ends + whole * one(block) + (one(rest) if rest else 0))

    room = layout.b_chunks * (2 if Flag.DEEP in layout.flags else 1)
    held = layout.block_tiles(Mode(f["mode"]))
    most = min(held, room // chunks, tiles) if f["slices"] == 1 else 1
    block = f["block"] or min(range(1, most + 1), key=cycles)
    if block // copies * chunks > layout.b_chunks:
        flags |= Flag.DEEP
    read = (block - 1) * f["tile_pitch"] + (f["taps"] - 1) * f["tap_pitch"] + f["steps"]
    written = ceil_div((runs - 1) * f["run_pitch"] + f["run"], layout.chunk_bytes)
    if max(read, written) > layout.a_chunks:
        flags |= Flag.LONG
    return fields | {"block": block, "flags": flags}, cycles(block // copies)


def _run_words(layout: TensorLayout, f: dict[str, int]) -> float:
    """The mean cycles of the DMA for a run, which may lie across words at both its ends."""
    word = layout.config.word_bytes
    steps = ("x_start", "x_step", "window_x_step", "slice_step", "y_step", "window_y_step")
    source, target = math.gcd(word, *(f[name] for name in steps)), math.gcd(word, f["run_pitch"])

    def words(grain: int) -> float:
        return (round_up(f["run"], grain) + word - grain) / word

    if f["window_rows"] * f["window_columns"] == 1:
        return words(source)
    return words(source) + max(words(target) - words(word), 0) / 2
