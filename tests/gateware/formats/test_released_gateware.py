"""Today's driver on the gateware of format versions 1 and 2, against NumPy and the reference."""

import lzma
from pathlib import Path

import numpy as np
import pytest

from fairsquare import Device, DeviceError
from fairsquare.driver.machine import Machine
from fairsquare.gateware.formats.registers import OWN_ADDRESS
from fairsquare.gateware.formats.tensor import Mode
from fairsquare.links.channel import Channel
from fairsquare.links.inprocess import InProcessLink
from fairsquare.selftest import selftests
from fairsquare.sim.inprocess import Simulator, compile_soc
from support.tensor_commands import RandomCommand
from support.zoo import NETWORKS

pytestmark = pytest.mark.slow

TOP = "module soc (\n"
# The harness has gained an SDRAM since, which these leave unconnected.
SDRAM_PINS = "output [31:0] sdram_command, sdram_write, input [31:0] sdram_read,\n"


@pytest.fixture(scope="module", params=[1, 2], ids="version_{}".format)
def dev(request):
    packed = Path(__file__).with_name("released") / f"version_{request.param}.v.xz"
    verilog = lzma.decompress(packed.read_bytes()).decode().replace(TOP, TOP + SDRAM_PINS)
    simulator = Simulator(compile_soc(verilog, level="-O0"))
    channel = Channel(InProcessLink(simulator), OWN_ADDRESS)
    with Device(Machine(channel, check=True)) as opened:
        assert channel.read_registers("version")["version"] == request.param
        yield opened


def test_every_engine_passes_the_self_test(dev):
    jobs = selftests(dev)
    assert {"tensor", "conv, 2D", "systolic", "transform", "iir"} <= set(jobs)
    for job in jobs.values():
        job()


@pytest.mark.parametrize("corrections", ["host", "device"])
def test_a_product_too_long_for_the_scratchpads(dev, corrections):
    rng = np.random.default_rng(0)
    a, b = rng.integers(-128, 128, (9, 300)), rng.integers(-128, 128, (300, 70))
    np.testing.assert_array_equal(dev.matmul(a, b, corrections=corrections), a @ b)


@pytest.mark.parametrize("mode", [m for m in Mode if m <= Mode.MAX], ids=lambda mode: mode.name)
@pytest.mark.parametrize("dev", [1], indirect=True)
def test_commands_mean_what_they_do_today(dev, mode):
    """The same reference judges today's gateware, in `test_tensor_engine`."""
    rng = np.random.default_rng(int(mode))
    for _ in range(8):
        np.testing.assert_array_equal(*RandomCommand(dev.config, rng, mode).run(dev._machine))


def test_a_later_mode_is_refused_and_the_device_still_works(dev):
    command = RandomCommand(dev.config, np.random.default_rng(0), Mode.RESIDUAL)
    with pytest.raises(DeviceError, match="another mode"):
        command.run(dev._machine)
    assert dev.matmul([[1, 2], [3, 4]], [5, 6]).tolist() == [17, 39]


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_passes_the_check_against_the_reference(dev, name):
    net = NETWORKS[name]()
    dev.load_model(net.file()).run(net.samples(1))
    assert dev.stats.cycles > 0
