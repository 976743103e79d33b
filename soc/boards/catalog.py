"""The boards. A new ECP5 board that litex-boards knows needs only an entry in `BOARDS`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fairsquare.gateware.arith.spec import BEST_ON_ECP5
from fairsquare.gateware.config import KIB
from fairsquare.gateware.errors import InputError
from fairsquare.gateware.formats.geometry import Geometry
from fairsquare.soc.sdram.part import Sdram


@dataclass(frozen=True)
class Revision:
    """What sets some printed circuits of a board apart. None keeps the board's own."""

    aliases: tuple[str, ...] = ()
    """Other numbers that boards with the same pins carry."""
    platform_options: Mapping[str, str] = field(default_factory=dict)
    baudrate: int | None = None
    sdram: Sdram | None = None
    high_pins: Mapping[str, str] = field(default_factory=dict)
    """The balls of the FPGA that must be driven high, by a name for each."""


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
    revisions: Mapping[str, Revision] = field(default_factory=dict)
    """Revisions whose pins differ; the first is the default."""
    sdram: Sdram | None = None
    """What is on the platform's `sdram` pins."""
    preset: str = "small"
    options: Mapping[str, Any] = field(default_factory=dict)
    """Over the preset, unless the user names one."""
    cpu_shape: tuple[int, int, int] | None = None
    """Fewer lanes for a build with a CPU, if the chip is too full to route with all of them."""
    clock_mhz: float = 60
    ethernet: bool = False
    """Whether `eth` 0 is an RGMII PHY that needs the delays of a Colorlight's."""
    cable: str | None = None
    """The usual JTAG cable of a board that has none of its own."""
    locked_flash: bool = False

    def build_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """`options` over the board's own, for `Config.create`. A preset replaces the board's."""
        given = {name: value for name, value in options.items() if value is not None}
        own = {} if "preset" in given else {"preset": self.preset, **self.options}
        return {"arith": BEST_ON_ECP5, **own, **given}

    def find_revision(self, number: str | None) -> str | None:
        """The key in `revisions` for the number that is printed on a board, or the default."""
        if number is None:
            return next(iter(self.revisions), None)
        if not self.revisions:
            raise InputError(
                f"every revision of {self.name} takes the same bitstream: drop --revision"
            )
        for name, revision in self.revisions.items():
            if str(number).lower().removeprefix("v") in (name, *revision.aliases):
                return name
        raise InputError(f"{self.name} has revisions {self.spell_revisions()}, not {number!r}")

    def spell_revisions(self) -> str:
        return ", ".join(
            name + f" (also for {', '.join(revision.aliases)})" * bool(revision.aliases)
            for name, revision in self.revisions.items()
        )


_SDRAM_32M = Sdram(Geometry(data=16, column=9, row=13, bank=2), refreshes=8192)
_SDRAM_8M = Sdram(Geometry(data=32, column=8, row=11, bank=2), refreshes=4096, byte_masks=False)
_SDRAM_4M = Sdram(Geometry(data=32, column=8, row=11, bank=1), refreshes=4096, byte_masks=False)

# The ECP5's own lanes are smaller than a preset's portable ones, which leaves room for more.
_FOUR_ROWS = {"shape": (4, 4, 8)}

# Some firmware of the ESP32 reloads the FPGA while its GPIO0 is low. The ball is named here because
# releases of litex-boards disagree on it; theirs may be the ESP32's enable instead.
_ULX3S_REVISIONS = {
    "3.0": Revision(
        ("2.0", "2.0.3", "2.0.5", "2.1.2", "3.0.3", "3.0.6", "3.0.7", "3.0.8", "3.1.4"),
        high_pins={"esp32_gpio0": "L2"},
    ),
    "3.1.6": Revision(("3.1.7", "3.1.8"), high_pins={"esp32_gpio0": "F1"}),
}


def _ulx3s(size: int, **defaults: Any) -> Board:
    chip = f"LFE5U-{size}F"
    return Board(
        f"ulx3s-{size}f",
        chip,
        platform="radiona_ulx3s",
        platform_options={"device": chip},
        loader="ulx3s",
        baudrate=3_000_000,  # The limit of its FT231X.
        revisions=_ULX3S_REVISIONS,
        sdram=_SDRAM_32M,
        **defaults,
    )


# Each leaves a sixth of the block RAMs free, without which the better placer does not converge.
BOARDS = {
    board.name: board
    for board in (
        _ulx3s(25, options=_FOUR_ROWS, cpu_shape=(2, 4, 8), clock_mhz=80),
        _ulx3s(45, options=_FOUR_ROWS | {"memory": 144 * KIB, "bus_width": 128}, clock_mhz=60),
        _ulx3s(
            85,
            preset="large",
            options={"shape": (8, 8, 8), "memory": 256 * KIB},
            cpu_shape=(6, 8, 8),
            clock_mhz=50,
        ),
        Board(
            "colorlight-i5",
            "LFE5U-25F",
            platform="colorlight_i5",
            loader="colorlight-i5",
            baudrate=1_000_000,  # Through the DAPLink microcontroller of its carrier board.
            sdram=_SDRAM_8M,
            options=_FOUR_ROWS,
            ethernet=True,
            locked_flash=True,
        ),
        Board(
            "colorlight-5a-75b",
            "LFE5U-25F",
            platform="colorlight_5a_75b",
            revisions={
                "8.0": Revision(("8.2",), {"revision": "8.0"}),
                "7.0": Revision((), {"revision": "7.0"}, sdram=_SDRAM_4M),
                # It receives on the pin of its push button, which a capacitor slows on this one.
                "6.1": Revision((), {"revision": "6.1"}, baudrate=9_600, sdram=_SDRAM_4M),
            },
            loader="colorlight",
            cable="ft2232",
            baudrate=115_200,
            sdram=_SDRAM_8M,
            options=_FOUR_ROWS,
            ethernet=True,
            locked_flash=True,
        ),
    )
}


def find_board(name: str) -> Board:
    if board := BOARDS.get(str(name).lower().replace("_", "-")):
        return board
    raise InputError(f"unknown board {name!r}; the boards are {', '.join(BOARDS)}")
