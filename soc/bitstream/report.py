"""What nextpnr says of a design: the resources that it takes, and how fast it runs."""

import json
import re
from dataclasses import dataclass
from typing import Any

# Our name of each resource, and nextpnr's. A LUT counts whether it is logic, carry or RAM.
RESOURCES = {"luts": "TRELLIS_COMB", "ffs": "TRELLIS_FF", "brams": "DP16KD", "dsps": "MULT18X18D"}
TITLES = {"luts": "LUTs", "ffs": "flip-flops", "brams": "block RAMs", "dsps": "DSP blocks"}


@dataclass(frozen=True)
class Usage:
    used: int
    available: int


@dataclass(frozen=True)
class Clock:
    name: str
    fmax_mhz: float
    clock_mhz: float
    critical_path: tuple[str, ...]
    """The named nets along the slowest path, first to last."""

    @property
    def margin(self) -> float:
        """Fmax over the clock: timing is met from 1."""
        return self.fmax_mhz / self.clock_mhz


@dataclass(frozen=True)
class Report:
    """A routed design. Of its clocks, `main` is the system's."""

    usage: dict[str, Usage]
    clocks: tuple[Clock, ...]
    seed: int

    @classmethod
    def parse(cls, text: str, seed: int, haste: float = 1) -> "Report":
        """From the file that nextpnr's `--report` writes, for goals of clocks times `haste`."""
        report = json.loads(text)
        usage = {name: Usage(**report["utilization"][cell]) for name, cell in RESOURCES.items()}
        clocks = tuple(
            Clock(_plain(net), timing["achieved"], timing["constraint"] / haste, _path(report, net))
            for net, timing in report["fmax"].items()
        )
        return cls(usage, clocks, seed)

    @property
    def main(self) -> Clock:
        return next((clock for clock in self.clocks if "eth_" not in clock.name), self.clocks[0])

    @property
    def worst(self) -> Clock:
        return min(self.clocks, key=lambda clock: clock.margin)

    @property
    def timing_met(self) -> bool:
        return self.worst.margin >= 1

    def figures(self) -> dict[str, Any]:
        """`luts`, `ffs`, `brams`, `dsps`, `fmax_mhz`, `clock_mhz` and more, ready for JSON."""
        return {
            **{name: usage.used for name, usage in self.usage.items()},
            **_timing(self.main),
            "timing_met": self.timing_met,
            "seed": self.seed,
            "available": {name: usage.available for name, usage in self.usage.items()},
            "clocks": {
                clock.name: _timing(clock) | {"critical_path": clock.critical_path}
                for clock in self.clocks
            },
        }


def usage_in_log(log: str) -> dict[str, Usage]:
    """The resources in nextpnr's log, which lists them before it starts to place."""
    matches = {
        name: re.search(rf"\b{cell}:\s+(\d+)/\s*(\d+)\s", log) for name, cell in RESOURCES.items()
    }
    return {name: Usage(int(m[1]), int(m[2])) for name, m in matches.items() if m}


def _timing(clock: Clock) -> dict[str, float]:
    return {"fmax_mhz": round(clock.fmax_mhz, 2), "clock_mhz": round(clock.clock_mhz, 2)}


def _plain(net: str) -> str:
    return net.removeprefix("$glbnet$").removesuffix("$TRELLIS_IO_IN")


def _path(report: dict[str, Any], clock: str) -> tuple[str, ...]:
    for path in report.get("critical_paths", []):
        if path["from"].endswith(f" {clock}") and path["to"].endswith(f" {clock}"):
            nets = (step["net"] for step in path["path"] if "net" in step)
            return tuple(dict.fromkeys(net for net in nets if "$" not in net))
    return ()
