"""`build`, with real elaboration and mock tools. test_netlist.py runs the real ones."""

import json
import locale
import os
import shlex
from pathlib import Path

import pytest
from filelock import FileLock

from fairsquare.cli import main
from support.boards import require_fpga_extra
from support.programs import install_program

TINY = "--shape 1x1x1 --engines tensor --no-output-stage --no-onthefly --memory 2K --width 4"
FOLDER = Path("my $(build) & Zoë's")

YOSYS = """
import json
if "-V" in sys.argv:
    sys.exit(print("Yosys 0.60"))
kinds = {brams} * ["DP16KD"] + {cells} * ["LUT4"]
cells = {{str(i): {{"type": kind, "connections": {{}}}} for i, kind in enumerate(kinds)}}
module = {{"ports": {{}}, "netnames": {{}}, "cells": cells}}
Path("fairsquare.json").write_text(json.dumps({{"modules": {{"fairsquare": module}}}}))
"""
NEXTPNR = """
import json, time
if "--version" in sys.argv:
    sys.exit(print("0.9"))
option = lambda name: sys.argv[sys.argv.index(name) + 1]
used = {{"TRELLIS_COMB": {luts}, "TRELLIS_FF": 900, "DP16KD": 3, "MULT18X18D": 0}}
available = {{"TRELLIS_COMB": 24288, "TRELLIS_FF": 24288, "DP16KD": 56, "MULT18X18D": 28}}
for cell in used:
    print(f"Info: {{cell}}: {{used[cell]}}/ {{available[cell]}}   1%", flush=True)
if used["TRELLIS_COMB"] > 24288:
    time.sleep(1000)
if "static" in sys.argv:
    Path("stalled").touch()
    print("Info: iter=1200 steplen=1.0", flush=True)
    time.sleep(1000)
fmax = {fmax}[int(option("--seed")) - 1]
if "--tmg-ripup" in sys.argv and fmax < 60:
    Path("late").touch()
    print("Info: iter=10 wires=9 overused=5 overuse=5 tmgfail=4000 archfail=NA", flush=True)
    time.sleep(1000)
crystal = float(Path(option("--lpf")).read_text().split(" MHz")[0].split()[-1])
Path(option("--textcfg")).write_text(".device LFE5U-25F")
Path(option("--report")).write_text(json.dumps({{
    "utilization": {{cell: {{"used": used[cell], "available": available[cell]}} for cell in used}},
    "fmax": {{"$glbnet$crg_clkout": {{"achieved": fmax, "constraint": 2.400096 * crystal}}}},
}}))
"""
ECPPACK = "'--version' in sys.argv or Path(sys.argv[-1]).write_text(Path(sys.argv[-3]).read_text())"


@pytest.fixture
def build(tmp_path, monkeypatch, capsys):
    require_fpga_extra()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    install_program(tmp_path / "bin", "ecppack", ECPPACK)

    def run(flags="", board="ulx3s-25f", luts=1000, fmax=(70,), cells=0, brams=0):
        install_program(tmp_path / "bin", "yosys", YOSYS.format(cells=cells, brams=brams))
        install_program(tmp_path / "bin", "nextpnr-ecp5", NEXTPNR.format(luts=luts, fmax=fmax))
        words = ["--board", board, "-o", str(FOLDER), "--tools", "native"]
        status = main(["build", *words, *TINY.split(), *flags.split()])
        out, err = capsys.readouterr()
        assert status == 0 or len(err.splitlines()) == 1
        return status, err if status else out

    return run


def test_a_narrow_miss_is_routed_again(build):
    status, out = build("--json", fmax=(58, 61.5))
    report = json.loads((FOLDER / "report.json").read_text())
    assert (status, json.loads(out)) == (0, report)
    expected = {"luts": 1000, "ffs": 900, "brams": 3, "dsps": 0, "fmax_mhz": 61.5, "clock_mhz": 60}
    assert report.items() >= (expected | {"seed": 2}).items()
    assert "csr_register,fairsquare_identity" in (FOLDER / "csr.csv").read_text()
    assert ".comment Board: ulx3s-25f" in (FOLDER / "fairsquare.bit").read_text()


@pytest.mark.slow
def test_a_build_in_a_locale_that_is_not_utf_8(build):
    before = locale.setlocale(locale.LC_CTYPE)
    locale.setlocale(locale.LC_CTYPE, "C")
    try:
        assert build("-o plain")[0] == 0
    finally:
        locale.setlocale(locale.LC_CTYPE, before)


@pytest.mark.slow
def test_a_wide_miss_fails_at_once_and_leaves_nothing_to_flash(build):
    FOLDER.mkdir()
    (FOLDER / "fairsquare.bit").write_text("of an earlier design")
    status, line = build(fmax=(50,))
    assert status == 1
    assert "reaches 50.0 MHz of the 60.0 MHz" in line
    assert "--clock 47" in line
    assert not (FOLDER / "fairsquare.bit").exists()
    assert not json.loads((FOLDER / "report.json").read_text())["timing_met"]


