"""RINEX observation files, versions 2 and 3."""

from dataclasses import dataclass, field

import numpy as np

from odlib import time as times
from odlib._typing import Array
from odlib.io.text import Text, calendar, satellite_id

_TYPE_LABELS = ("# / TYPES OF OBSERV", "SYS / # / OBS TYPES")


@dataclass(frozen=True, eq=False)
class Observations:
    """A receiver's measurements. `epochs` (n,) are its time tags in GPS time; `satellites` are ids such as ``G05``.

    ``values[type]`` is (epochs, satellites) in the file's units (code in m, phase in cycles), NaN where there is none.
    ``lli[type]`` holds the loss-of-lock indicators, whose bit 0 marks a possible cycle slip.
    """

    epochs: Array = field(repr=False)
    satellites: tuple[str, ...]
    values: dict[str, Array] = field(repr=False)
    lli: dict[str, Array] = field(repr=False)
    marker: str = ""
    version: float = 3.0


def read_observations(text: Text) -> Observations:
    """Read the observation epochs. Event records are passed over, but a change of observation types is followed."""
    lines, version = text.lines, float(text.lines[0][:9])
    end = next((i for i, line in enumerate(lines) if "END OF HEADER" in line[60:]), None)
    if end is None:
        raise text.error("the header has no END OF HEADER")
    header = {line[60:].strip(): line for line in lines[:end]}
    types = _types(lines[:end], {})
    if not types:
        raise text.error("the header lists no observation types")
    epochs: list[np.datetime64] = []
    groups: dict[tuple[str, ...], list[tuple[int, str, int, str]]] = {}  # by types: epoch, satellite, line, record
    at = end + 1
    while at < len(lines):
        text.at, line = at, lines[at]
        if not line.strip():
            at += 1
            continue
        if version >= 3 and line[0] != ">":
            raise text.error("expected an epoch line, which starts with >")
        date, tail = (line[1:29], line[31:35]) if version >= 3 else (line[:26], line[28:32])
        flag, count = int(tail[0].strip() or 0), int(tail[1:].strip() or 0)
        if 2 <= flag <= 5:
            types = _types(lines[at + 1 : at + 1 + count], types)
            at += 1 + count
            continue
        heads, depth = (1, 1) if version >= 3 else (max(1, -(-count // 12)), -(-len(types[""]) // 5))
        stop = at + heads + count * depth
        if stop > len(lines):
            text.warn_cut()
            break
        if flag <= 1:
            epochs.append(calendar(date.split()))
            listed = "".join(head[32:68].ljust(36) for head in lines[at : at + heads])
            for k, first in enumerate(range(at + heads, stop, depth)):
                if version >= 3:
                    text.at, name, record = first, lines[first][:3], lines[first][3:]
                else:
                    name = listed[3 * k : 3 * k + 3]
                    record = "".join(part[:80].ljust(80) for part in lines[first : first + depth])
                name = satellite_id(name)
                kinds = types[name[0] if version >= 3 else ""]
                groups.setdefault(kinds, []).append((len(epochs) - 1, name, first, record))
        at = stop
    satellites, values, lli = _spread(text, groups, len(epochs))
    scale = header.get("TIME OF FIRST OBS", "")[48:51].strip().replace("GLO", "UTC") or "GPS"
    tags = times.gps(np.array(epochs, "datetime64[ns]"), scale)
    return Observations(tags, satellites, values, lli, header.get("MARKER NAME", "")[:60].strip(), version)


def _types(lines: list[str], known: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    """Observation types by system letter (by "" in version 2), after these header lines."""
    types, system = dict(known), ""
    for line in lines:
        if line[60:].strip() in _TYPE_LABELS:
            if line[:6].strip():
                system = line[0].strip()
                types[system] = ()
            types[system] += tuple(line[6:60].split())
    return types


def _spread(
    text: Text, groups: dict[tuple[str, ...], list[tuple[int, str, int, str]]], epochs: int
) -> tuple[tuple[str, ...], dict[str, Array], dict[str, Array]]:
    """Convert the records, all those of one layout at a time, and place them by epoch and satellite."""
    satellites = sorted({record[1] for records in groups.values() for record in records})
    values: dict[str, Array] = {}
    lli: dict[str, Array] = {}
    for kinds, records in groups.items():
        rows, names, numbers, bodies = zip(*records, strict=True)
        place, width = (np.array(rows), np.searchsorted(satellites, names)), 16 * len(kinds)
        joined = "".join(body[:width].ljust(width) for body in bodies).encode("latin-1")
        fields = np.frombuffer(joined, [("value", "S14"), ("lli", "u1"), ("strength", "u1")]).reshape(-1, len(kinds))
        digits = np.where(fields["value"] == b" " * 14, b"0", fields["value"])
        try:
            parsed = digits.astype(float)
        except ValueError:
            for text.at, row in zip(numbers, digits, strict=True):
                row.astype(float)
            raise
        parsed[parsed == 0] = np.nan  # RINEX writes a missing value as blanks or as zero
        for k, kind in enumerate(kinds):
            if kind not in values:
                values[kind] = np.full((epochs, len(satellites)), np.nan)
                lli[kind] = np.zeros((epochs, len(satellites)), np.uint8)
            values[kind][place], lli[kind][place] = parsed[:, k], fields["lli"][:, k] & 7
    return tuple(satellites), values, lli
