"""Runs Yosys, nextpnr and ecppack on the files `TOP.*` of one folder."""

import json
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from fairsquare.gateware.errors import ToolError
from fairsquare.soc.bitstream.carry import OLDEST_NEXTPNR, shorten_carry_chains
from fairsquare.soc.bitstream.chips import Chip
from fairsquare.soc.bitstream.fanout import copy_drivers
from fairsquare.soc.bitstream.report import RESOURCES, TITLES, Report, Usage, usage_in_log
from fairsquare.soc.tools import ToolFailure, find_tool

Progress = Callable[[str], None]
"""Told, about twice a second, what the tool is doing."""

SYNTHESIS_OPTIONS = "-abc9 -nowidelut"
# With Yosys's 300 ps for a wire, ABC saves LUTs by making control paths deeper.
MAPPING_OPTIONS = "-maxlut 4 -W 2000"
# Below this many cells, nextpnr's default placer and router are quick and good enough.
_LARGE_CELLS = 16_000
# The static placer's wires are 13% shorter, but with 93% of the block RAMs it never converged.
_STATIC_PLACER_RAM_SHARE = 0.86
# It and router2 never give up. They need about 600 and 100 rounds; later, the defaults take over.
_STALLED = r"iter=1200 steplen|iter=1000 wires"
# The same for rerouting late paths, which cannot end if the clock is out of reach.
_TOO_LATE = r"iter=10 wires.*tmgfail=\d{4}|iter=500 wires.*tmgfail=[1-9]"
# Router2 leaves the delay of fan-out out of its sums, so it must aim at clocks this much faster.
_HASTE = 1 / 0.96

_LOG_TAIL_BYTES = 1 << 14
# nextpnr's stages, last first: what starts one in the log, its name, and a count that moves.
_STAGES = (
    ("Running router2", "routing", r"overused=(\d+)", "{:,} conflicts left"),
    ("Info: Routing", "routing", r"\|\s+(\d+)\|", "{:,} connections left"),
    ("for refinement", "refining", r"iteration #(\d+)", "round {} of about 30"),
    ("Device utilisation", "placing", r"iter(?:=|ation #)(\d+)", "round {}"),
)


class DoesNotFit(ToolError):
    """The design needs more of the resources in `excess` than the chip has."""

    def __init__(self, chip: Chip, excess: Mapping[str, Usage]) -> None:
        needs = [f"{u.used:,} {TITLES[name]} of {u.available:,}" for name, u in excess.items()]
        super().__init__(f"the design does not fit the {chip}: it needs {' and '.join(needs)}")
        self.excess = excess


class _Stalled(Exception):
    pass


class _TooLate(Exception):
    pass


def _silent(_: str) -> None:
    pass


def synthesize(
    folder: Path,
    top: str,
    sources: Sequence[str],
    *,
    flavour: str | None = None,
    progress: Progress = _silent,
) -> Path:
    """Maps the Verilog files `sources` to ECP5 cells, and returns the netlist, `TOP.json`."""
    script = [
        *(f"read_verilog -defer {source}" for source in sources),
        'attrmap -tocase keep -imap keep="true" keep=1 -imap keep="false" keep=0 -remove keep=0',
        f"synth_ecp5 {SYNTHESIS_OPTIONS} -top {top} -run :map_luts",
        f"abc9 {MAPPING_OPTIONS}",
        "clean",
        # The last stage spends its time on names for the new cells, which bury those of the source.
        f"synth_ecp5 {SYNTHESIS_OPTIONS} -top {top} -run map_cells:check",
        "check -noinit",
        "stat",
        "blackbox =A:whitebox",
        f"write_json {top}.json",
    ]
    (folder / f"{top}.ys").write_text("\n".join(script) + "\n", encoding="utf-8")
    log = folder / "yosys.log"
    log.unlink(missing_ok=True)

    def poll() -> None:
        passes = re.findall(r"Executing (\w+)", _tail(log))
        progress(passes[-1].lower() if passes else "")

    find_tool("yosys", flavour).run(["-q", "-l", log.name, "-s", f"{top}.ys"], folder, poll=poll)
    return folder / f"{top}.json"