@pytest.mark.slow
def test_a_placer_that_does_not_converge_gives_way_to_the_default(build):
    assert build(cells=20000)[0] == 0
    assert (FOLDER / "gateware" / "stalled").exists()


@pytest.mark.slow
def test_that_placer_is_not_tried_when_block_rams_are_crowded(build):
    assert build(cells=20000, brams=52)[0] == 0
    assert not (FOLDER / "gateware" / "stalled").exists()


@pytest.mark.slow
def test_the_router_aims_high_but_the_real_clock_decides(build):
    assert build(cells=20000, brams=52, fmax=(61,))[0] == 0
    asked = json.loads((FOLDER / "gateware" / "nextpnr.json").read_text())["fmax"]
    assert [clock["constraint"] > 62 for clock in asked.values()] == [True]
    assert json.loads((FOLDER / "report.json").read_text())["clock_mhz"] == 60


@pytest.mark.slow
def test_late_paths_are_not_rerouted_for_ever(build):
    status, line = build(cells=20000, brams=52, fmax=(40,))
    assert status == 1 and "reaches 40.0 MHz" in line
    assert (FOLDER / "gateware" / "late").exists()


@pytest.mark.slow
def test_a_design_that_does_not_fit_is_not_placed(build):
    status, line = build(luts=30000)
    assert status == 1
    assert "needs 30,000 LUTs of 24,288; try a --shape smaller" in line


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--memory 1M", "needs 512 block RAMs of 56; try a --memory below"),
        ("--attempts 0", "at least 1"),
        ("--seed -1", "seed must be"),
    ],
)
def test_a_hopeless_request_touches_nothing(build, flags, message):
    assert message in build(flags)[1]
    assert not FOLDER.exists()


def test_a_folder_that_cannot_be_used_is_refused(build):
    FOLDER.write_text("a file")
    assert f"cannot build in {FOLDER}" in build()[1]
    FOLDER.unlink()
    with FileLock(FOLDER / "gateware" / "lock"):
        assert "another build is using" in build()[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("board", "flags", "pins"),
    [
        ("ulx3s-25f", "", {"serial_rx": "M1", "esp32_gpio0": "L2", "sdram_clock": "F19"}),
        ("ulx3s-25f", "--revision v3.1.7 --no-sdram", {"esp32_gpio0": "F1"}),
        ("colorlight-i5", "--with-etherbone", {"serial_rx": "H18", "eth_clocks0_rx": "H2"}),
        ("colorlight-5a-75b", "", {"serial_rx": "R7"}),
        ("colorlight-5a-75b", "--revision 7.0", {"serial_rx": "M13"}),
    ],
)
def test_each_board_gets_its_own_pins(build, board, flags, pins):
    status, out = build(flags, board)
    assert status == 0
    assert "synthesise ..." in out
    assert f"fairsquare flash --board {board} {shlex.quote(str(FOLDER))}" in out
    assert ("--target udp://192.168.1.50" in out) == ("etherbone" in flags)
    constraints = (FOLDER / "gateware" / "fairsquare.lpf").read_text()
    for signal, site in pins.items():
        assert f'LOCATE COMP "{signal}" SITE "{site}";' in constraints
    assert ("sdram" in constraints) == ("SDRAM" in out) == ("--no-sdram" not in flags)


@pytest.mark.parametrize(
    ("board", "flags", "message"),
    [
        ("ulx3s-85f", "--no-sdram", "keeps its program in the SDRAM"),
        ("colorlight-i5", "", "writes single bytes"),
        ("ulx3s-85f", "", "the BIOS needs more tools"),
    ],
)
def test_a_cpu_that_cannot_be_built_is_refused(build, board, flags, message):
    assert message in build(f"--cpu-type vexriscv {flags}", board)[1]
    assert not FOLDER.exists()


@pytest.mark.slow
def test_a_cpu_gets_its_bios_and_main_ram(build, monkeypatch):
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}{os.pathsep}{os.defpath}")
    assert "cannot build a BIOS with ' '" in build("--cpu-type vexriscv", "ulx3s-85f")[1]
    status, out = build("--cpu-type vexriscv -o cpu", "ulx3s-85f")
    assert (status, "litex_term PORT --speed 1000000" in out) == (0, True)
    assert "memory_region,main_ram,0x40000000,33554432" in Path("cpu/csr.csv").read_text()
    assert "read_verilog -defer VexRiscv.v" in Path("cpu/gateware/fairsquare.ys").read_text()
    bios, rom = Path("cpu/software/bios/bios.bin"), Path("cpu/gateware/fairsquare_rom.init")
    assert 4 * len(rom.read_text().split()) == bios.stat().st_size
