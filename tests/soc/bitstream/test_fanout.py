from collections import Counter
from copy import deepcopy

from fairsquare.soc.bitstream.fanout import MOST_RAMS, RAMS_FOR_A_COPY, copy_ram_drivers

CLOCK, D, Q, PORT = 2, 3, 4, 900


def netlist(rams):
    """One register drives a LUT, and two address pins of each RAM."""
    cells = {
        "address": {"type": "TRELLIS_FF", "connections": {"CLK": [CLOCK], "DI": [D], "Q": [Q]}},
        "gate": {"type": "LUT4", "connections": {"A": [Q], "Z": [5]}},
    }
    for index in reversed(range(rams)):
        pins = {"CLKA": [CLOCK], "ADA0": [Q], "ADB0": [Q], "ADA1": ["0"], "DOA0": [10 + index]}
        cells[f"memory.{index}"] = {"type": "DP16KD", "connections": pins}
    return {"cells": cells, "ports": {"unused": {"bits": [PORT]}}, "netnames": {}}


def test_a_register_with_few_rams_is_left_alone():
    module = netlist(MOST_RAMS)
    copy_ram_drivers(module)
    assert module == netlist(MOST_RAMS)


def test_neighbouring_rams_share_a_copy_that_has_the_same_inputs():
    module = netlist(100)
    before = deepcopy(module["cells"])
    copy_ram_drivers(module)
    pins = {name: cell["connections"] for name, cell in module["cells"].items()}
    copies = {pins[name]["Q"][0]: pins[name] for name in pins.keys() - before.keys()}
    drivers = [pins[f"memory.{index}"]["ADA0"][0] for index in range(100)]

    assert set(drivers) == copies.keys() and min(drivers) > PORT
    assert drivers == sorted(drivers) and max(Counter(drivers).values()) == RAMS_FOR_A_COPY
    assert all(copy | {"Q": [Q]} == pins["address"] for copy in copies.values())
    for name, cell in before.items():
        restored = {
            pin: [Q if x in copies else x for x in bits] for pin, bits in pins[name].items()
        }
        assert restored == cell["connections"]
    assert pins["gate"]["A"] == [Q]
