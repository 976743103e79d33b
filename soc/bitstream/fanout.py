"""Copies the registers of a Yosys netlist that drive many block RAMs or flip-flops.

An address bit of a large memory, or the accumulators' enable, goes all over the chip, and nextpnr
routes that as one long wire. It cannot copy a register, and Yosys merges copies in the source.
"""

import re
from collections import defaultdict
from copy import deepcopy
from itertools import count
from typing import Any, NamedTuple


class Load(NamedTuple):
    types: tuple[str, ...]
    most: int
    """As many such cells as one register drives at 80 MHz."""
    for_a_copy: int


RAMS = Load(("DP16KD", "PDPW16KD"), 32, 16)
FLIP_FLOPS = Load(("TRELLIS_FF",), 1200, 128)


def copy_drivers(module: dict[str, Any]) -> None:
    """Rewrites a module of Yosys's JSON in place. What it computes does not change."""
    for load in RAMS, FLIP_FLOPS:
        _copy_drivers_of(module, load)


def _copy_drivers_of(module: dict[str, Any], load: Load) -> None:
    cells = module["cells"]
    readers = defaultdict(list)
    # In the order of their numbers, neighbours hold neighbouring bits, and so are placed together.
    for name in sorted((name for name in cells if cells[name]["type"] in load.types), key=_numbers):
        pins = cells[name]["connections"]
        for bit in {bit for pin, bits in pins.items() if pin != "Q" for bit in bits}:
            readers[bit].append(pins)
    free_bits = count(_last_bit(module) + 1)
    for name, register in list(cells.items()):
        bit = register["connections"]["Q"][0] if register["type"] == "TRELLIS_FF" else None
        if len(readers[bit]) <= load.most:
            continue
        for first in range(0, len(readers[bit]), load.for_a_copy):
            copy, own = deepcopy(register), next(free_bits)
            copy["connections"]["Q"] = [own]
            cells[f"{name}$copy{own}"] = copy
            for pins in readers[bit][first : first + load.for_a_copy]:
                for pin in pins.keys() - {"Q"}:
                    pins[pin] = [own if other == bit else other for other in pins[pin]]


def _numbers(name: str) -> list[str | int]:
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _last_bit(module: dict[str, Any]) -> int:
    nets = [net["bits"] for kind in ("ports", "netnames") for net in module[kind].values()]
    nets += [bits for cell in module["cells"].values() for bits in cell["connections"].values()]
    return max((bit for bits in nets for bit in bits if isinstance(bit, int)), default=0)
