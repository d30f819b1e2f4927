"""RINEX observation files, versions 2 to 4.

A loop over the epochs finds the records. They are then converted in blocks, as arrays of characters.
"""

import re
from dataclasses import dataclass, field
from functools import cache
from itertools import repeat

import numpy as np

from odlib import time as times
from odlib._typing import Array
from odlib.errors import InputError
from odlib.io import limits
from odlib.io.text import Text, header_end, label, nanoseconds, number, satellite_id, time_scale

_LAYOUT_LABELS = ("# / TYPES OF OBSERV", "SYS / # / OBS TYPES", "OBS SCALE FACTOR", "SYS / SCALE FACTOR")
_OWN_SCALE = {"R": "GLO", "E": "GAL", "C": "BDT", "J": "QZS", "I": "IRN"}  # of a file with only that system
# Fields that depart from F14.3 in ways that a shifted line cannot mimic: fewer decimals without flags, or a bare zero.
_UNUSUAL_FIELD = r" *[-+]?\d*\.\d{1,3}  |(?=.{10}\.) *[-+]?\d+\.\d{0,2} +| *0(\.0*)? *[ \d]{2}"
_BLOCK = 4096  # lines converted at a time; they fit the processor's cache
_SPACE, _MINUS, _POINT, _ZERO = b" -.0"


@dataclass(frozen=True, eq=False)
class Observations:
    """A receiver's measurements. `epochs` (n,) are its time tags in GPS time; `satellites` are ids such as ``G05``.

    ``values[type]`` is (epochs, satellites), code in m and phase in cycles, with scale factors undone and NaN where
    there is none. ``lli[type]`` holds the loss-of-lock indicators, whose bit 0 marks a possible cycle slip.
    `power_failures` (n,) marks the epochs that follow one. `clock_offsets` (n,) are the receiver's own estimates in s,
    or NaN; `clock_applied` is whether the file's tags, code and phase are already corrected by them.
    """

    epochs: Array = field(repr=False)
    satellites: tuple[str, ...]
    values: dict[str, Array] = field(repr=False)
    lli: dict[str, Array] = field(repr=False)
    marker: str = ""
    version: float = 3.0
    time_system: str = "GPS"
    power_failures: Array | None = field(default=None, repr=False)
    clock_offsets: Array | None = field(default=None, repr=False)
    clock_applied: bool = False


def read_observations(text: Text) -> Observations:
    """Read the observation epochs, following any change of types or scale factors. Events are passed over."""
    lines, version, at = text.lines, number(text.lines[0][:9]), header_end(text)
    if not 2 <= version < 5:
        raise text.error(f"RINEX version {version:g} is not supported, only 2 to 4")
    header = {label(lines[k]): k for k in range(at)}
    text.at = header.get("TIME OF FIRST OBS", 0)
    system = (lines[text.at][48:51].strip() if text.at else "") or _OWN_SCALE.get(lines[0][40], "GPS")
    scale, records = time_scale(system), _Records(text, version >= 3)
    records.follow(0, at)
    if not records.types:
        raise text.error("the header lists no observation types", at - 1)
    places, tags, failures, clocks = map(np.array, _epochs(text, records, at))
    if len(late := np.flatnonzero(np.diff(tags) <= 0)):
        text.warn(f"has {len(late)} epochs that repeat or go back in time, the first on line {places[late[0] + 1]}")
    marker = lines[header["MARKER NAME"]].rpartition("MARKER NAME")[0].strip() if "MARKER NAME" in header else ""
    applied = "RCV CLOCK OFFS APPL" in header and lines[header["RCV CLOCK OFFS APPL"]][:60].strip() == "1"
    tags = times.gps(tags.astype("datetime64[ns]"), scale)
    return Observations(tags, *records.spread(len(tags)), marker, version, system, failures, clocks, applied)


