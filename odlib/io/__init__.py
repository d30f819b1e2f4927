"""File formats, to and from plain typed containers."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

from odlib._typing import PathLike
from odlib.errors import InputError
from odlib.io.antex import Antenna, Antex, read_antex
from odlib.io.arrays import read_arrays
from odlib.io.grace_l1b import is_level1b, read_level1b
from odlib.io.gravity_models import HarmonicModel, is_csr, is_icgem, is_pds, read_csr, read_icgem, read_pds
from odlib.io.magnetic_models import MagneticModel, is_cof, is_shc, read_cof, read_shc
from odlib.io.oem import Ephemeris, Segment, is_oem, read_oem, write_oem
from odlib.io.rinex_clock import Clocks, read_clock
from odlib.io.rinex_nav import Navigation, read_navigation
from odlib.io.rinex_obs import Observations, read_observations
from odlib.io.sp3 import Orbits, is_sp3, read_sp3, write_sp3
from odlib.io.tables import is_table, read_any_table
from odlib.io.text import Text, load_text

__all__ = [
    "Antenna",
    "Antex",
    "Clocks",
    "Ephemeris",
    "HarmonicModel",
    "MagneticModel",
    "Navigation",
    "Observations",
    "Orbits",
    "Segment",
    "read",
    "read_as",
    "write_oem",
    "write_sp3",
]

T = TypeVar("T")


def _rinex(kind: str) -> Callable[[Text], bool]:
    return lambda text: "RINEX VERSION" in text.lines[0][60:] and text.lines[0][20:40].strip()[:1].upper() == kind


# Name, test on the content, and reader. The first format whose test passes reads the file.
_FORMATS: list[tuple[str, Callable[[Text], bool], Callable[[Text], Any]]] = [
    ("RINEX observations", _rinex("O"), read_observations),
    ("RINEX navigation", _rinex("N"), read_navigation),
    ("RINEX clock", _rinex("C"), read_clock),
    ("SP3", is_sp3, read_sp3),
    ("ANTEX", lambda text: "ANTEX VERSION" in text.lines[0], read_antex),
    ("OEM", is_oem, read_oem),
    ("ICGEM", is_icgem, read_icgem),
    ("PDS gravity", is_pds, read_pds),
    ("CSR gravity", is_csr, read_csr),
    ("WMM", is_cof, read_cof),
    ("SHC", is_shc, read_shc),
    ("GRACE Level-1B", is_level1b, read_level1b),
    ("JSON arrays", lambda text: text.lines[0].lstrip().startswith("{"), read_arrays),
    ("CSV", is_table, read_any_table),
]


def read(path: PathLike) -> Any:
    """Read any supported file, compressed or not, recognised by its content."""
    text = load_text(path)
    return parse(text, *recognise(text))


def read_as(path: PathLike, kind: type[T]) -> T:
    """As `read`, but refuse a file that does not hold the container `kind`."""
    product = read(path)
    if not isinstance(product, kind):
        raise InputError(f"holds {type(product).__name__}, where {kind.__name__} were expected", path)
    return product


def recognise(text: Text) -> tuple[str, Callable[[Text], Any]]:
    """The name of a text's format, and its reader."""
    for name, recognises, reader in _FORMATS:
        if recognises(text):
            return name, reader
    first = text.lines[0][:200]
    if "RINEX VERSION" in first[60:]:
        raise text.error(
            f"RINEX {first[20:40].strip()!r} is not supported, only observations, GPS navigation, clocks", 0
        )
    if re.match(r"\s*<(!doctype html|html)", first, re.IGNORECASE):
        raise text.error("is a web page, perhaps an archive's login or error page; download the file again", 0)
    raise text.error(f"not a format that odlib reads ({', '.join(name for name, _, _ in _FORMATS)})", 0)


def parse(text: Text, name: str, reader: Callable[[Text], Any]) -> Any:
    """What `reader` makes of a text in the format of that `name`."""
    with text.parsing(name):
        return reader(text)
