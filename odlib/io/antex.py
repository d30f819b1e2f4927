"""ANTEX files: antenna phase-centre offsets and patterns."""

import re
from dataclasses import dataclass, field

import numpy as np

from odlib import time as times
from odlib._typing import Array, Time
from odlib.errors import InputError
from odlib.io.text import Text, calendar


@dataclass(frozen=True, eq=False)
class Antenna:
    """One calibration, by frequency (``G01``, ``G02``). `serial` is a satellite's id, or a receiver antenna's number.

    `offsets` are in m: x, y, z of a satellite, or north, east, up of a receiver antenna. `patterns` are in m on
    (azimuths, angles): the rows span 0 to 360 deg evenly, or are a single row; `angles` (rad) are from the boresight.
    """

    name: str
    serial: str
    angles: Array = field(repr=False)
    offsets: dict[str, Array] = field(repr=False)
    patterns: dict[str, Array] = field(repr=False)
    valid_from: Time | None = None
    valid_until: Time | None = None


@dataclass(frozen=True, eq=False)
class Antex:
    """The antennas of a file."""

    antennas: tuple[Antenna, ...] = field(repr=False)

    @property
    def satellites(self) -> tuple[str, ...]:
        """Ids of the satellites that have a calibration."""
        return tuple(sorted({a.serial for a in self.antennas if re.fullmatch(r"[A-Z]\d\d", a.serial)}))

    def find(self, name: str, time: Time) -> Antenna:
        """The calibration valid at a GPS time, for a satellite id or a receiver antenna's name (with its radome)."""
        time = times.gps(time)
        for antenna in self.antennas:
            begun = antenna.valid_from is None or antenna.valid_from <= time
            ended = antenna.valid_until is not None and antenna.valid_until < time
            if (name == antenna.serial or name.split() == antenna.name.split()) and begun and not ended:
                return antenna
        raise InputError(f"the ANTEX file has no antenna for {name} on {times.label(time)}; use one that covers it")


def read_antex(text: Text) -> Antex:
    """Read absolute calibrations."""
    antennas: list[Antenna] = []
    entry: dict = {}
    frequency, rows = "", []  # type: str, list[list[float]]
    for line in text.numbered():
        label = line[60:].strip()
        if label == "PCV TYPE / REFANT" and line[0] != "A":
            raise text.error("only absolute calibrations are supported")
        if label == "TYPE / SERIAL NO":
            entry = {"name": line[:20].strip(), "serial": line[20:40].strip(), "offsets": {}, "patterns": {}}
        elif label == "ZEN1 / ZEN2 / DZEN":
            first, last, step = map(float, line[:20].split())
            entry["angles"] = np.radians(np.arange(first, last + step / 2, step)) if step else np.radians([first])
        elif label in ("VALID FROM", "VALID UNTIL"):
            entry[label.lower().replace(" ", "_")] = calendar(line[:43].split())
        elif label == "START OF FREQUENCY":
            frequency, rows = line[3:6].replace(" ", "0"), []
        elif label == "END OF FREQUENCY":
            if not rows or frequency not in entry["offsets"] or any(len(r) != len(entry["angles"]) for r in rows):
                raise text.error("the offset or the pattern is incomplete")
            entry["patterns"][frequency], frequency = 1e-3 * np.array(rows[1:] or rows), ""
        elif frequency and label == "NORTH / EAST / UP":
            entry["offsets"][frequency] = 1e-3 * np.array([float(line[i : i + 10]) for i in (0, 10, 20)])
        elif frequency and label != "COMMENT":
            rows.append([float(line[i : i + 8]) for i in range(8, len(line.rstrip()), 8)])
        elif label == "END OF ANTENNA":
            if "angles" not in entry:
                raise text.error("the antenna has no ZEN1 / ZEN2 / DZEN")
            antennas.append(Antenna(**entry))
    return Antex(tuple(antennas))
