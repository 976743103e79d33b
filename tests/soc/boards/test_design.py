import pytest

from fairsquare import Config, InputError
from fairsquare.gateware.formats.bridge import BAUD_RATES
from fairsquare.soc.boards.catalog import BOARDS
from fairsquare.soc.boards.design import Design


def test_the_defaults_have_the_published_lanes_and_clocks():
    small, large = Design.create("ulx3s-25f"), Design.create("ulx3s-85f")
    assert (small.config.lanes, small.clock_mhz) == (128, 80)
    assert (large.config.lanes, large.clock_mhz) == (512, 50)


@pytest.mark.parametrize("board", BOARDS.values(), ids=BOARDS)
def test_the_driver_finds_every_default_baud_rate(board):
    for revision in board.revisions or [None]:
        assert Design.create(board.name, revision=revision).baudrate in BAUD_RATES


def test_options_go_over_the_boards_and_a_preset_replaces_them():
    assert Design.create("ulx3s-45f", width=6).config == Config.create(
        "small", width=6, arith="fused", **BOARDS["ulx3s-45f"].options
    )
    assert Design.create("ulx3s-45f", memory="8K").config.memory == 8192
    assert Design.create("ulx3s-45f", preset="small").config == Config.create(
        "small", arith="fused"
    )
    assert Design.create("ulx3s-45f", arith="folded").config.arith == "folded"


@pytest.mark.parametrize(
    ("board", "options", "lanes"),
    [
        ("ulx3s-85f", {}, 384),
        ("ulx3s-85f", {"shape": None}, 384),
        ("ulx3s-85f", {"shape": "8x8x8"}, 512),
        ("ulx3s-85f", {"preset": "large"}, 256),
        ("ulx3s-45f", {}, 128),
        ("ulx3s-25f", {}, 64),
    ],
)
def test_a_cpu_costs_lanes_on_a_full_chip_unless_the_user_chooses_them(board, options, lanes):
    assert Design.create(board, cpu_type="vexriscv", **options).config.lanes == lanes


def test_etherbone_costs_half_the_lanes_and_the_convolution_engine():
    design = Design.create("colorlight-i5", etherbone_ip="192.0.2.1")
    assert (design.config, design.clock_mhz) == (
        Config.create("small", shape=(2, 4, 8), engines="tensor", arith="fused"),
        50,
    )


@pytest.mark.parametrize(
    ("board", "options", "message"),
    [
        ("arty", {}, "the boards are ulx3s-25f"),
        ("ulx3s-25f", {"clock_mhz": 0}, "10 to 200 MHz"),
        ("ulx3s-25f", {"clock_mhz": float("nan")}, "10 to 200 MHz"),
        ("ulx3s-25f", {"clock_mhz": 20}, "9600 to 2500000, not 3000000"),
        ("ulx3s-25f", {"baudrate": 0}, "baud rate must be"),
        ("colorlight-i5", {"revision": "2.0"}, "drop --revision"),
        ("ulx3s-25f", {"revision": "1.7"}, "has revisions 3.0 .*3.1.6"),
        ("ulx3s-25f", {"clock_mhz": 120, "sdram": True}, "SDRAM needs a clock of 15 to 100"),
        ("colorlight-5a-75b", {"revision": "9"}, "8.0 .also for 8.2., 7.0, 6.1"),
        ("ulx3s-25f", {"etherbone_ip": "192.0.2.1"}, "no Ethernet.*colorlight-i5"),
        ("colorlight-i5", {"etherbone_ip": "192.0.2"}, "not an IPv4 address"),
    ],
)
def test_bad_options_are_refused(board, options, message):
    with pytest.raises(InputError, match=message):
        Design.create(board, **options)
