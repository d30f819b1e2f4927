"""RINEX clock files, versions 2 to 3.04."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from odlib import time as times
from odlib._typing import Array
from odlib.io import limits
from odlib.io.text import Text, header_end, nanoseconds, number, satellite_id, time_scale

_KINDS = ("AS ", "AR ", "CR ", "DR ", "MS ")
_NO_DATA = 999.0  # s; some producers fill a gap with nines


@dataclass(frozen=True, eq=False)
class Clocks:
    """Satellite clock `offsets` (epochs, satellites) in s at `epochs` in GPS time. NaN marks no data."""

    epochs: Array = field(repr=False)
    satellites: tuple[str, ...]
    offsets: Array = field(repr=False)

    @classmethod
    def merge(cls, parts: Sequence["Clocks"]) -> "Clocks":
        """Join files. Where they share an epoch, the one that starts later wins, unless it has no value there."""
        epochs = np.unique(np.concatenate([part.epochs for part in parts]))
        satellites = sorted({name for part in parts for name in part.satellites})
        offsets = np.full((len(epochs), len(satellites)), np.nan)
        for part in sorted(parts, key=lambda part: part.epochs[:1].tolist()):
            place = np.ix_(np.searchsorted(epochs, part.epochs), np.searchsorted(satellites, part.satellites))
            offsets[place] = np.where(np.isnan(part.offsets), offsets[place], part.offsets)
        return cls(epochs, tuple(satellites), offsets)


def read_clock(text: Text) -> Clocks:
    """Read the satellite clocks (AS records). The epochs are those of all records."""
    body, end, scale = header_end(text), text.end, "GPS"
    for line in text.numbered(0, body):
        if line[60:].strip() == "TIME SYSTEM ID":
            scale = time_scale(line[:60].strip() or "GPS")
    if end > body and _is_cut(text.lines[end - 1], text.terminated or end < len(text.lines)):
        text.warn_cut()
        end -= 1
    dates: dict[tuple[str, ...], int] = {}
    values: dict[tuple[int, str], float] = {}
    continued = False
    for line in text.numbered(body, end):
        if not line.startswith(_KINDS):
            if line.strip() and not continued:
                raise text.error("expected a clock record, such as AS or AR")
            continued = False
            continue
        words = line[7:].split() if line[6:7] == " " else line.split()[2:]  # a name may hold a blank, as in G 5
        count = int(words[6])
        if len(words) < 7 + min(count, 2) or len(words) > 7 + max(count, 2) or not 1 <= count <= 6:
            raise text.error(f"the record announces {count} values, and has {len(words) - 7}")
        if (date := tuple(words[:6])) not in dates:
            dates[date] = nanoseconds(date)
        continued = count > 2
        if line[:2] == "AS":
            name = satellite_id(line[3:7].rstrip())
            if values.setdefault((dates[date], name), value := number(words[7])) != value:
                raise text.error(f"{name} has two different clocks at one epoch")
    if not dates:
        raise text.error("the file has no complete clock record")
    epochs, satellites = np.unique(list(dates.values())), sorted({name for _, name in values})
    limits.check_cells(len(epochs) * len(satellites))
    offsets = np.full((len(epochs), len(satellites)), np.nan)
    if values:
        tags, names = zip(*values, strict=True)
        offsets[np.searchsorted(epochs, tags), np.searchsorted(satellites, names)] = list(values.values())
    offsets[np.abs(offsets) > _NO_DATA] = np.nan
    return Clocks(times.gps(epochs.astype("datetime64[ns]"), scale), tuple(satellites), offsets)


def _is_cut(line: str, terminated: bool) -> bool:
    words = line.split()
    if line.startswith(_KINDS) and (len(words) < 10 or (len(words) == 10 and words[8] != "1")):
        return True
    return not re.search(r"[DEde][-+]\d\d$", words[-1]) and not (terminated and words[-1][-1].isdigit())
