"""Copies the registers of a Yosys netlist that drive many block RAMs.

An address bit of a large memory goes to block RAMs all over the chip, and nextpnr routes that as
one long wire. It has no pass that copies a register, and Yosys merges copies in the source.
"""

import re
from collections import defaultdict
from copy import deepcopy
from itertools import count
from typing import Any

MOST_RAMS = 32
"""As many as one register drives at 80 MHz."""
RAMS_FOR_A_COPY = 16

_RAMS = ("DP16KD", "PDPW16KD")


def copy_ram_drivers(module: dict[str, Any]) -> None:
    """Rewrites a module of Yosys's JSON in place. What it computes does not change."""
    cells = module["cells"]
    # In the order of their numbers, neighbours hold neighbouring bits, and so are placed together.
    rams = sorted((name for name, cell in cells.items() if cell["type"] in _RAMS), key=_numbers)
    readers = defaultdict(list)
    for name in rams:
        for bit in {bit for bits in cells[name]["connections"].values() for bit in bits}:
            readers[bit].append(cells[name])
    free_bits = count(_last_bit(module) + 1)
    for name, register in list(cells.items()):
        bit = register["connections"]["Q"][0] if register["type"] == "TRELLIS_FF" else None
        if len(readers[bit]) <= MOST_RAMS:
            continue
        for first in range(0, len(readers[bit]), RAMS_FOR_A_COPY):
            copy, own = deepcopy(register), next(free_bits)
            copy["connections"]["Q"] = [own]
            cells[f"{name}$copy{first}"] = copy
            for ram in readers[bit][first : first + RAMS_FOR_A_COPY]:
                for bits in ram["connections"].values():
                    bits[:] = [own if other == bit else other for other in bits]


def _numbers(name: str) -> list[str | int]:
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _last_bit(module: dict[str, Any]) -> int:
    nets = [net["bits"] for kind in ("ports", "netnames") for net in module[kind].values()]
    nets += [bits for cell in module["cells"].values() for bits in cell["connections"].values()]
    return max((bit for bits in nets for bit in bits if isinstance(bit, int)), default=0)
