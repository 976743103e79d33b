"""Compiles a board's SoC, from its Verilog or from the netlist of a build."""

import json
from pathlib import Path

from fairsquare.gateware.errors import InputError
from fairsquare.gateware.verilog import to_verilog
from fairsquare.sim.board.ecp5 import lower_netlist
from fairsquare.sim.board.terminal import SimulatedBoard
from fairsquare.sim.cache import cached_cpp_library, cached_library
from fairsquare.soc.boards.design import Design
from fairsquare.soc.boards.files import REPORT, TOP, WORK
from fairsquare.soc.boards.soc import BoardSoC
from fairsquare.soc.core import quiet


def simulate_verilog(design: Design, twin: bool = True) -> SimulatedBoard:
    """Runs the design's SoC under Verilator, all but its PLL. `twin` is as for `connect`."""
    if design.etherbone_ip:
        raise InputError("a simulated board has no Ethernet port: leave out etherbone_ip")
    with quiet():
        soc = BoardSoC(design, with_clock=False, twin=twin)
        pins = {"serial_rx": soc.serial_pads.rx, "serial_tx": soc.serial_pads.tx}
        verilog = to_verilog(soc, "top", pins)
    return SimulatedBoard(verilog_library(verilog), soc.sys_clk_freq)


def simulate_netlist(folder: Path | str) -> SimulatedBoard:
    """Runs the ECP5 cells that `fairsquare build` synthesised in `folder`, without their delays."""
    try:
        report = json.loads(Path(folder, REPORT).read_bytes())
        module = json.loads(Path(folder, WORK, f"{TOP}.json").read_bytes())["modules"][TOP]
        clock_hz = report["clock_mhz"] * 1e6
        rx, tx = (module["ports"][f"serial_{pin}"]["bits"][0] for pin in ("rx", "tx"))
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{folder} does not hold a whole `fairsquare build`: {error}") from error
    return SimulatedBoard(netlist_library(), clock_hz, lower_netlist(module).describe(rx, tx))


def verilog_library(verilog: str) -> Path:
    """The module `top`, compiled. Its ports are `clk`, `rst`, `serial_rx` and `serial_tx`."""
    return cached_library("top", {"top.v": verilog, **_sources("rtl.cpp")})


def netlist_library() -> Path:
    """netlist.cpp, compiled. It serves every netlist."""
    return cached_cpp_library(_sources("netlist.cpp"))


def _sources(harness: str) -> dict[str, str]:
    names = (harness, "adapter.h")
    return {name: Path(__file__).with_name(name).read_text(encoding="utf-8") for name in names}
