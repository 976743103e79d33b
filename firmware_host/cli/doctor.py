"""`fairsquare doctor`: which tools are missing, and how to get them."""

import argparse
import json
import os
from typing import Any

from fairsquare.cli.common import add_json_flag
from fairsquare.gateware.errors import ToolError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "It fails only if the simulator cannot run; all else is optional.\n\n"
        "example:\n  fairsquare doctor"
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    from fairsquare.prerequisites import ESSENTIAL, FEATURES

    features: dict[str, list[dict[str, Any]]] = {
        feature: [{"name": n.name, "found": n.find(), "install": n.install} for n in needs]
        for feature, needs in FEATURES.items()
    }
    ports, cache = _serial_ports(), _cache()
    if args.json:
        print(json.dumps({"features": features, "serial_ports": ports, "cache": cache}, indent=2))
    else:
        _show(features, ports)
        print(f"cache, safe to delete\n  {cache['bytes'] / 1e6:,.0f} MB in {cache['folder']}")
    if commands := [need["install"] for need in features[ESSENTIAL] if not need["found"]]:
        raise ToolError(f"the simulator cannot run until you run `{' && '.join(commands)}`")


def _serial_ports() -> list[dict[str, Any]]:
    from serial.tools.list_ports import comports

    return [
        {
            "port": port.device,
            "description": port.description,
            "usable": os.name != "posix" or os.access(port.device, os.R_OK | os.W_OK),
        }
        for port in sorted(comports())
        if port.vid is not None
    ]


def _cache() -> dict[str, Any]:
    from fairsquare.soc.cache import cache_bytes, cache_folder

    return {"folder": str(cache_folder()), "bytes": cache_bytes()}


def _show(features: dict[str, list[dict[str, Any]]], ports: list[dict[str, Any]]) -> None:
    width = max(len(need["name"]) for needs in features.values() for need in needs)
    for feature, needs in features.items():
        print(feature)
        for need in needs:
            state = "ok" if need["found"] else "MISSING"
            print(f"  {state:<7}  {need['name']:<{width}}  {need['found'] or need['install']}")
    print("USB serial ports" + ("" if ports else "\n  none"))
    for port in ports:
        state, detail = "ok", port["description"]
        if not port["usable"]:
            state, detail = "DENIED", "sudo usermod -aG dialout $USER, then log in again"
        print(f"  {state:<7}  {port['port']:<{width}}  {detail}")
