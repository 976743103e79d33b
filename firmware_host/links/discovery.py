"""Finds the accelerator's registers on the bus of a device."""

import csv
import os
from pathlib import Path

from fairsquare.gateware.errors import DeviceError, InputError, LinkError
from fairsquare.gateware.formats.registers import CSR_PAGE_BYTES, IDENTITY, OWN_ADDRESS
from fairsquare.links.ports import Unreachable
from fairsquare.links.wire import Span, WireLink

# Where LiteX puts the CSRs: with VexRiscv, with no CPU, and with most other small RISC-V CPUs.
CSR_ORIGINS = (0xF0000000, 0x00000000, 0x82000000)
CSR_PAGES = 32
UNMAPPED = 0xFFFFFFFF
NAME_LETTERS = 64
CSV_BYTES = 1 << 24


def address_in_csv(path: str | os.PathLike[str]) -> int:
    """The address of the registers according to a LiteX csr.csv, whatever the core is called."""
    try:
        with Path(path).open(encoding="utf-8-sig", errors="replace") as file:
            rows = list(csv.reader(file.read(CSV_BYTES).splitlines()))
        registers = {row[1]: int(row[2], 0) for row in rows if row[:1] == ["csr_register"]}
    except OSError as error:
        raise InputError(f"cannot read csr_csv {path}: {error.strerror}") from error
    except (csv.Error, IndexError, TypeError, ValueError) as error:
        raise InputError(f"csr_csv {path} is not a csr.csv that LiteX wrote") from error
    for name, address in registers.items():
        core = name.removesuffix("_identity")
        if core != name and f"{core}_queue_address" in registers and 0 <= address < 1 << 32:
            return address
    raise InputError(
        f"{path} lists no fairsquare accelerator; give the csr.csv of a SoC built with "
        "add_fairsquare"
    )


def find_registers(link: WireLink, listed: int | None) -> int:
    """Opens `link`, and gives the address of the registers: `listed`, or else where they are found.

    The search only reads, and only the first word of each CSR page.
    """
    expected = OWN_ADDRESS if listed is None else listed
    try:
        link.open(expected)
    except LinkError as error:
        if listed is None and not isinstance(error, Unreachable):
            raise LinkError(f"{error}; a SoC of your own may also need `csr_csv`") from error
        raise
    # One damaged byte must not pass for a wrong design, so only a second miss counts.
    for again in (False, True):
        if again:
            link.recover()
        pages = link.insist(lambda: _first_words(link, expected, search=listed is None))
        for address, word in pages.items():
            if word == IDENTITY:
                link.set_landmark(address, IDENTITY)
                return address
    if listed is not None:
        raise DeviceError(
            f"{link.name} has no fairsquare accelerator at 0x{listed:08x}, where csr_csv puts it; "
            "give the csr.csv of the bitstream that is loaded"
        )
    raise DeviceError(
        f"{link.name} runs {_design_name(link, pages)}, in which no fairsquare accelerator was "
        "found; load one with `fairsquare flash`, or give `csr_csv` if its CSRs lie elsewhere"
    )


def _first_words(link: WireLink, expected: int, search: bool) -> dict[int, int]:
    """The first word at `expected` and, unless that is the accelerator, of the usual CSR pages."""
    found = {expected: _words(link, [expected])[0]}
    for origin in CSR_ORIGINS if search else ():
        if IDENTITY in found.values():
            break
        # Each read of an unmapped address lasts until the bus times out.
        if _words(link, [origin]) != [UNMAPPED]:
            pages = [origin + page * CSR_PAGE_BYTES for page in range(CSR_PAGES)]
            found.update(zip(pages, _words(link, pages), strict=True))
    for address, word in found.items():
        if word == IDENTITY and _words(link, [address]) != [IDENTITY]:
            raise LinkError(f"{link.name} sent damaged data")
    return found


def _words(link: WireLink, addresses: list[int]) -> list[int]:
    words = link.gather([Span(address, 4) for address in addresses])
    return [int.from_bytes(word, "little") for word in words]


def _design_name(link: WireLink, pages: dict[int, int]) -> str:
    """LiteX keeps a SoC's identifier in a CSR page, a letter in each word."""
    for address, word in pages.items():
        if word < 128 and chr(word).isalpha():
            letters = link.read(address, 4 * NAME_LETTERS).decode("utf-32-le", "replace")
            name = letters.partition("\0")[0]
            if len(name) > 3 and name.isascii() and name.isprintable():
                return f'the design "{name}"'
    return "an unknown design"
