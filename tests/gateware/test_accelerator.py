"""The peripheral through its registers, as a program without the driver would use it."""

import zlib

import numpy as np
import pytest

from fairsquare import DeviceError
from fairsquare.gateware.formats.command import COMMAND_BYTES
from fairsquare.gateware.formats.registers import STALLS, Control, ErrorCode, Status
from fairsquare.gateware.formats.tensor import TENSOR, Flag, Mode
from support.devices import device

GOOD = {"a_address": 256, "b_address": 512, "c_address": 4096, "c_pitch": 64, "block": 1}
GOOD |= {"rows": 4, "columns": 4, "steps": 1, "run": 4, "x_limit": 4, "y_step": 4, "y_limit": 16}
LONG = GOOD | {"rows": 60000, "c_pitch": 0, "y_step": 0, "flags": 1}
RESIDUAL = {"mode": Mode.RESIDUAL, "flags": Flag.SA}
NOT_WITH_RESIDUAL = (Flag.ADD_SA, Flag.TABLE, Flag.SHARED)
END = 64 * 1024


@pytest.fixture(params=[0, 0.5], ids=["steady", "stalling"])
def dev(request):
    with device("small", stalls=request.param) as opened:
        yield opened


def begin(dev, *commands, address=0, length=None):
    channel = dev._machine.channel
    dev._machine.memory.forget()
    channel.upload(0, b"".join(commands))
    channel.start(address, len(commands) if length is None else length)
    return channel


def outcome(channel, cycles=6000):
    channel.link.pause(cycles)
    return channel.read_registers("status", "ev_enable")


def assert_works(dev):
    a = np.arange(-60, 60).reshape(10, 12)
    np.testing.assert_array_equal(dev.matmul(a, a.T), a @ a.T)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        *(({name: 0}, ErrorCode.LENGTH) for name in ("rows", "columns", "steps", "run", "block")),
        ({"b_address": 516}, ErrorCode.ALIGNMENT),
        ({"sa_address": 1}, ErrorCode.ALIGNMENT),
        *(({name: END}, ErrorCode.ADDRESS) for name in ("a_address", "b_address", "c_address")),
        ({"a_address": 1 << 31}, ErrorCode.ADDRESS),
        ({"c_address": END - 8}, ErrorCode.ADDRESS),
        ({"c_pitch": END // 2}, ErrorCode.ADDRESS),
        ({"block": 9}, ErrorCode.LIMIT),
        (RESIDUAL, ErrorCode.LIMIT),
        ({"flags": Flag.SHARED, "mode": Mode.ADD, "block": 2}, ErrorCode.LIMIT),
        ({"flags": Flag.DIAGONAL, "block": 5}, ErrorCode.LIMIT),
        ({"flags": Flag.SHARED, "block": 2, "shared_pitch": END - 1}, ErrorCode.ADDRESS),
        ({"flags": Flag.DEEP, "steps": 128, "taps": 5}, ErrorCode.LIMIT),
        ({"mode": Mode.ADD, "block": 4}, ErrorCode.LIMIT),
        ({"mode": Mode.MAX, "slices": 2}, ErrorCode.LIMIT),
        ({"flags": Flag.LONG, "steps": 257}, ErrorCode.LIMIT),
        ({"flags": Flag.LONG, "window_rows": 5, "run_pitch": 256}, ErrorCode.LIMIT),
        ({"flags": Flag.LONG, "taps": 3, "tap_pitch": 128}, ErrorCode.LIMIT),
        ({"mode": Mode.ADD}, ErrorCode.LIMIT),
        ({"slices": 2, "block": 2}, ErrorCode.LIMIT),
        ({"steps": 129}, ErrorCode.LIMIT),
        ({"run": 513}, ErrorCode.LIMIT),
        ({"window_rows": 3, "run_pitch": 256}, ErrorCode.LIMIT),
        ({"taps": 3, "tap_pitch": 64}, ErrorCode.LIMIT),
        ({"steps": 128, "taps": 3}, ErrorCode.LIMIT),
    ],
    ids=str,
)
def test_a_bad_command_ends_the_batch_with_its_cause(dev, change, code):
    registers = outcome(begin(dev, TENSOR.pack(**GOOD), TENSOR.pack(**GOOD | change)))
    assert registers["status"] == Status.DONE | Status.ERROR
    assert (registers["error"], registers["completed"]) == (code, 1)
    assert_works(dev)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({}, 0),
        ({"mode": 5}, ErrorCode.LIMIT),
        *(({"flags": Flag.SA | flag}, ErrorCode.LIMIT) for flag in NOT_WITH_RESIDUAL),
        ({"block": 3}, ErrorCode.LIMIT),
        ({"c_pitch": 68}, ErrorCode.ALIGNMENT),
        ({"sa_address": 4}, ErrorCode.ALIGNMENT),
        ({"sa_address": 5 * END - 8}, ErrorCode.ADDRESS),
    ],
    ids=str,
)
def test_a_residual_is_checked_on_a_build_that_has_the_mode(change, code):
    with device("large") as dev:
        assert outcome(begin(dev, TENSOR.pack(**GOOD | RESIDUAL | change)))["error"] == code
        assert_works(dev)


