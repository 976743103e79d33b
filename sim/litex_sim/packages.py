"""The data packages that LiteX's flow needs."""

from importlib.util import find_spec

from fairsquare.gateware.errors import ToolError
from fairsquare.soc.install import pip_command


def require_data(*packages: str) -> None:
    """LiteX takes its CPUs and C sources from these `pythondata` packages."""
    modules = (f"pythondata_{package}" for package in packages)
    if missing := [module.replace("_", "-") for module in modules if not find_spec(module)]:
        raise ToolError(f"{missing[0]} is missing: run `{pip_command(*missing)}`")
