"""Imports modules that need optional libraries."""

from importlib import import_module
from types import ModuleType

from fairsquare.gateware.errors import ToolError
from fairsquare.soc.install import extra_command


def load(module: str, extra: str = "files") -> ModuleType:
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ToolError(
            f"this needs the Python module {error.name}, of the extra `{extra}`: "
            f"run `{extra_command(extra)}`"
        ) from error
