"""File formats, to and from plain typed containers."""

from collections.abc import Callable
from typing import Any, TypeVar

from odlib._typing import PathLike
from odlib.errors import InputError
from odlib.io.antex import Antenna, Antex, read_antex
from odlib.io.grace_l1b import is_level1b, read_level1b
from odlib.io.gravity_models import HarmonicModel, is_csr, is_pds, read_csr, read_icgem, read_pds
from odlib.io.magnetic_models import MagneticModel, is_cof, is_shc, read_cof, read_shc
from odlib.io.rinex_clock import Clocks, read_clock
from odlib.io.rinex_nav import Navigation, read_navigation
from odlib.io.rinex_obs import Observations, read_observations
from odlib.io.sp3 import Orbits, is_sp3, read_sp3, write_sp3
from odlib.io.text import Text, load_text

__all__ = [
    "Antenna",
    "Antex",
    "Clocks",
    "HarmonicModel",
    "MagneticModel",
    "Navigation",
    "Observations",
    "Orbits",
    "read",
    "read_as",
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
    ("ICGEM", lambda text: any(line.startswith("end_of_head") for line in text.lines[:1000]), read_icgem),
    ("PDS gravity", is_pds, read_pds),
    ("CSR gravity", is_csr, read_csr),
    ("WMM", is_cof, read_cof),
    ("SHC", is_shc, read_shc),
    ("GRACE Level-1B", is_level1b, read_level1b),
]


def read(path: PathLike) -> Any:
    """Read any supported file, compressed or not, recognised by its content."""
    text = load_text(path)
    for name, recognises, reader in _FORMATS:
        if recognises(text):
            with text.parsing(name):
                return reader(text)
    raise InputError(f"not a format that odlib reads ({', '.join(name for name, _, _ in _FORMATS)})", path, 1)


def read_as(path: PathLike, kind: type[T]) -> T:
    """As `read`, but refuse a file that does not hold the container `kind`."""
    product = read(path)
    if not isinstance(product, kind):
        raise InputError(f"holds {type(product).__name__}, where {kind.__name__} were expected", path)
    return product
