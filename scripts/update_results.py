"""Fills in docs/results.md: `python scripts/update_results.py [RUN ...]`.

Each run that is named is measured again into docs/results/RUN.json, with any libraries and matrices
that it names taken from the current folder. Then the tables between the page's markers and the
plots are made from the JSON files. The page's sentences are left for you to check.
"""

import json
import re
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from fairsquare.bench.contest import Row
from fairsquare.bench.tables import COLUMNS, markdown, table
from fairsquare.cli.bench_plots import plot_area, plot_power

FOLDER = Path(__file__).parents[1] / "docs" / "results"
PAGE = FOLDER.with_suffix(".md")

CORE = "area --block tensor-core --shape 4x8x4"
ELEMENT = "area --block accumulator --shape 1x4x1"
PERIPHERAL = "area --level peripheral --on ecp5 --dsp"
ARRAY = "--systolic-shape 8x8"
BOOTH = "--baseline mul-booth"
LIBRARIES = "--liberty osu018 --liberty sky130hd.lib.gz --liberty nangate45.lib.gz"
RUNS = {
    "core-int8": f"{CORE} {BOOTH} {LIBRARIES}",
    "core-int16": f"{CORE} --width 16 {BOOTH}",
    "core-ecp5": f"{CORE} --on ecp5 --arith fused,table {BOOTH},mul-fused",
    "period": f"area --block tensor-core --shape 2x8x2 --period 5 {BOOTH}",
    "widths": "area --block squarer,lane,accumulator --shape 1x4x1 --width 4,8,16 "
    "--arith triangular,booth-folded --winograd",
    "families": f"{ELEMENT} --width 8,16 --on ecp5,ice40,xc7 {BOOTH},mul-fused",
    "engines": f"area --block systolic,fir {ARRAY} --conv-shape 4x4 {BOOTH}",
    "systolic-init": f"area --block systolic {ARRAY} --corrections init {BOOTH}",
    "peripheral": f"{PERIPHERAL} --preset small --baseline mul-fused",
    "peripheral-large": f"{PERIPHERAL} --preset large --baseline mul-fused",
    "peripheral-cells": f"area --level peripheral --preset small {BOOTH}",
    "peripheral-large-cells": f"area --level peripheral --preset large {BOOTH}",
    "truncated": f"{ELEMENT} --arith triangular,"
    f"{','.join(f'truncated:{n}' for n in range(3, 12, 2))} {BOOTH}",
    "fpga": "fpga --shape 2x4x2 --arith fused,table --baseline mul-fused,mul-dsp "
    "--seeds 1 --part LFE5U-25F-6BG381C",
    "power": "power features.npy weights.npy --shape 2x4x2",
}
TITLES = {
    "osu018_stdcells": "OSU 180 nm",
    "sky130_fd_sc_hd__tt_025C_1v80": "SkyWater 130 nm",
    "NangateOpenCellLibrary": "Nangate 45 nm",
}

Render = Callable[[Sequence[Row]], str]


def by_width(names: Sequence[str], rows: Sequence[Row]) -> str:
    """A line for each value of the fields `names`, with the ratio at each width."""
    lines: dict[tuple[str, ...], dict[int, str]] = {}
    for row in rows:
        if not row["is_baseline"]:
            ratios = lines.setdefault(tuple(row[name] for name in names), {})
            ratios[row["width"]] = f"{row['ratio']:.2f}"
    columns = {COLUMNS[name][0]: [key[i] for key in lines] for i, name in enumerate(names)}
    text = list(columns)
    for width in sorted({row["width"] for row in rows}):
        columns[f"int{width}"] = [ratios.get(width, "") for ratios in lines.values()]
    return markdown(columns, text)


def listed(names: str, baselines: bool = False) -> Render:
    """A table of the fields `names`. Baselines have lines of their own only on request."""
    omitted = [name for name in COLUMNS if name not in names.split()]
    return lambda rows: table([row for row in rows if baselines or not row["is_baseline"]], omitted)


@dataclass(frozen=True)
class Section:
    runs: tuple[str, ...]
    render: Render | None = None
    plot: Callable[[Path, Sequence[Row]], None] | None = None

    def rows(self) -> list[Row]:
        files = ((FOLDER / f"{run}.json").read_text(encoding="utf-8") for run in self.runs)
        rows = [row for text in files for row in json.loads(text)["rows"]]
        for row in rows:
            if library := row.pop("library", None):
                row["technology"] = TITLES[library]
        return rows

    def text(self) -> str:
        commands = "".join(f"fairsquare bench {RUNS[run]}\n" for run in self.runs)
        figures = f"{self.render(self.rows())}\n\n" if self.render else ""
        return f"{figures}```sh\n{commands}```"


SECTIONS = {
    "core": Section(
        ("core-int8", "core-int16", "core-ecp5"),
        listed("technology width arith area luts ratio ratios baseline path_ratio"),
        plot_area,
    ),
    "period": Section(("period",), listed("arith lane_register area ratio critical_path_ns", True)),
    "widths": Section(("widths",), plot=plot_area),
    "engines": Section(
        ("engines", "systolic-init"), listed("block size corrections ratio ratios path_ratio")
    ),
    "peripheral": Section(
        ("peripheral", "peripheral-large", "peripheral-cells", "peripheral-large-cells"),
        listed("technology size arith area luts ratio baseline"),
    ),
    "families": Section(("families",), partial(by_width, ("technology", "arith", "baseline"))),
    "fpga": Section(
        ("fpga",), listed("arith luts ratio brams dsps fmax_mhz gmacs_per_kilolut", True)
    ),
    "truncated": Section(("truncated",), plot=plot_area),
    "power": Section(
        ("power",), listed("data lane_register energy_pj ratio baseline settled_ratio"), plot_power
    ),
}


def filled(page: str) -> str:
    """`page` with the text of each section between `<!-- NAME -->` and `<!-- end -->`."""
    return re.sub(
        r"(?s)<!-- (\w+) -->\n.*?<!-- end -->",
        lambda match: f"<!-- {match[1]} -->\n{SECTIONS[match[1]].text()}\n<!-- end -->",
        page,
    )


def main(runs: Sequence[str]) -> None:
    if unknown := set(runs) - set(RUNS):
        sys.exit(f"no run is called {min(unknown)}; there are {', '.join(RUNS)}")
    for run in runs:
        command = [sys.executable, "-m", "fairsquare", "bench", *RUNS[run].split(), "--json"]
        (FOLDER / f"{run}.json").write_bytes(subprocess.check_output(command))
    PAGE.write_text(filled(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
    for name, section in SECTIONS.items():
        if section.plot:
            section.plot(FOLDER / f"{name}.png", section.rows())


if __name__ == "__main__":
    main(sys.argv[1:])