def _epochs(text: Text, records: "_Records", at: int) -> tuple[list[int], list[int], list[bool], list[float]]:
    """Each observation epoch's line number, time tag, power failure and clock offset. `records` takes the rest."""
    lines, end, modern, previous = text.lines, text.end, records.modern, (0, 0, "")
    date_at, second_at, flag_at, count_end = (1, 18, 29, 35) if modern else (0, 15, 26, 32)
    clock_at = slice(35, 56) if modern else slice(68, 80)
    minute = cache(lambda cell: nanoseconds([*cell.split(), "0"]))  # these fields repeat, and parsing them is slow
    second = cache(lambda cell: nanoseconds(["1970", "1", "1", "0", "0", cell]))
    flag_and_count = cache(_flag_and_count)
    places, tags, failures, clocks = [], [], [], []
    while at < end:
        text.at, line = at, lines[at]
        if not line or line.isspace():
            at += 1
            continue
        if at == end - 1 and len(line.rstrip()) < count_end:
            text.warn_cut()
            break
        flag, count = flag_and_count(line[flag_at:count_end] if line[0] == ">" or not modern else "")
        event, first, names = 2 <= flag <= 5, at + 1, ""
        if not (modern or event):
            names = line[32:68].ljust(36)
            if count > 12:
                first = at + -(-count // 12)
                names += "".join(head[32:68].ljust(36) for head in lines[at + 1 : first])
        stop = first + (count if event else count * records.depth)
        if stop >= end and (stop > len(lines) if flag > 1 else records.is_cut((first, stop, names), previous)):
            text.warn_cut()
            break
        if event:
            records.follow(first, stop)
        elif flag != 6:  # its records are slips that were already repaired
            if names[3 * count :].strip():
                raise text.error(f"the epoch lists more than its {count} satellites")
            if line[second_at] == " ":
                tags.append(minute(line[date_at:second_at]) + second(line[second_at:flag_at]))
            else:
                tags.append(nanoseconds(line[date_at:flag_at].split()))
            places.append(at + 1 + text.skipped)
            failures.append(flag == 1)
            clocks.append(number(clock) if (clock := line[clock_at].strip()) else np.nan)
            records.add(len(tags) - 1, first, count, names[: 3 * count])
            previous = first, stop, names
        at = stop
    if not tags:
        raise text.error("the file has no complete epoch of observations")
    return places, tags, failures, clocks


def _flag_and_count(cell: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"  ([ 0-6])(  [ 0-9]| [0-9]{2}|[0-9]{3})", cell)):
        raise InputError("expected an epoch line; the count of satellites or of lines before it may be wrong")
    return int(match[1].strip() or 0), int(match[2].strip() or 0)


