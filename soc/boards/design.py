"""Everything that decides what goes into one board's bitstream."""

from dataclasses import dataclass
from ipaddress import AddressValueError, IPv4Address
from typing import Any

from fairsquare.gateware.config import Config
from fairsquare.gateware.errors import InputError
from fairsquare.gateware.formats.bridge import BAUD_RATES
from fairsquare.soc.boards.catalog import BOARDS, Board, find_board

CLOCK_LIMITS_MHZ = (10, 200)
# The receiver samples a bit within a clock cycle of its middle, and adapters are a few percent off.
CYCLES_PER_BIT = 8
LOWEST_BAUD = min(BAUD_RATES)
# With the convolution engine too, a 25F is 92% full: slow to route, and barely at its clock.
ETHERBONE_OPTIONS = {"engines": ("tensor",)}
# The network sets the speed of such a build, so its clock is chosen for margin.
ETHERBONE_CLOCK_MHZ = 50


@dataclass(frozen=True)
class Design:
    board: Board
    config: Config
    clock_mhz: float
    baudrate: int
    revision: str | None = None
    etherbone_ip: str | None = None

    @classmethod
    def create(
        cls,
        board: str,
        *,
        clock_mhz: float | None = None,
        baudrate: int | None = None,
        revision: str | None = None,
        etherbone_ip: str | None = None,
        preset: str | None = None,
        **options: Any,
    ) -> "Design":
        """The board's defaults with the arguments over them. `options` are those of `Config`."""
        found = find_board(board)
        options = {name: value for name, value in options.items() if value is not None}
        if preset is None:
            room = ETHERBONE_OPTIONS if etherbone_ip else {}
            preset, options = found.preset, {**found.options, **room, **options}
        if revision is None:
            revision = next(iter(found.revisions), None)
        if baudrate is None:
            baudrate = found.revision_baudrates.get(revision or "", found.baudrate)
        if clock_mhz is None:
            clock_mhz = ETHERBONE_CLOCK_MHZ if etherbone_ip else found.clock_mhz
        return cls(
            found, Config.create(preset, **options), clock_mhz, baudrate, revision, etherbone_ip
        )

    def __post_init__(self) -> None:
        low, high = CLOCK_LIMITS_MHZ
        if not low <= self.clock_mhz <= high:
            raise InputError(f"the clock must be {low} to {high} MHz, not {self.clock_mhz:g}")
        fastest = int(self.clock_mhz * 1e6 / CYCLES_PER_BIT)
        if not LOWEST_BAUD <= self.baudrate <= fastest:
            raise InputError(
                f"at {self.clock_mhz:g} MHz the baud rate must be {LOWEST_BAUD} to {fastest}, "
                f"not {self.baudrate}: set it with --baudrate"
            )
        self._check_revision()
        if self.etherbone_ip is not None:
            self._check_etherbone(self.etherbone_ip)

    def _check_revision(self) -> None:
        name, revisions = self.board.name, self.board.revisions
        if self.revision is not None and not revisions:
            raise InputError(f"every revision of {name} takes the same bitstream: drop --revision")
        if revisions and self.revision not in revisions:
            raise InputError(f"{name} has revisions {', '.join(revisions)}, not {self.revision!r}")

    def _check_etherbone(self, address: str) -> None:
        if not self.board.ethernet:
            able = " and ".join(name for name, board in BOARDS.items() if board.ethernet)
            raise InputError(f"{self.board.name} has no Ethernet; Etherbone works on {able}")
        try:
            IPv4Address(address)
        except AddressValueError:
            raise InputError(f"{address!r} is not an IPv4 address, such as 192.168.1.50") from None
