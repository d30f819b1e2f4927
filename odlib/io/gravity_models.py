"""Gravity models: ICGEM 1.0 and 2.0, PDS tables, and the plain table of GGM02C."""

import re
from dataclasses import dataclass, field

import numpy as np

from odlib._typing import Array, Time
from odlib.io.text import Text, calendar, number

VARIATION = np.dtype(
    [("kind", "U4"), ("n", "i2"), ("m", "i2"), ("c", "f8"), ("s", "f8")]
    + [("epoch", "M8[ns]"), ("stop", "M8[ns]"), ("period", "f8")]
)
_NEVER = np.datetime64("NaT", "ns")


@dataclass(frozen=True, eq=False)
class HarmonicModel:
    """Fully normalised coefficients `c` and `s` [n, m], with GM in m^3/s^2 and the reference radius in m.

    `tide_system` is ``tide_free``, ``zero_tide``, ``mean_tide`` or ``unknown``. Each row of `variations` is a term of
    ICGEM's kinds (gfct, trnd, acos, asin) that counts from `epoch`, in years, and holds until `stop` if that is set.
    """

    name: str
    gm: float
    radius: float
    c: Array = field(repr=False)
    s: Array = field(repr=False)
    tide_system: str = "unknown"
    variations: Array = field(default_factory=lambda: np.zeros(0, VARIATION), repr=False)

    @property
    def degree(self) -> int:
        """The highest degree and order."""
        return len(self.c) - 1


def read_icgem(text: Text) -> HarmonicModel:
    """Read an ICGEM file, with its time-variable terms."""
    header: dict[str, str] = {}
    for line in text.numbered():
        if line.startswith("end_of_head"):
            break
        if len(words := line.split()) >= 2:
            header["gm" if words[0].endswith("gravity_constant") else words[0]] = words[1]
    if missing := {"gm", "radius", "max_degree"} - set(header):
        raise text.error(f"the header lacks {', '.join(sorted(missing))}")
    if header.get("norm", "fully_normalized") != "fully_normalized":
        raise text.error("only fully normalised coefficients are supported")
    intervals = header.get("format", "").lower() == "icgem2.0"
    c, s = _point_mass(int(header["max_degree"]))
    variations, epochs = [], {}
    for line in text.numbered(text.at + 1):
        if not (words := line.split()):
            continue
        kind, n, m = words[0].replace("dot", "trnd"), int(words[1]), int(words[2])
        if kind not in ("gfc", "gfct", "trnd", "acos", "asin") or not 0 <= m <= n < len(c):
            raise text.error(f"unexpected record {' '.join(words[:3])}")
        values = number(words[3]), number(words[4])
        period = float(words.pop()) if kind in ("acos", "asin") else 1.0
        if kind != "gfc" and intervals:
            variations.append((kind, n, m, *values, _date(words[-2]), _date(words[-1]), period))
        elif kind in ("gfc", "gfct"):
            c[n, m], s[n, m] = values
            if kind == "gfct":
                epochs[n, m] = _date(words[-1])
        else:
            variations.append((kind, n, m, *values, epochs[n, m], _NEVER, period))
    name, tides = header.get("modelname", "unnamed"), header.get("tide_system", "unknown")
    gm, radius = number(header["gm"]), number(header["radius"])
    return HarmonicModel(name, gm, radius, c, s, tides, np.array(variations, VARIATION))


def is_pds(text: Text) -> bool:
    """Whether the first line is the header row of a PDS spherical-harmonic table."""
    return bool(re.fullmatch(r"(\s*[-+.\deEdD]+\s*,){3}(\s*\d+\s*,){3}\s*[-+.\deEdD]+\s*,.*", text.lines[0]))


def read_pds(text: Text) -> HarmonicModel:
    """Read a PDS table (SHADR), whose header gives radius and GM in km."""
    header = [number(word) for word in text.lines[0].split(",")[:6]]
    if header[5] != 1:
        raise text.error("only fully normalised coefficients are supported")
    c, s = _point_mass(int(header[3]))
    _fill(text, c, s)
    return HarmonicModel("PDS table", header[1] * 1e9, header[0] * 1e3, c, s)


def is_csr(text: Text) -> bool:
    """Whether the file is a line of GM and radius followed by rows of n, m, C and S."""
    head = re.match(r"\s*\d+\.\d*[eE][-+]?\d+\s+\d+\.\d*(\s|$)", text.lines[0])
    return bool(head and len(text.lines) > 1 and re.fullmatch(r"(\s*\d+){2}(\s+\S+){2}\s*", text.lines[1]))


def read_csr(text: Text) -> HarmonicModel:
    """Read such a table. It states no tide system; GGM02's, known from the address in its header, is zero-tide."""
    gm, radius = map(number, text.lines[0].split()[:2])
    c, s = _point_mass(max(int(line.split()[0]) for line in text.numbered(1) if line.strip()))
    _fill(text, c, s)
    known = "ggm02" in text.lines[0].lower()
    return HarmonicModel("GGM02" if known else "table", gm, radius, c, s, "zero_tide" if known else "unknown")


def _point_mass(degree: int) -> tuple[Array, Array]:
    c, s = np.zeros((2, degree + 1, degree + 1))
    c[0, 0] = 1.0
    return c, s


def _fill(text: Text, c: Array, s: Array) -> None:
    for line in text.numbered(1):
        if words := line.replace(",", " ").split():
            n, m = int(words[0]), int(words[1])
            if not 0 <= m <= n < len(c):
                raise text.error(f"unexpected degree {n} and order {m}")
            c[n, m], s[n, m] = number(words[2]), number(words[3])


def _date(word: str) -> Time:
    """ICGEM's yyyymmdd or yyyymmdd.hhmm."""
    clock = word[9:].ljust(4, "0")
    return calendar([word[:4], word[4:6], word[6:8], clock[:2], clock[2:4], "0"])
