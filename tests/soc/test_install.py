import shlex
import sys
from importlib import metadata

import pytest

from fairsquare import ToolError
from fairsquare.files import extras
from fairsquare.sim.litex_sim.packages import require_data
from fairsquare.soc import install

PIP = [sys.executable, "-m", "pip", "install"]


def advice(action, *arguments):
    with pytest.raises(ToolError) as caught:
        action(*arguments)
    return shlex.split(str(caught.value).split("`")[-2])


def test_advice_names_this_python_and_the_packages_but_never_fairsquare():
    assert advice(extras.load, "no_such_module", "plot") == [*PIP, "matplotlib>=3.8"]
    wanted = [*PIP, "pythondata-cpu-absent", "pythondata-misc-absent"]
    assert advice(require_data, "cpu_absent", "misc_absent") == wanted


def test_without_metadata_the_advice_is_for_a_clone(monkeypatch):
    installed = metadata.requires
    monkeypatch.setattr(metadata, "requires", lambda name: installed(f"no-{name}"))
    monkeypatch.setattr(install, "extra_requirements", install.extra_requirements.__wrapped__)
    assert shlex.split(install.extra_command("files")) == [*PIP, ".[files]"]
