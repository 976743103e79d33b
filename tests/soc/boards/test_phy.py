import re

import pytest
from litex.build.io import CRG

from fairsquare.soc.boards.catalog import BOARDS
from fairsquare.soc.boards.design import Design
from fairsquare.soc.boards.soc import create_platform
from fairsquare.soc.core import quiet
from support.boards import require_fpga_extra

VARIANTS = [(b.name, r) for b in BOARDS.values() if b.ethernet for r in b.revisions or [None]]


@pytest.mark.parametrize(("board", "revision"), VARIANTS)
def test_the_phy_has_its_own_pins_and_its_delays_and_is_never_reset(board, revision, tmp_path):
    require_fpga_extra()
    from fairsquare.soc.boards.ethernet.phy import create_phy

    platform = create_platform(Design.create(board, revision=revision))
    platform.request("serial")
    phy = create_phy(platform)
    phy.crg_sys = CRG(platform.request("clk25"))
    with quiet():
        platform.build(phy, build_dir=str(tmp_path), build_name="top", run=False)
    constraints, verilog = ((tmp_path / name).read_text() for name in ("top.lpf", "top.v"))

    sites = dict(re.findall(r'LOCATE COMP "(.+)" SITE "(.+)"', constraints))
    assert {"serial_rx", "serial_tx", "eth0_rx_ctl", "clk25"} < sites.keys()
    assert len(set(sites.values())) == len(sites)
    assert 'FREQUENCY PORT "eth_clocks0_rx" 125.0 MHz' in constraints
    assert re.findall(r"eth0_rst_n <?= (.+);", verilog) == ("eth0_rst_n" in sites) * ["1'd1"]
    # 80 taps are 2 ns, on the five pins that come in.
    taps = re.findall(r"\.DEL_VALUE +\(\d+'d(\d+)\)", verilog)
    assert sorted(taps) == 6 * ["0"] + 5 * ["80"]
