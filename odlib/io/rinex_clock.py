"""RINEX clock files."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from odlib import time as times
from odlib._typing import Array
from odlib.io.text import Text, calendar, number


@dataclass(frozen=True, eq=False)
class Clocks:
    """Satellite clock `offsets` (epochs, satellites) in s at `epochs` in GPS time. NaN marks no data."""

    epochs: Array = field(repr=False)
    satellites: tuple[str, ...]
    offsets: Array = field(repr=False)

    @classmethod
    def merge(cls, parts: Sequence["Clocks"]) -> "Clocks":
        """Join files. Where they share an epoch, the last one given wins, unless it has no value there."""
        epochs = np.unique(np.concatenate([part.epochs for part in parts]))
        satellites = sorted({name for part in parts for name in part.satellites})
        offsets = np.full((len(epochs), len(satellites)), np.nan)
        for part in parts:
            place = np.ix_(np.searchsorted(epochs, part.epochs), np.searchsorted(satellites, part.satellites))
            offsets[place] = np.where(np.isnan(part.offsets), offsets[place], part.offsets)
        return cls(epochs, tuple(satellites), offsets)


def read_clock(text: Text) -> Clocks:
    """Read the satellite clocks (AS records). The epochs are those of all records."""
    scale = "GPS"
    for line in text.numbered():
        if "TIME SYSTEM ID" in line[60:]:
            scale = line[:60].strip().replace("GLO", "UTC") or scale
        if "END OF HEADER" in line[60:]:
            break
    else:
        raise text.error("the header has no END OF HEADER")
    dates: dict[tuple[str, ...], np.datetime64] = {}
    tags, names, values = [], [], []
    for line in text.numbered(text.at + 1):
        if line[:3] in ("AS ", "AR ", "CR ", "DR ", "MS "):
            words = line.split()
            if (date := tuple(words[2:8])) not in dates:
                dates[date] = calendar(words[2:8])
            if words[0] == "AS":
                tags.append(dates[date])
                names.append(words[1])
                values.append(number(words[9]))
    epochs, satellites = np.unique(np.array(list(dates.values()), "datetime64[ns]")), sorted(set(names))
    offsets = np.full((len(epochs), len(satellites)), np.nan)
    if values:
        offsets[np.searchsorted(epochs, np.array(tags)), np.searchsorted(satellites, names)] = values
    return Clocks(times.gps(epochs, scale), tuple(satellites), offsets)
