"""The commands that install what is missing, for messages.

They name an extra's own packages, and never fairsquare: it is not on PyPI, where anyone could take
its name. And they name this interpreter, because the `pip` on PATH may be another environment's.
"""

import re
import shlex
import sys
from functools import cache
from importlib import metadata


def pip_command(*requirements: str) -> str:
    return shlex.join([sys.executable, "-m", "pip", "install", *requirements])


@cache
def extra_requirements(extra: str) -> tuple[str, ...]:
    """What pyproject.toml lists for `extra`, or nothing if the package's metadata is gone."""
    try:
        entries = [entry.partition(";") for entry in metadata.requires("fairsquare") or ()]
    except metadata.PackageNotFoundError:
        return ()
    wanted = re.compile(rf"""extra == ["']{re.escape(extra)}["']""")
    return tuple(name.strip() for name, _, marker in entries if wanted.search(marker))


def extra_command(extra: str) -> str:
    """The command that installs `extra`. Without metadata, it is one to run in a clone."""
    return pip_command(*extra_requirements(extra) or [f".[{extra}]"])
