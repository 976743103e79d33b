"""`fairsquare flash`: loads a bitstream, and tests the board."""

import argparse
import sys
import time
from pathlib import Path

from fairsquare.cli import selftest
from fairsquare.cli.steps import show_steps
from fairsquare.gateware.errors import LinkError
from fairsquare.soc.boards.catalog import BOARDS, find_board
from fairsquare.soc.boards.files import find_bitstream
from fairsquare.soc.boards.flash import flash

PORT_SECONDS = 10.0
# The FPGA reads its flash at 2.4 MHz unless the bitstream asks for more.
BOOT_BYTES_PER_SECOND = 250_000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example:\n  fairsquare flash --board ulx3s-25f --port /dev/ttyUSB0"
    add = parser.add_argument
    add("bitstream", nargs="?", type=Path, help="a .bit file, or a build's folder (build/NAME)")
    add("--board", required=True, metavar="NAME", help=", ".join(BOARDS))
    add("--permanent", action="store_true", help="overwrite the board's flash, not just its SRAM")
    add("--cable", help="JTAG adapter, from `openFPGALoader --list-cables` (the board's)")
    add("--port", "--target", help="then run selftest through this serial port or URL")
    add("--timeout", type=float, help="seconds of link silence in selftest (selftest's own)")


def run(args: argparse.Namespace) -> None:
    board = find_board(args.board)
    bitstream = find_bitstream(board, args.bitstream)
    step = "write the flash" if args.permanent else "load the SRAM"
    with show_steps(sys.stdout) as show:
        notes = flash(
            board,
            bitstream,
            permanent=args.permanent,
            cable=args.cable,
            poll=lambda: show(step, ""),
        )
    lasting = "from its flash" if args.permanent else "until it loses power"
    print(f"{board.name} runs {bitstream} {lasting}", flush=True)
    if args.port:
        if args.permanent:
            time.sleep(bitstream.stat().st_size / BOOT_BYTES_PER_SECOND)
        _selftest(args.port, args.timeout, notes.get("Baud", ""))


def _selftest(port: str, timeout: float | None, baudrate: str) -> None:
    flags = [f"--target={port}", *([] if timeout is None else [f"--timeout={timeout}"])]
    if "://" not in port:
        _await_port(port)
        flags += [f"--baudrate={baudrate}"] if baudrate.isdecimal() else []
    parser = argparse.ArgumentParser()
    selftest.configure(parser)
    selftest.run(parser.parse_args(flags))


def _await_port(port: str) -> None:
    """An adapter that is both JTAG cable and serial port takes a moment to become a port again."""
    from serial import Serial, SerialException

    deadline = time.monotonic() + PORT_SECONDS
    while True:
        try:
            return Serial(port).close()
        except SerialException as error:
            if time.monotonic() > deadline:
                raise LinkError(
                    f"the bitstream is loaded, but its port does not open ({error.args[-1]}): "
                    "`fairsquare doctor` lists the serial ports"
                ) from error
        time.sleep(0.2)
