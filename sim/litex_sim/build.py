"""Generates and compiles a simulation with LiteX's builder and makefiles."""

import os
import re
import shutil
from collections.abc import Callable
from pathlib import Path

from litex.soc.integration.builder import Builder

from fairsquare.gateware.errors import ToolError
from fairsquare.gateware.formats.c_header import c_header
from fairsquare.sim.compilers import run_tool
from fairsquare.sim.litex_sim.options import Options
from fairsquare.sim.litex_sim.packages import require_data
from fairsquare.sim.litex_sim.program import compile_program, find_toolchain
from fairsquare.sim.litex_sim.soc import SimulatedSoC, sim_config
from fairsquare.sim.verilator import find_verilator, require_tools, tool_identity
from fairsquare.soc.cache import cached, digest
from fairsquare.soc.core import quiet
from fairsquare.soc.tools import ToolFailure

MODULE = Path(__file__).with_name("loopback")
FST_FIX = Path(__file__).with_name("flush_at_finish.cpp")
# Stock modules that we use. The others are not even built: serial2tcp would listen everywhere.
STOCK_MODULES = ("clocker", "serial2console")
LIBRARIES = {
    "libevent-dev libjson-c-dev zlib1g-dev": ("event2/", "json-c/", "zlib.h"),
    "liblz4-dev": ("lz4.h",),
}
KEPT = ("csr.*", "gateware/sim.v", "gateware/*.init", "software/firmware.*", "**/generated/*.h")


def check_tools(options: Options) -> None:
    """Names what is missing before any time is spent."""
    require_tools()
    require_data("misc_tapcfg")
    if options.cpu_type:
        find_toolchain(options.cpu_type)


@quiet()
def generate(options: Options, folder: Path) -> None:
    """Fills `folder` as `litex_sim` fills its output folder, short of compiling the simulator."""
    soc = SimulatedSoC(options)
    builder = Builder(soc, output_dir=str(folder), compile_software=False)
    shutil.copytree(MODULE, folder / "modules" / MODULE.name)
    if not options.waveform:
        # LiteX always compiles the tracing code, which is half of the build.
        (folder / "untraced.vlt").write_text("`verilator_config\ntracing_off\n")
        soc.platform.add_source(str(folder / "untraced.vlt"), "verilog")
    if options.trace_fst:
        soc.platform.add_source(shutil.copy(FST_FIX, folder), "verilog")
    home = Path.cwd()
    try:
        builder.build(
            run=False,
            sim_config=sim_config(options),
            extra_mods=[MODULE.name],
            extra_mods_path=str(folder / "modules"),
            trace=options.waveform is not None,
            trace_fst=options.trace_fst,
            trace_start=options.trace_start,
            trace_end=options.trace_end,
            threads=options.threads,
            jobs=options.jobs or os.cpu_count(),
            opt_level=options.opt_level,
        )
    finally:
        os.chdir(home)
    header = Path(builder.generated_dir, "fairsquare.h")
    header.write_text(c_header(options.config), encoding="utf-8")
    if options.cpu_type:
        words = compile_program(soc, options, Path(builder.software_dir))
        (folder / "gateware" / "sim_rom.init").write_text("".join(f"{w:08x}\n" for w in words))


def compile_simulator(options: Options, folder: Path, announce: Callable[[], None]) -> Path:
    """The simulator for what `generate` wrote, from the cache or, after `announce`, compiled."""
    gateware = folder / "gateware"

    def build(entry: Path) -> None:
        announce()
        _make(gateware, options)
        shutil.copy(gateware / "obj_dir" / "Vsim", entry)
        for module in gateware.glob("modules/*.so"):
            shutil.copy(module, entry)

    inputs = [gateware / "build_sim.sh", gateware / "sim_init.cpp", MODULE / "loopback.c", FST_FIX]
    texts = [path.read_text().replace(str(folder), "") for path in inputs]
    # Comments hold the date. The memories' contents are read at run time.
    verilog = re.sub(r"(?s)//[^\n]*|/\*.*?\*/", "", (gateware / "sim.v").read_text())
    simulator = cached(f"litex-sim-{digest(texts, verilog, tool_identity())}", "Vsim", build)
    (gateware / "modules").mkdir(exist_ok=True)
    for module in simulator.parent.glob("*.so"):
        shutil.copy(module, gateware / "modules")
    return simulator


def keep_files(folder: Path, output_dir: Path) -> None:
    """Copies what is of use after the run: register maps, Verilog, headers and firmware."""
    for pattern in KEPT:
        for path in folder.glob(pattern):
            copy = output_dir / path.relative_to(folder)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)


def _make(gateware: Path, options: Options) -> None:
    settings = {
        "MODULES": r"\ ".join(STOCK_MODULES),
        # Verilator 5.006 would let its own -Os override LiteX's level.
        "OPT_FAST": f"-{options.opt_level}",
        # One file without debug information compiles several times faster than LiteX's many.
        "VM_PARALLEL_BUILDS": "0",
        "USER_CPPFLAGS": "-g0",
        "USER_LDFLAGS": "-Wl,--wrap=litex_sim_got_finish" if options.trace_fst else "",
    }
    flags = " ".join(f"{name}={value}" for name, value in settings.items())
    environment = find_verilator().environment() | {"MAKEFLAGS": flags}
    try:
        run_tool("compiling the simulator", ["bash", "build_sim.sh"], gateware, environment)
    except ToolFailure as failure:
        absent = " ".join(line for line in failure.output.splitlines() if "No such file" in line)
        for packages, headers in LIBRARIES.items():
            if any(header in absent for header in headers):
                raise ToolError(f"a C library is missing: `sudo apt install {packages}`") from None
        raise
