"""`fairsquare sim` and the stock `litex_server` as child processes, both on loopback."""

import re
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

from fairsquare.gateware.config import spell
from support.devices import BUILDS
from support.tools import require

FAIRSQUARE = [sys.executable, "-c", "from fairsquare.cli import main; raise SystemExit(main())"]
# Later flags override these.
TINY_BUILD = [f"--{name.replace('_', '-')}={spell(value)}" for name, value in BUILDS["odd"].items()]
TINY_BUILD += ["--opt-level=O1"]


def require_litex_sim():
    require(
        "sudo apt install libevent-dev libjson-c-dev zlib1g-dev",
        files=[f"/usr/include/{name}" for name in ("event2/event.h", "json-c/json.h", "zlib.h")],
    )
    require("make setup", modules=["pythondata_misc_tapcfg"])


@contextmanager
def child(command, **options):
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


def read_until(process, pattern):
    """The match of `pattern` in the first line that has one."""
    seen = []
    for line in process.stdout:
        if match := re.search(pattern, line):
            return match
        seen.append(line)
    raise AssertionError(f"the process ended without printing {pattern}:\n{''.join(seen)}")


@contextmanager
def litex_sim(*flags, **options):
    """Gives the process and its port, once it is ready."""
    require_litex_sim()
    with child([*FAIRSQUARE, "sim", *TINY_BUILD, *map(str, flags)], **options) as process:
        yield process, int(read_until(process, r"socket://127\.0\.0\.1:(\d+)$")[1])


@contextmanager
def litex_server(sim_port):
    """Gives the port of a server for the bridge at `sim_port`."""
    port = free_port()
    command = [sys.executable, "-u", "-m", "litex.tools.litex_server", "--bind-ip", "127.0.0.1"]
    command += ["--bind-port", str(port), "--uart", "--uart-port", f"socket://127.0.0.1:{sim_port}"]
    with child(command) as process:
        # The server names its port just before it listens, and then starts its threads.
        read_until(process, "tcp port")
        for _ in range(1000):
            try:
                with socket.create_connection(("127.0.0.1", port)) as connection:
                    connection.recv(128)
                break
            except ConnectionRefusedError:
                time.sleep(0.02)
        yield port


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]
