"""Everything that decides what goes into one board's bitstream."""

from dataclasses import dataclass, replace
from ipaddress import AddressValueError, IPv4Address
from numbers import Integral, Real
from typing import Any

from fairsquare.gateware.config import KIB, Config
from fairsquare.gateware.errors import InputError
from fairsquare.gateware.formats.bridge import BAUD_RATES
from fairsquare.soc.boards.catalog import BOARDS, Board, Revision, find_board
from fairsquare.soc.sdram import part

BOARD_OPTIONS = ("revision", "clock_mhz", "baudrate", "sdram")
CLOCK_LIMITS_MHZ = (10, 200)
# The receiver samples a bit within a clock cycle of its middle, and adapters are a few percent off.
CYCLES_PER_BIT = 8
LOWEST_BAUD = min(BAUD_RATES)
# Ethernet takes the room of half the lanes and the convolution engine.
ETHERBONE_OPTIONS = {"shape": (2, 4, 8), "engines": ("tensor",)}
# The network sets the speed of such a build, so its clock is chosen for margin.
ETHERBONE_CLOCK_MHZ = 50
CPU_TYPES = ("vexriscv",)
CPU_BYTES = 64 * KIB
"""The block RAM that a default build leaves to a CPU: for the BIOS, its stack and the caches."""
CONSOLE_BAUD = 1_000_000
"""The BIOS takes a program a byte at a time, in software."""


@dataclass(frozen=True)
class Design:
    board: Board
    config: Config
    clock_mhz: float
    baudrate: int
    revision: str | None = None
    etherbone_ip: str | None = None
    sdram: bool = False
    cpu_type: str | None = None
    """With one, the serial port is the console of LiteX's BIOS, and not a bridge."""

    @classmethod
    def create(
        cls,
        board: str,
        *,
        clock_mhz: float | None = None,
        baudrate: int | None = None,
        revision: str | None = None,
        etherbone_ip: str | None = None,
        sdram: bool | None = None,
        cpu_type: str | None = None,
        preset: str | None = None,
        **options: Any,
    ) -> "Design":
        """The board's defaults with the arguments over them. `options` are those of `Config`.

        By default it uses the SDRAM, if the board has one that can run at the clock.
        """
        found = find_board(board)
        if etherbone_ip and preset is None:
            options = ETHERBONE_OPTIONS | {k: v for k, v in options.items() if v is not None}
        if cpu_type and preset is None and options.get("shape") is None:
            options["shape"] = found.cpu_shape
        revision = found.find_revision(revision)
        if baudrate is None:
            baudrate = found.revisions.get(revision or "", Revision()).baudrate or found.baudrate
            baudrate = min(baudrate, CONSOLE_BAUD) if cpu_type else baudrate
        if clock_mhz is None:
            clock_mhz = ETHERBONE_CLOCK_MHZ if etherbone_ip else found.clock_mhz
        if sdram is None:
            sdram = found.sdram is not None and _suits_sdram(clock_mhz)
        config = Config.create(**found.build_options({"preset": preset, **options}))
        if cpu_type and preset is None and options.get("memory") is None:
            config = replace(config, memory=max(config.memory - CPU_BYTES, config.memory // 4))
        return cls(found, config, clock_mhz, baudrate, revision, etherbone_ip, sdram, cpu_type)

    @property
    def pcb(self) -> Revision:
        return self.board.revisions.get(self.board.find_revision(self.revision) or "", Revision())

    @property
    def sdram_part(self) -> part.Sdram | None:
        """The board's SDRAM, if the design uses it."""
        return (self.pcb.sdram or self.board.sdram) if self.sdram else None

    def __post_init__(self) -> None:
        low, high = CLOCK_LIMITS_MHZ
        if not (isinstance(self.clock_mhz, Real) and low <= self.clock_mhz <= high):
            raise InputError(f"the clock must be {low} to {high} MHz, not {self.clock_mhz!r}")
        fastest = int(self.clock_mhz * 1e6 / CYCLES_PER_BIT)
        if not (isinstance(self.baudrate, Integral) and LOWEST_BAUD <= self.baudrate <= fastest):
            raise InputError(
                f"at {self.clock_mhz:g} MHz the baud rate must be {LOWEST_BAUD} to {fastest}, "
                f"not {self.baudrate}: set it with --baudrate"
            )
        self.board.find_revision(self.revision)
        self._check_sdram()
        if self.cpu_type is not None:
            self._check_cpu()
        if self.etherbone_ip is not None:
            self._check_etherbone(self.etherbone_ip)

    def _check_sdram(self) -> None:
        if not isinstance(self.sdram, bool):
            raise InputError(f"sdram must be True or False, not {self.sdram!r}")
        if self.sdram and not self.sdram_part:
            raise InputError(f"{self.board.name} has no SDRAM that fairsquare knows: drop --sdram")
        if self.sdram and not _suits_sdram(self.clock_mhz):
            low, high = part.CLOCK_LIMITS_MHZ
            raise InputError(
                f"the SDRAM needs a clock of {low} to {high} MHz, not {self.clock_mhz:g}: "
                "change --clock, or pass --no-sdram"
            )

    def _check_cpu(self) -> None:
        if self.cpu_type not in CPU_TYPES:
            raise InputError(f"the CPU must be {' or '.join(CPU_TYPES)}, not {self.cpu_type!r}")
        if not self.sdram_part:
            raise InputError("a CPU keeps its program in the SDRAM, which this build leaves out")
        if not self.sdram_part.byte_masks:
            raise InputError(f"a CPU writes single bytes, which {self.board.name}'s SDRAM cannot")

    def _check_etherbone(self, address: str) -> None:
        if not self.board.ethernet:
            able = " and ".join(name for name, board in BOARDS.items() if board.ethernet)
            raise InputError(f"{self.board.name} has no Ethernet; Etherbone works on {able}")
        try:
            IPv4Address(address)
        except AddressValueError:
            raise InputError(f"{address!r} is not an IPv4 address, such as 192.168.1.50") from None


def choose_build(board: str | None = None, **options: Any) -> Design | Config:
    """What `options` make of a board's default build, or without a board of a preset."""
    if board is not None:
        design = Design.create(board, **options)
        if design.cpu_type or design.etherbone_ip:
            raise InputError("the options cpu_type and etherbone_ip are only for a bitstream")
        return design
    for name in BOARD_OPTIONS:
        if options.pop(name, None) is not None:
            raise InputError(f"the option {name} is for a board, so name one with `board`")
    return Config.create(**options)


def config_of(**options: Any) -> Config:
    """The accelerator of `choose_build`."""
    build = choose_build(**options)
    return build.config if isinstance(build, Design) else build


def _suits_sdram(clock_mhz: float) -> bool:
    low, high = part.CLOCK_LIMITS_MHZ
    return isinstance(clock_mhz, Real) and low <= clock_mhz <= high