def place_and_route(
    folder: Path,
    top: str,
    chip: Chip,
    *,
    clock_mhz: float,
    lpf: str | None = None,
    seed: int = 1,
    flavour: str | None = None,
    progress: Progress = _silent,
) -> Report:
    """Turns `TOP.json` into `TOP.config`, whether or not it meets timing: see the report.

    `clock_mhz` is the goal of each clock that neither the pin file `lpf` nor a PLL sets.
    Raises `DoesNotFit` as soon as that is known.
    """
    nextpnr = find_tool("nextpnr-ecp5", flavour)
    old = nextpnr.older_than(OLDEST_NEXTPNR)
    chosen = [] if old else _methods(chip, _prepare(folder / f"{top}.json", top))
    log, report = folder / "nextpnr.log", folder / "nextpnr.json"
    arguments = [
        *chip.nextpnr_options(),
        *("--json", f"{top}.json", "--textcfg", f"{top}.config", "--report", report.name),
        *("--seed", str(seed), "--timing-allow-fail"),
    ]

    def poll() -> None:
        text = log.read_text(encoding="utf-8", errors="replace")
        _check_fit(chip, text)
        if re.search(_STALLED, text):
            raise _Stalled
        if re.search(_TOO_LATE, text):
            raise _TooLate
        progress(_routing_stage(text))

    def run(*methods: str, haste: float = 1) -> Report:
        goals = _goals(folder, lpf, clock_mhz, haste)
        try:
            nextpnr.run([*arguments, *goals, *methods], folder, log=log, poll=poll)
        except ToolFailure as failure:
            _check_fit(chip, failure.output, placer_gave_up="legal placement" in failure.output)
            raise
        return Report.parse(report.read_text(encoding="utf-8"), seed, haste)

    if chosen:
        with suppress(_Stalled):
            # To get out of a crowded place, router2 sends some paths on long detours.
            with suppress(_TooLate):
                return run(*chosen, "--tmg-ripup", haste=_HASTE)
            return run(*chosen)
    return run()


def pack(folder: Path, top: str, notes: Mapping[str, str], *, flavour: str | None = None) -> Path:
    """Turns `TOP.config` into the bitstream `TOP.bit`, with `notes` in its header."""
    with (folder / f"{top}.config").open("a", encoding="utf-8") as config:
        config.writelines(f"\n.comment {key}: {value}\n" for key, value in notes.items())
    arguments = ["--compress", "--input", f"{top}.config", "--bit", f"{top}.bit"]
    find_tool("ecppack", flavour).run(arguments, folder)
    return folder / f"{top}.bit"


def _prepare(path: Path, top: str) -> Counter[str]:
    """Rewrites a netlist so that it routes better, and counts its cells by type."""
    netlist = json.loads(path.read_bytes())
    for module in netlist["modules"].values():
        shorten_carry_chains(module)
        copy_drivers(module)
    path.write_text(json.dumps(netlist), encoding="utf-8")
    return Counter(cell["type"] for cell in netlist["modules"][top]["cells"].values())


def _methods(chip: Chip, cells: Counter[str]) -> list[str]:
    if cells.total() < _LARGE_CELLS:
        return []
    crowded = cells[RESOURCES["brams"]] > _STATIC_PLACER_RAM_SHARE * chip.block_rams
    return ["--router", "router2", *([] if crowded else ["--placer", "static"])]


def _goals(folder: Path, lpf: str | None, clock_mhz: float, haste: float) -> list[str]:
    """The arguments that give nextpnr its pins, and every clock times `haste`."""
    goal = ["--freq", str(clock_mhz * haste)]
    if not lpf:
        return [*goal, "--lpf-allow-unconstrained"]
    pins = (folder / lpf).read_text(encoding="utf-8")
    faster = re.sub(r"[\d.]+(?= MHz;)", lambda mhz: str(float(mhz[0]) * haste), pins)
    (folder / "nextpnr.lpf").write_text(faster, encoding="utf-8")
    return [*goal, "--lpf", "nextpnr.lpf"]


def _check_fit(chip: Chip, log: str, placer_gave_up: bool = False) -> None:
    usage = usage_in_log(log)
    if excess := {name: u for name, u in usage.items() if u.used > u.available}:
        raise DoesNotFit(chip, excess)
    if placer_gave_up and "luts" in usage:
        raise DoesNotFit(chip, {"luts": usage["luts"]})


def _routing_stage(log: str) -> str:
    for marker, stage, pattern, detail in _STAGES:
        if marker in log:
            counts = re.findall(pattern, log.partition(marker)[2][-_LOG_TAIL_BYTES:])
            return f"{stage}, {detail.format(int(counts[-1]))}" if counts else stage
    return "packing"


def _tail(log: Path) -> str:
    if not log.exists():
        return ""
    with log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - _LOG_TAIL_BYTES))
        return file.read().decode(errors="replace")
