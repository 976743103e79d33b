"""Fills in docs/results.md: `python docs/results/update.py [RUN ...]`.

Each run that is named is measured again into RUN.json. Then the tables between the page's markers
and the plots are made from the JSON files. The page's sentences are left for you to check.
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
from fairsquare.bench.tables import markdown, table
from fairsquare.cli.bench_plots import plot_area, plot_fpga, plot_power

FOLDER = Path(__file__).parent
PAGE = FOLDER.with_suffix(".md")

CORE = "area --block tensor-core --shape 4x8x4"
ELEMENT = "area --level element --shape 1x4x1"
ENGINES = "area --level engine --shape 2x4x2 --systolic-shape 4x4 --conv-shape 4x4"
PERIPHERAL = "area --level peripheral --on cells,ecp5"
PLAIN = "--engines tensor --no-onthefly --no-output-stage"
WIDTHS = "--width 4,8,12,16"
BOOTH = "--baseline mul-booth"
BOTH = "--arith booth-folded,triangular"
RUNS = {
    "core-int8": f"{CORE} {BOTH} {BOOTH} --winograd",
    "core-int16": f"{CORE} --width 16 {BOTH} {BOOTH}",
    "core-cpm3": f"{CORE} --width 16 --lane cpm3 {BOOTH}/cpm3",
    "core-ecp5": f"{CORE} --on ecp5 --arith booth-folded,table {BOOTH}",
    "widths": f"area --level squarer,element --shape 1x4x1 {WIDTHS} {BOTH} --winograd",
    "widths-complex": f"{ELEMENT} {WIDTHS} --lane cpm4,cpm3 {BOOTH},mul-array",
    "engines-int4": f"{ENGINES} --width 4 {BOOTH},mul-array",
    "engines": f"{ENGINES} --width 8,12,16 {BOOTH}",
    "engines-complex": f"{ENGINES} --width 8 --lane cpm4,cpm3 {BOOTH}",
    "engines-large": "area --level engine --shape 4x4x4 --systolic-shape 8x8 --conv-shape 8x8 "
    f"--width 8 {BOOTH}",
    "peripheral": f"{PERIPHERAL} --preset small {BOOTH}",
    "peripheral-large": f"{PERIPHERAL} --preset large {BOOTH}",
    "peripheral-plain": f"{PERIPHERAL} --preset small --shape 4x8x4 {PLAIN} {BOOTH}",
    "element-ecp5": f"{ELEMENT} --width 8 --on ecp5 {BOTH},table",
    "families": f"{ELEMENT} {WIDTHS} --on ecp5,ice40,xc7 {BOOTH},mul-array",
    "truncated": f"{ELEMENT} --arith booth-folded,"
    f"{','.join(f'truncated:{n}' for n in range(3, 12, 2))} {BOOTH}",
    "fpga": f"fpga --shape 2x4x2 --arith booth-folded,table {BOOTH},mul-dsp "
    "--part LFE5U-25F-6BG381C",
    "power": "power features.npy weights.npy --shape 2x4x2",
}

# A title and the ratio to reach, if any, by technology, width, lane and arith.
TARGETS = {
    ("cells", 8, "real", "booth-folded"): ("cell area, int8", 0.80),
    ("cells", 8, "real", "triangular"): ("the same, `triangular`", 0.80),
    ("cells", 8, "real", "winograd:mul-booth"): ("the same, Winograd's product", 0),
    ("cells", 16, "real", "booth-folded"): ("cell area, int16", 0.68),
    ("cells", 16, "real", "triangular"): ("the same, `triangular`", 0.68),
    ("cells", 16, "cpm3", "booth-folded"): ("cell area, complex int16, CPM3", 0.72),
    ("ecp5", 8, "real", "booth-folded"): ("ECP5 LUTs, int8", 0.82),
    ("ecp5", 8, "real", "table"): ("ECP5 LUTs, int8, `table`", 0.35),
}


def headline(rows: Sequence[Row]) -> str:
    baselines = {_key(row)[:3]: row for row in rows if row["is_baseline"]}
    lines = []
    for row in (row for row in rows if not row["is_baseline"]):
        measure, target = TARGETS[_key(row)]
        cost = "area" if "area" in row else "luts"
        rams = f" + {row['brams']} block RAMs" if row.get("brams") else ""
        baseline = baselines[_key(row)[:3]]
        paths = (f"{r['critical_path_ns']:.2f}" for r in (row, baseline) if cost == "area")
        verdict = "met" if row["ratio"] <= target else "missed"
        lines.append(
            {
                "measure": measure,
                "design": f"{row[cost]:,.0f}{rams}",
                "multipliers": f"{baseline[cost]:,.0f}",
                "ratio": f"**{row['ratio']:.3f}**",
                "target": f"{target:.2f}, {verdict}" if target else "",
                "critical paths, ns": " and ".join(paths),
            }
        )
    return markdown({name: [line[name] for line in lines] for name in lines[0]}, ["measure"])


def by_width(names: Sequence[str], rows: Sequence[Row]) -> str:
    """A line for each value of the fields `names`, with the ratio at each width."""
    lines: dict[tuple[str, ...], dict[int, str]] = {}
    for row in rows:
        if not row["is_baseline"]:
            ratios = lines.setdefault(tuple(row[name] for name in names), {})
            ratios[row["width"]] = f"{row['ratio']:.2f}"
    columns = {name: [key[i] for key in lines] for i, name in enumerate(names)}
    for width in sorted({row["width"] for row in rows}):
        columns[f"int{width}"] = [ratios.get(width, "") for ratios in lines.values()]
    return markdown(columns, names)


def _key(row: Row) -> tuple[str, int, str, str]:
    return row["technology"], row["width"], row["lane"], row["arith"]


@dataclass(frozen=True)
class Section:
    runs: tuple[str, ...]
    render: Callable[[Sequence[Row]], str]
    plot: Callable[[Path, Sequence[Row]], None] | None = None

    def rows(self) -> list[Row]:
        files = ((FOLDER / f"{run}.json").read_text(encoding="utf-8") for run in self.runs)
        return [row for text in files for row in json.loads(text)["rows"]]

    def text(self) -> str:
        commands = "".join(f"fairsquare bench {RUNS[run]}\n" for run in self.runs)
        return f"{self.render(self.rows())}\n\n```sh\n{commands}```"


def listed(*omit: str) -> Callable[[Sequence[Row]], str]:
    return partial(table, omit=("technology", "block", "size", "width", "lane", *omit))


def by_width_of(*names: str) -> Callable[[Sequence[Row]], str]:
    return partial(by_width, names)


SECTIONS = {
    "core": Section(("core-int8", "core-int16", "core-cpm3", "core-ecp5"), headline, plot_area),
    "widths": Section(
        ("widths", "widths-complex"), by_width_of("block", "size", "lane", "arith"), plot_area
    ),
    "engines": Section(
        ("engines-int4", "engines", "engines-complex", "engines-large"),
        by_width_of("block", "size", "lane"),
    ),
    "peripheral": Section(
        ("peripheral", "peripheral-large", "peripheral-plain"),
        partial(table, omit=("block", "width", "lane", "ram_bits", "brams", "path_ratio")),
    ),
    "families": Section(("families",), by_width_of("technology")),
    "baselines": Section(("element-ecp5",), listed()),
    "truncated": Section(("truncated",), listed("registers", "path_ratio"), plot_area),
    "fpga": Section(("fpga",), listed(), plot_fpga),
    "power": Section(("power",), listed(), plot_power),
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