@pytest.mark.parametrize("opcode", [0, 3, 6, 7, 255])
def test_an_opcode_without_an_engine_is_refused(dev, opcode):
    command = bytes([opcode]) + TENSOR.pack(**GOOD)[1:]
    assert outcome(begin(dev, command))["error"] == ErrorCode.OPCODE


@pytest.mark.parametrize(
    ("queue", "code"),
    [
        ({"length": 0}, ErrorCode.LENGTH),
        ({"address": 4}, ErrorCode.ALIGNMENT),
        ({"address": END - 8}, ErrorCode.ADDRESS),
        ({"address": 1 << 30}, ErrorCode.ADDRESS),
    ],
    ids=str,
)
def test_a_bad_queue_is_refused(dev, queue, code):
    assert outcome(begin(dev, TENSOR.pack(**GOOD), **queue))["error"] == code
    assert_works(dev)


def test_commands_of_random_bytes_leave_the_device_working(dev):
    rng = np.random.default_rng(0)
    for _ in range(60):
        command = bytearray(TENSOR.pack(**GOOD))
        for index in rng.integers(0, COMMAND_BYTES, 3):
            command[index] = rng.integers(0, rng.choice([4, 256]))
        channel = begin(dev, bytes(command))
        channel.link.pause(300)
        channel.reset()
        assert outcome(channel, 0)["status"] == 0
    assert_works(dev)


@pytest.mark.parametrize("delay", [0, 3, 11, 40, 41, 500])
def test_abort_at_any_moment(dev, delay):
    channel = begin(dev, TENSOR.pack(**LONG))
    assert outcome(channel, delay)["status"] == Status.BUSY
    channel.write_registers("control", Control.ABORT)
    registers = outcome(channel, 20)
    assert (registers["status"], registers["error"]) == (6, ErrorCode.ABORTED)
    channel.reset()
    assert outcome(channel, 0)["status"] == 0
    assert_works(dev)


def test_registers_and_memory_answer_during_a_job(dev):
    channel = begin(dev, TENSOR.pack(**LONG))
    first, second = outcome(channel, 100), outcome(channel, 100)
    data = bytes(range(200))
    channel.upload(8192, data)
    assert channel.download(8192, 200) == data
    channel.write_registers("control", Control.START)
    assert first["cycles"] < second["cycles"] < outcome(channel, 0)["cycles"]
    assert outcome(channel, 0)["batches"] == 1


def test_the_event_is_pending_when_a_batch_ends(dev):
    channel = dev._machine.channel
    assert outcome(channel, 0)["ev_pending"] == 0
    assert outcome(begin(dev, TENSOR.pack(**GOOD)))["ev_pending"] == 1
    channel.write_registers("ev_pending", 1)
    assert outcome(channel, 0)["ev_pending"] == 0


def test_every_cycle_is_work_or_a_counted_stall(dev):
    dev.matmul(np.ones((20, 40), int), np.ones((40, 24), int))
    assert dev.stats.cycles - sum(dev.stats.stalls.values()) == 7 * 10 * 3
    assert list(dev.stats.stalls) == list(STALLS)


def test_the_checksum_covers_data_and_addresses(dev):
    channel = dev._machine.channel
    words = np.random.default_rng(0).integers(0, 1 << 32, 50).astype("<u4")
    mixed = (words ^ np.arange(100, 150, dtype="<u4")).tobytes()
    channel.write_registers("checksum", 7)
    channel.upload(400, words.tobytes())
    channel.download(400, 200)
    assert channel.read_registers("checksum")["checksum"] == zlib.crc32(mixed * 2, 7)


def test_the_driver_names_the_cause(dev):
    batch = dev._machine.batch()
    batch.add(TENSOR.pack(**GOOD | {"rows": 0}))
    with pytest.raises(DeviceError, match="command 0: a length or count is zero"):
        dev._machine.run(batch)
    assert_works(dev)
