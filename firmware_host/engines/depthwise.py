"""The ways in which one command can walk over the channels and the pixels of a depthwise layer.

All read the same weights. A row of the panel holds either several column tiles of one window,
which suits a wide DMA word, or one column tile of several windows, whose overlap is read once.
"""

from collections.abc import Iterator
from dataclasses import replace

from fairsquare.engines.gather import by_tap
from fairsquare.engines.tensor import MAX_COUNT
from fairsquare.gateware.formats.tensor import MAX_BLOCK, Flag, Mode, TensorLayout
from fairsquare.gateware.sizes import ceil_div
from fairsquare.numeric.windows import Windows


def walks(
    layout: TensorLayout, windows: Windows, channels: int, fields: dict[str, int]
) -> Iterator[dict[str, int]]:
    """Commands that do the work of `fields`, which has `Flag.DIAGONAL` and one slice."""
    _, n, p = layout.config.shape
    width, x = min(fields["columns"], p), windows.x
    steps = ceil_div(width, n)
    for block in range(1, min(ceil_div(fields["columns"], p), layout.held_tiles) + 1):
        if block * steps * windows.taps <= layout.long_chunks:
            run = min(block * width, fields["columns"])
            shape = by_tap(layout, windows, channels, width, run).fields
            yield fields | shape | {"block": block, "slice_step": block * layout.tile_bytes}

    # A tap becomes a line of the window, and a maximum needs a tap for each pixel.
    if fields.get("mode") == Mode.MAX or x.dilation > 1 or steps * n != p:
        return
    for block in range(2, MAX_BLOCK + 1):
        if fields["line_rows"] % block or fields["c_pitch"] > MAX_COUNT:
            continue
        wide = replace(windows, x=replace(x, kernel=x.reach(block)))
        if wide.taps * steps > layout.long_chunks:
            return
        yield {
            **fields,
            **by_tap(layout, wide, channels, width, width).fields,
            **{name: fields[name] * block for name in ("x_step", "c_pitch")},
            **{name: fields[name] // block for name in ("rows", "line_rows")},
            "flags": fields["flags"] | Flag.SHARED,
            "block": block,
            "shared_pitch": fields["c_pitch"],
            "slice_step": layout.tile_bytes,
            "taps": windows.y.kernel,
            "tap_pitch": wide.x.kernel * steps,
            "steps": x.kernel * steps,
            "tile_pitch": x.stride * steps,
        }
