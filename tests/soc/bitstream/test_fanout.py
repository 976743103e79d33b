from collections import Counter

import pytest

from fairsquare.soc.bitstream.fanout import FLIP_FLOPS, RAMS, copy_drivers

CLOCK, D, Q, PORT = 2, 3, 4, 9000
pytestmark = pytest.mark.parametrize("load", [RAMS, FLIP_FLOPS], ids=["RAMs", "flip-flops"])


def netlist(load, count):
    """One register drives a LUT, and two pins of each of `count` cells."""
    cells = {
        "driver": {"type": "TRELLIS_FF", "connections": {"CLK": [CLOCK], "DI": [D], "Q": [Q]}},
        "gate": {"type": "LUT4", "connections": {"A": [Q], "Z": [5]}},
    }
    for index in reversed(range(count)):
        pins = {"CLK": [CLOCK], "CE": [Q], "LSR": [Q], "DI": ["0"], "Q": [10 + index]}
        cells[f"reader.{index}"] = {"type": load.types[0], "connections": pins}
    return {"cells": cells, "ports": {"unused": {"bits": [PORT]}}, "netnames": {}}


def test_a_register_with_few_readers_is_left_alone(load):
    module = netlist(load, load.most)
    copy_drivers(module)
    assert module == netlist(load, load.most)


def test_neighbours_share_a_copy_that_has_the_same_inputs(load):
    count = 3 * load.most + 1
    module, before = netlist(load, count), netlist(load, count)["cells"]
    copy_drivers(module)
    pins = {name: cell["connections"] for name, cell in module["cells"].items()}
    copies = {pins[name]["Q"][0]: pins[name] for name in pins.keys() - before.keys()}
    drivers = [pins[f"reader.{index}"]["CE"][0] for index in range(count)]

    assert set(drivers) == copies.keys() and min(drivers) > PORT
    assert drivers == sorted(drivers) and max(Counter(drivers).values()) == load.for_a_copy
    assert all(copy | {"Q": [Q]} == pins["driver"] for copy in copies.values())
    for name, cell in before.items():
        undone = {pin: [Q if x in copies else x for x in bits] for pin, bits in pins[name].items()}
        assert undone == cell["connections"]
    assert pins["gate"]["A"] == [Q]
