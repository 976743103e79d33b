"""Compiled simulators, kept in the per-user cache."""

import platform
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from fairsquare.gateware.errors import ToolError
from fairsquare.sim.compilers import run_tool
from fairsquare.sim.verilator import LIBRARY, make, runtime_objects, tool_identity, translate
from fairsquare.soc.cache import cached, digest


def cached_library(
    top: str, files: Mapping[str, str], options: Sequence[str] = (), level: str = "-O1"
) -> Path:
    """The shared library compiled from `files`, a map from name to text."""

    def build(folder: Path) -> None:
        _write(folder, files)
        sources = [name for name in files if name.endswith((".v", ".cpp"))]
        translate(folder, top, sources, options)
        _add_runtime(folder, options)
        make(folder, level)
        shutil.rmtree(folder / "obj")

    key = digest(top, sorted(files.items()), list(options), level, tool_identity())
    return cached(f"model-{key}", LIBRARY, build)


def cached_cpp_library(files: Mapping[str, str]) -> Path:
    """The shared library of plain C++ `files`, a map from name to text, which has no Verilog."""
    sources = [name for name in files if name.endswith(".cpp")]
    command = ["g++", "-std=c++17", "-O2", "-shared", "-fPIC", "-o", LIBRARY, *sources]

    def build(folder: Path) -> None:
        if not shutil.which("g++"):
            raise ToolError("g++ is missing: run `sudo apt install g++`")
        _write(folder, files)
        run_tool("building the simulator", command, folder)

    key = digest(sorted(files.items()), command, platform.machine())
    return cached(f"cpp-{key}", LIBRARY, build)


def _write(folder: Path, files: Mapping[str, str]) -> None:
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


def _add_runtime(folder: Path, options: Sequence[str]) -> None:
    """Verilator's own library takes longer to compile than most models, so they share it."""
    objects = runtime_objects(folder)

    def build(entry: Path) -> None:
        make(folder, "-O1", objects)
        for name in objects:
            shutil.copy(folder / "obj" / name, entry)

    key = digest(objects, list(options), tool_identity())
    entry = cached(f"runtime-{key}", "verilated.o", build).parent
    for name in objects:
        shutil.copy(entry / name, folder / "obj")
