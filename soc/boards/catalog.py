"""The boards. A new ECP5 board that litex-boards knows needs only an entry in `BOARDS`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fairsquare.gateware.config import KIB
from fairsquare.gateware.errors import InputError


@dataclass(frozen=True)
class Board:
    name: str
    chip: str
    platform: str
    """A module of `litex_boards.platforms`, with a default clock and a `serial` port."""
    loader: str
    """The board's name in `openFPGALoader --list-boards`."""
    baudrate: int
    platform_options: Mapping[str, str] = field(default_factory=dict)
    revisions: tuple[str, ...] = ()
    """Revisions whose pins differ; the first is the default."""
    revision_baudrates: Mapping[str, int] = field(default_factory=dict)
    preset: str = "small"
    options: Mapping[str, Any] = field(default_factory=dict)
    """Over the preset, unless the user names one."""
    clock_mhz: float = 60
    ethernet: bool = False
    """Whether `eth` 0 is an RGMII PHY that needs the delays of a Colorlight's."""
    tie_high: tuple[str, ...] = ()
    cable: str | None = None
    """The usual JTAG cable of a board that has none of its own."""
    locked_flash: bool = False


def _ulx3s(size: int, **defaults: Any) -> Board:
    chip = f"LFE5U-{size}F"
    return Board(
        f"ulx3s-{size}f",
        chip,
        platform="radiona_ulx3s",
        platform_options={"device": chip},
        loader="ulx3s",
        baudrate=3_000_000,  # The limit of its FT231X.
        tie_high=("wifi_gpio0",),  # Or the ESP32 may reset the FPGA.
        **defaults,
    )


BOARDS = {
    board.name: board
    for board in (
        _ulx3s(25),
        _ulx3s(45, options={"memory": 160 * KIB}),
        _ulx3s(85, preset="large", clock_mhz=50),
        Board(
            "colorlight-i5",
            "LFE5U-25F",
            platform="colorlight_i5",
            loader="colorlight-i5",
            baudrate=1_000_000,  # Through the DAPLink microcontroller of its carrier board.
            ethernet=True,
            locked_flash=True,
        ),
        Board(
            "colorlight-5a-75b",
            "LFE5U-25F",
            platform="colorlight_5a_75b",
            revisions=("8.0", "7.0", "6.1"),
            loader="colorlight",
            cable="ft2232",
            # It receives on the pin of its push button, which a capacitor slows on revision 6.1.
            baudrate=115_200,
            revision_baudrates={"6.1": 9_600},
            ethernet=True,
            locked_flash=True,
        ),
    )
}


def find_board(name: str) -> Board:
    if board := BOARDS.get(name.lower().replace("_", "-")):
        return board
    raise InputError(f"unknown board {name!r}; the boards are {', '.join(BOARDS)}")
