"""SP3 orbit files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from odlib import time as times
from odlib._typing import Array, PathLike, Time
from odlib.errors import InputError
from odlib.io.text import Text, calendar, satellite_id, write_text

_NO_CLOCK = 999999.999999


@dataclass(frozen=True, eq=False)
class Orbits:
    """Tabulated orbits at `epochs` (n,) in GPS time, whatever `time_system` the file used. NaN marks no data.

    `positions` and `velocities` are (epochs, satellites, 3) in m and m/s, in the Earth-fixed `frame`; `clocks` is
    (epochs, satellites) in s. `predicted` and `maneuver` hold the file's flags, (epochs, satellites).
    """

    epochs: Array = field(repr=False)
    satellites: tuple[str, ...]
    positions: Array = field(repr=False)
    clocks: Array | None = field(default=None, repr=False)
    velocities: Array | None = field(default=None, repr=False)
    frame: str = "ITRF"
    time_system: str = "GPS"
    predicted: Array | None = field(default=None, repr=False)
    maneuver: Array | None = field(default=None, repr=False)

    @classmethod
    def merge(cls, parts: Sequence["Orbits"]) -> "Orbits":
        """Join files. Where they share an epoch, the one that starts later wins, unless it has no value there."""
        parts = sorted(parts, key=lambda part: part.epochs[0])
        epochs = np.unique(np.concatenate([part.epochs for part in parts]))
        satellites = sorted({name for part in parts for name in part.satellites})

        def joined(name: str, *tail: int) -> Array:
            out = np.full((len(epochs), len(satellites), *tail), np.nan)
            for part in parts:
                if (values := getattr(part, name)) is not None:
                    place = np.ix_(np.searchsorted(epochs, part.epochs), np.searchsorted(satellites, part.satellites))
                    out[place] = np.where(np.isnan(values), out[place], values)
            return out

        velocities = joined("velocities", 3) if any(part.velocities is not None for part in parts) else None
        labels = parts[0].frame, parts[0].time_system
        flags = joined("predicted") == 1, joined("maneuver") == 1
        return cls(epochs, tuple(satellites), joined("positions", 3), joined("clocks"), velocities, *labels, *flags)


def is_sp3(text: Text) -> bool:
    """Whether the file starts as SP3 does."""
    return bool(re.match(r"#[a-d ][PV ]\d{4}", text.lines[0]))


def read_sp3(text: Text) -> Orbits:
    """Read SP3 a to d. Each record goes to the satellite that it names, whatever the header lists."""
    system = next((line[9:12] for line in text.lines[:100] if line.startswith("%c")), "GPS")
    system = system.replace("ccc", "").strip() or "GPS"
    epochs: list[Time] = []
    records = []
    for line in text.numbered(1):
        if line.startswith("EOF"):
            break
        if line.startswith("*"):
            epochs.append(calendar(line[1:].split()))
            if len(epochs) > 1 and epochs[-1] <= epochs[-2]:
                raise text.error("the epochs do not increase")
        elif line[:1] in ("P", "V") and epochs:
            if len(line) < 46:
                raise text.error("the record is too short")
            xyz = [float(line[i : i + 14]) for i in (4, 18, 32)]
            values = (*xyz, float(line[46:60].strip() or _NO_CLOCK), line[79:80] == "P", line[78:79] == "M")
            records.append((line[0] == "V", len(epochs) - 1, satellite_id(line[1:4]), values))
    if not records:
        raise text.error("the file has no position records")
    kinds, rows, names, numbers = zip(*records, strict=True)
    satellites = sorted(set(names))
    table = np.full((2, len(epochs), len(satellites), 6), np.nan)
    table[np.array(kinds, int), rows, np.searchsorted(satellites, names)] = numbers
    table[np.all(table[..., :3] == 0, axis=-1), :3] = np.nan
    clocks = np.where(np.abs(table[0, ..., 3]) < 999999, table[0, ..., 3] * 1e-6, np.nan)
    return Orbits(
        times.gps(np.array(epochs), system.replace("GLO", "UTC")),
        tuple(satellites),
        table[0, ..., :3] * 1e3,
        clocks,
        table[1, ..., :3] * 0.1 if any(kinds) else None,
        text.lines[0][46:51].strip(),
        system,
        table[0, ..., 4] == 1,
        table[0, ..., 5] == 1,
    )


def write_sp3(path: PathLike, orbits: Orbits, comments: Sequence[str] = ()) -> None:
    """Write SP3-c in GPS time (SP3-d above 85 satellites), with up to four comments of 57 characters."""
    names, epochs = orbits.satellites, orbits.epochs
    if not len(epochs) or not all(re.fullmatch(r"[A-Z]\d\d", name) for name in names):
        raise InputError("SP3 needs at least one epoch, and satellite ids such as L09", path)
    if np.any(np.abs(orbits.positions) >= 999999e3):
        raise InputError("a position is too large for SP3's columns", path)
    step = float(np.median(times.seconds(epochs[1:], epochs[:-1]))) if len(epochs) > 1 else 0.0
    (week, second), (day, fraction) = times.week(epochs[0]), times.julian(epochs[0], "GPS")
    rows = max(5, -(-len(names) // 17))
    slots = [*names, *["  0"] * (17 * rows - len(names))]
    system = names[0][0] if len({name[0] for name in names}) == 1 else "M"
    kind = ("c" if rows == 5 else "d") + ("P" if orbits.velocities is None else "V")
    lines = [
        f"#{kind}{_stamp(epochs[0])} {len(epochs):7} u+U   {orbits.frame:5.5} FIT ODLB",
        f"## {week:4} {second:15.8f} {step:14.8f} {day - 2400000.5:5.0f} {fraction:15.13f}",
        *(f"+  {len(names) if i == 0 else '':>3}   " + "".join(slots[17 * i : 17 * i + 17]) for i in range(rows)),
        *["++       " + "  0" * 17] * rows,
        f"%c {system}  cc GPS ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "%c cc cc ccc ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        *["%f  0.0000000  0.000000000  0.00000000000  0.000000000000000"] * 2,
        *["%i    0    0    0    0      0      0      0      0         0"] * 2,
        *(f"/* {re.sub('[^ -~]', '?', comment):57.57}" for comment in [*comments, "", "", "", ""][:4]),
    ]
    clocks = np.full(orbits.positions.shape[:2], np.nan) if orbits.clocks is None else orbits.clocks * 1e6
    clocks = np.where(np.abs(clocks) < 999999, clocks, _NO_CLOCK)
    for i, epoch in enumerate(epochs):
        lines.append(f"*  {_stamp(epoch)}")
        for j, name in enumerate(names):
            marks = ((orbits.maneuver, "M"), (orbits.predicted, "P"))
            flags = "".join(mark if flag is not None and flag[i, j] else " " for flag, mark in marks)
            lines.append(f"{_record('P' + name, orbits.positions[i, j] / 1e3, clocks[i, j]):78}{flags}".rstrip())
            if orbits.velocities is not None:
                lines.append(_record("V" + name, orbits.velocities[i, j] * 10, _NO_CLOCK))
    write_text(path, "\n".join([*lines, "EOF", ""]))


def _record(head: str, vector: Array, clock: float) -> str:
    x, y, z = vector if np.all(np.isfinite(vector)) else (0, 0, 0)
    return f"{head}{x:14.6f}{y:14.6f}{z:14.6f}{clock:14.6f}"


def _stamp(epoch: Time) -> str:
    minute = epoch.astype("datetime64[m]")
    t = minute.item()
    return f"{t.year:4} {t.month:2} {t.day:2} {t.hour:2} {t.minute:2} {times.seconds(epoch, minute):11.8f}"
