"""Area on a standard-cell library, and the critical path from static timing."""

import json
import re
import shutil
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from fairsquare.gateware.errors import ToolError
from fairsquare.soc.cache import cached, digest
from fairsquare.soc.synthesis.liberty import Library, load_library
from fairsquare.soc.synthesis.netlist import Netlist
from fairsquare.soc.synthesis.yosys import run_yosys
from fairsquare.soc.tools import Tool, program_version

# Yosys only lowers the design to AND gates, inverters and registers: ABC merges equal logic and
# drops constants several times faster. A library has no RAM, so each RAM's pins become ports and
# its bits are reported apart. ROMs become logic.
LOWERING = """
proc -noopt; flatten; setattr -unset init
opt_expr -mux_undef; wreduce; alumacc; opt_clean -purge
memory_collect; memory_map -rom-only
tee -q -o memories.txt dump t:$mem_v2
expose -evert t:$mem_v2
aigmap t:$and t:$or t:$xor t:$not t:$mux
techmap; aigmap; setundef -zero -undriven
write_aiger -map logic.ports logic.aig
"""

# ABC's usual script stalls for minutes on adder trees. This one maps for area, and then buffers
# and sizes the result, so that a net of high fan-out costs area, as in a chip, and not nanoseconds.
# With -x it may share the gates inside an XOR, which makes both kinds of lane smaller.
MAPPING = """
read_lib -w cells.lib; read_constr ports.constr
read_aiger logic.aig; init -z; scleanup
dch -C 50; amap -x; topo; buffer -p -N 10; topo; upsize; dnsize
write_blif netlist.blif
"""

# With a period of zero, the slack is minus the shortest period.
TIMING = """
read_liberty cells.lib
read_verilog netlist.v
link_design top
create_clock -name clk -period 0 [get_ports -quiet clk]
set inputs {{}}
foreach port [all_inputs] {{ if {{[get_full_name $port] != "clk"}} {{ lappend inputs $port }} }}
set_input_delay 0 -clock clk $inputs
set_output_delay 0 -clock clk [all_outputs]
set_driving_cell -lib_cell {driver} $inputs
set_load {load} [all_outputs]
set_cmd_units -time ns
report_checks -path_delay max -digits 4
"""


@dataclass(frozen=True)
class CellReport:
    area: float
    """All cells, in the library's unit. RAM is not included."""
    register_area: float
    cells: int
    registers: int
    ram_bits: int
    critical_path_ns: float
    """The shortest clock period, with clock-to-output and set-up times, and without wires."""
    netlist: Path
    """The mapped design, for `Netlist.read`."""
    timing: Path
    """OpenSTA's listing of the critical path."""


def cell_tools() -> tuple[Tool, Tool, Tool]:
    """Yosys, the ABC that comes with it, and OpenSTA. Pip has neither of the last two."""
    yosys, abc, sta = map(shutil.which, ("yosys", "yosys-abc", "sta"))
    if not (yosys and abc and sta):
        raise ToolError("cell area needs Yosys and OpenSTA: run `sudo apt install yosys opensta`")
    version = program_version(yosys) or "unknown"
    return (
        Tool("yosys", (yosys,), version),
        Tool("yosys-abc", (abc,), version),
        Tool("OpenSTA", (sta,), program_version(sta, "-version") or "unknown"),
    )


def synthesise_cells(verilog: str, top: str, liberty: Path | str | None = None) -> CellReport:
    """Maps module `top`, whose clock is `clk` if it has one, to the cells of a Liberty file."""
    library = load_library(liberty)
    yosys, abc, sta = cell_tools()
    lowered = run_yosys(yosys, verilog, top, LOWERING, "logic.aig").parent

    def build(folder: Path) -> None:
        (folder / "cells.lib").write_text(library.text, encoding="utf-8")
        netlist = _map(abc, lowered, folder, library)
        counts = Counter(cell for cell, _ in netlist.instances)
        areas = {cell: count * library.cells[cell].number("area") for cell, count in counts.items()}
        registers = [cell for cell in counts if any(library.cells[cell].find("ff"))]
        figures = {
            "area": sum(areas.values()),
            "register_area": sum(areas[cell] for cell in registers),
            "cells": counts.total(),
            "registers": sum(counts[cell] for cell in registers),
            "ram_bits": _ram_bits((lowered / "memories.txt").read_text(encoding="utf-8")),
            "critical_path_ns": _critical_path(sta, netlist, folder, library),
        }
        (folder / "figures.json").write_text(json.dumps(figures), encoding="utf-8")
        for scratch in ("cells.lib", "logic.aig", "netlist.v"):
            (folder / scratch).unlink()

    key = digest(lowered.name, library.text, MAPPING, TIMING, str(sta))
    report = cached(f"cells-{key}", "figures.json", build)
    return CellReport(
        **json.loads(report.read_text(encoding="utf-8")),
        netlist=report.with_name("netlist.blif"),
        timing=report.with_name("timing.txt"),
    )


def _map(abc: Tool, lowered: Path, folder: Path, library: Library) -> Netlist:
    shutil.copy(lowered / "logic.aig", folder)
    shutil.copy(lowered / "logic.ports", folder / "netlist.ports")
    femtofarads = library.unit_load * library.farads * 1e15
    constraints = f"set_driving_cell {library.buffer.name}\nset_load {femtofarads:g}\n"
    (folder / "ports.constr").write_text(constraints, encoding="utf-8")
    # -s keeps the user's abc.rc out of it.
    output = abc.run(["-s", "-c", MAPPING.strip().replace("\n", "; ")], folder)
    if not (folder / "netlist.blif").exists():
        last_words = " ".join(output.strip().splitlines()[-2:])
        raise ToolError(f"ABC cannot map the design to {library.root.name}: {last_words}")
    return Netlist.read(folder / "netlist.blif", library)


def _ram_bits(dump: str) -> int:
    sizes, widths = (re.findall(rf"parameter \\{name} (\d+)", dump) for name in ("SIZE", "WIDTH"))
    return sum(int(size) * int(width) for size, width in zip(sizes, widths, strict=True))


def _critical_path(sta: Tool, netlist: Netlist, folder: Path, library: Library) -> float:
    script = TIMING.format(driver=library.buffer.name, load=library.unit_load)
    (folder / "timing.tcl").write_text(script, encoding="utf-8")
    (folder / "netlist.v").write_text(netlist.verilog("top"), encoding="utf-8")
    report = sta.run(["-no_splash", "-no_init", "-exit", "timing.tcl"], folder)
    (folder / "timing.txt").write_text(report, encoding="utf-8")
    # OpenSTA goes on after an error, and exits with success.
    error = re.search(r"(?m)^Error.*", report)
    slack = re.search(r"(-?[\d.]+)\s+slack", report)
    if error or not slack:
        raise ToolError(f"OpenSTA failed: {error[0] if error else 'it found no path to time'}")
    return -float(slack[1])
