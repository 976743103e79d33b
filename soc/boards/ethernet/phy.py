"""The first RGMII port of a Colorlight board."""

from types import SimpleNamespace
from typing import Any

from liteeth.phy.ecp5rgmii import LiteEthPHYRGMII


def create_phy(platform: Any) -> LiteEthPHYRGMII:
    """With the delays of litex-boards' targets: 2 ns on what comes in, and none on the clock out.

    Unlike them, it never resets the PHY chip. On several Colorlights that chip makes the FPGA's
    25 MHz, which stops during a reset, and with it the counter that would end the reset.
    """
    clocks, pads = platform.request("eth_clocks", 0), platform.request("eth", 0)
    others = {name: getattr(pads, name) for name, *_ in pads.layout if name != "rst_n"}
    phy = LiteEthPHYRGMII(clocks, SimpleNamespace(**others), tx_delay=0, rx_delay=2e-9)
    if hasattr(pads, "rst_n"):
        phy.comb += pads.rst_n.eq(1)
    return phy