class _Records:
    """The satellites' records. `types` and `factors` are by system letter, or by "" in version 2."""

    def __init__(self, text: Text, modern: bool) -> None:
        self.text, self.modern, self.depth = text, modern, 1
        self.types: dict[str, list[str]] = {}
        self.factors: dict[tuple[str, str], int] = {}  # the type "" stands for all of a system
        self._waiting: list[tuple[int, int, int, str]] = []  # epoch, first line, count, satellite ids
        self._blocks: list[tuple[list[str], Array, Array, Array, Array]] = []  # types, epoch, satellite, values, lli
        self._ids: dict[str, int] = {}

    def follow(self, first: int, stop: int) -> None:
        """Take up the types and scale factors in these header lines."""
        counts: dict[str, tuple[int, int]] = {}
        system, factor = "", 1
        for line in self.text.numbered(first, stop):
            if (name := label(line)) not in _LAYOUT_LABELS:
                continue
            self._convert()
            if name.endswith("FACTOR"):
                split = 10 if self.modern else 12
                if line[:6].strip():
                    system, factor = line[0].strip(), int(line[1:6])
                if factor <= 0:
                    raise self.text.error("the scale factor is not positive")
                if not (kinds := line[split:60].split()):
                    self.factors = {key: value for key, value in self.factors.items() if key[0] != system}
                self.factors |= {(system, kind): factor for kind in kinds or [""]}
            else:
                if line[:6].strip():
                    system = line[0].strip()
                    self.types[system], counts[system] = [], (int(line[1:6]), self.text.at)
                self.types[system] += line[6:60].split()
        for system, (count, at) in counts.items():
            kinds = self.types[system]
            if not count == len(kinds) == len(set(kinds)) or bool(system) != self.modern:
                raise self.text.error(f"expected {count} different observation types, not {' '.join(kinds)!r}", at)
        self.depth = 1 if self.modern else max(1, -(-len(self.types.get("", ())) // 5))

    def add(self, epoch: int, first: int, count: int, names: str) -> None:
        """Queue an epoch's records."""
        self._waiting.append((epoch, first, count, names))
        if first - self._waiting[0][1] > _BLOCK:
            self._convert()

    def is_cut(self, last: tuple[int, int, str], previous: tuple[int, int, str]) -> bool:
        """Whether the file's last epoch is incomplete. An epoch is its first and its stop line, and its ids.

        Writers trim blanks, so a record that lacks its line end is judged by that satellite's record before.
        """
        lines, (first, stop, _) = self.text.lines, last
        if first == stop or stop - self.depth >= len(lines):
            return stop > len(lines)
        name, length = list(self._lengths(*last).items())[-1]
        before = self._lengths(*previous).get(name)
        if length % 16 not in (0, 14, 15) or length < 0:
            return True
        if length and stop + (not self.text.terminated) <= len(lines):
            return False
        full = 16 * len(self.types.get(name[:1] if self.modern else "", ())) - 2
        return length < (full if before is None else before)

    def spread(self, epochs: int) -> tuple[tuple[str, ...], dict[str, Array], dict[str, Array]]:
        """The satellites, and the values and indicators by type, each (epochs, satellites)."""
        self._convert()
        satellites = sorted(self._ids)
        column = np.array([satellites.index(name) for name in self._ids], int)
        kinds = dict.fromkeys(kind for block in self._blocks for kind in block[0])
        limits.check_cells(epochs * len(satellites) * len(kinds))
        values = {kind: np.full((epochs, len(satellites)), np.nan) for kind in kinds}
        lli = {kind: np.zeros((epochs, len(satellites)), np.uint8) for kind in kinds}
        for names, rows, ids, numbers, flags in self._blocks:
            place = rows * len(satellites) + column[ids]
            for k, kind in enumerate(names):
                values[kind].ravel()[place], lli[kind].ravel()[place] = numbers[:, k], flags[:, k]
        return tuple(satellites), values, lli

    def _lengths(self, first: int, stop: int, names: str) -> dict[str, int]:
        lines, lengths = self.text.lines, {}
        for k, at in enumerate(range(first, stop, self.depth)):
            record = "".join(line.ljust(80) for line in lines[at : at + self.depth]).rstrip()
            lengths[record[:3] if self.modern else names[3 * k : 3 * k + 3]] = len(record) - 3 * self.modern
        return lengths

    def _convert(self) -> None:
        epochs, firsts, counts, listed = zip(*self._waiting, (0, 0, 0, ""), strict=True)
        self._waiting = []
        if not any(counts):
            return
        epoch, first, count = map(np.array, (epochs, firsts, counts))
        rows = np.repeat(epoch, count)
        at = np.repeat(first - self.depth * (np.cumsum(count) - count), count) + self.depth * np.arange(len(rows))
        if self.modern:
            chars = self._characters(at, 3 + 16 * max(map(len, self.types.values())))
            names, named_at, chars = chars[:, :3], at, chars[:, 3:]
        else:
            chars = self._characters((at[:, None] + np.arange(self.depth)).ravel(), 80).reshape(len(at), -1)
            names, named_at = _bytes("".join(listed), 3), np.repeat(first - 1, count)
        codes = names @ np.array([65536, 256, 1])
        distinct = np.unique(codes)
        which, found, places = np.searchsorted(distinct, codes), [], np.empty(len(distinct), int)
        places[which[::-1]] = named_at[::-1]
        for code, self.text.at in zip(distinct.tolist(), places.tolist(), strict=True):
            found.append(satellite_id(code.to_bytes(3).decode()))
            if self.modern and found[-1][0] not in self.types:
                raise self.text.error(f"the header lists no observation types for {found[-1]}")
        ids = np.array([self._ids.setdefault(name, len(self._ids)) for name in found])[which]
        keys = rows * len(self._ids) + ids
        order = np.argsort(keys, kind="stable")
        if len(twice := order[1:][np.diff(keys[order]) == 0]):
            raise self.text.error(f"{found[which[twice[0]]]} comes twice in one epoch", named_at[twice[0]])
        for system, kinds in self.types.items():
            if (own := np.array([name.startswith(system) for name in found])[which]).any():
                numbers, flags = self._fields(chars[own], at[own], len(kinds))
                numbers /= [1000 * self.factors.get((system, x), self.factors.get((system, ""), 1)) for x in kinds]
                self._blocks.append((kinds, rows[own], ids[own], numbers, flags))

    def _characters(self, at: Array, width: int) -> Array:
        """Those lines as (lines, width) bytes, padded with blanks."""
        lines = self.text.lines[at[0] : at[-1] + 1]
        lines += [""] * (at[-1] + 1 - at[0] - len(lines))
        limits.check_cells(len(at) * width)
        joined = "".join(map(str.ljust, map(lines.__getitem__, (at - at[0]).tolist()), repeat(width)))
        if len(joined) != len(at) * width:
            if long := [k for k in at if lines[k - at[0]][width:].strip()]:
                raise self.text.error("the line has more values than the header has types", long[0])
            joined = "".join([lines[k][:width].ljust(width) for k in at - at[0]])
        return _bytes(joined, width)

    def _fields(self, chars: Array, at: Array, count: int) -> tuple[Array, Array]:
        """Thousandths and loss-of-lock indicators, (records, count), from fields of F14.3 and two flags."""
        if (extra := (chars[:, 16 * count :] != _SPACE).any(axis=1)).any():
            raise self.text.error("the record has more values than the header has types", at[extra.argmax()])
        cells = np.ascontiguousarray(chars[:, : 16 * count].reshape(-1, 16).T)
        digit, blank, minus = cells - _ZERO < 10, cells == _SPACE, cells[:10] == _MINUS
        whole = (blank[:10] | minus | digit[:10]).all(axis=0) & (blank[:9] | digit[1:10]).all(axis=0)
        plain = (whole & (cells[10] == _POINT) & digit[11:14].all(axis=0)) | blank[:14].all(axis=0)
        figures = (cells - _ZERO) * digit
        values = 1.0 * figures[0]
        for k in (1, 4, 7, 11):  # three digits at a time, in small integers
            values = 1000 * values + (np.uint16(100) * figures[k] + (10 * figures[k + 1] + figures[k + 2]))
        values[minus.any(axis=0)] *= -1
        for k in np.flatnonzero(~(plain & (digit | blank)[14:].all(axis=0))).tolist():
            cell = cells[:, k].tobytes().decode()
            if not re.fullmatch(_UNUSUAL_FIELD, cell):
                where = at[k // count] + (0 if self.modern else k % count // 5)
                raise self.text.error(f"{cell.strip()!r} is not an observation in its columns", where)
            values[k] = round(1000 * float(cell[:14]))
        values[values == 0] = np.nan  # RINEX writes a missing value as blanks or as zero
        return values.reshape(-1, count), (figures[14] & 7).reshape(-1, count)


def _bytes(joined: str, width: int) -> Array:
    return np.frombuffer(joined.encode("ascii", "replace"), np.uint8).reshape(-1, width)
