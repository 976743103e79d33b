import numpy as np
import pytest

from fairsquare import Config
from fairsquare.gateware.formats.tensor import Mode, TensorLayout
from support.devices import BUILDS, device
from support.tensor_commands import RandomCommand

CASES = [
    (build, mode)
    for build in ("large", "small", "full", "odd", "multipliers")
    for mode in Mode
    if mode <= TensorLayout(Config.create(**BUILDS[build])).last_mode
]


@pytest.mark.parametrize(("build", "mode"), CASES, ids=lambda case: getattr(case, "name", case))
def test_random_commands_store_what_the_format_says_and_nothing_else(build, mode):
    rng = np.random.default_rng(int(mode))
    with device(build) as dev:
        for stalls in (0, 0.3, 0.9) * 8:
            dev._machine.channel.link.simulator.set_stalls(stalls)
            command = RandomCommand(dev.config, rng, mode)
            stored, wanted = command.run(dev._machine)
            np.testing.assert_array_equal(stored, wanted, str(command.fields | command.elements))
