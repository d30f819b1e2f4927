"""Numbers and dates as people and spreadsheets write them. A spelling is settled for a whole table, never per cell."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from unicodedata import normalize

import numpy as np

from odlib import time as times
from odlib._typing import Array
from odlib.errors import InputError
from odlib.io.text import nanoseconds

SCALES = {"gps": "GPS", "gpst": "GPS", "utc": "UTC", "gmt": "UTC", "z": "UTC", "tai": "TAI", "tt": "TT"}
MISSING = frozenset(["", "nan", "na", "n/a", "#n/a", "null", "none", "-"])

_TIDY = str.maketrans("\u2212\u2013dD'\u2019", "--ee  ")
_NUMBER = r"[-+]?(?:(?:\d+(?:[{1}]\d*)?|[{1}]\d+)(?:[eE][-+]?\d+)?|[1-9]\d{{0,2}}(?:[{0} ]\d{{3}})+(?:[{1}]\d*)?)"
_POINT, _COMMA = (re.compile(_NUMBER.format(*marks), re.ASCII) for marks in (",.", ".,"))
_MONTHS = "january february march april may june july august september october november december".split()
_STAMP = re.compile(
    r"(?P<day>.+?)(?:(?:[t_]|,? +|, ?)(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d?(?:[.,]\d*)?))? ?(?P<half>[ap])?"
    r"(?(half)\.?m\.?) ?(?P<scale>[a-z]+)? ?(?P<zone>[-+]\d\d(?::?\d\d)?)?)?"
)
_COMPACT = re.compile(r"^(\d{8})[t_ ]?(\d\d)(\d\d)(\d\d)")
_ISO = "write it as 2007-03-21T12:00:00"


class CellError(ValueError):
    """What is wrong with the cell of that `index`."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def parse_numbers(cells: Sequence[str], comma_expected: bool = False) -> Array:
    """Numbers with either decimal mark, and NaN for those `MISSING`.

    The other cells settle what ``1,234`` and ``1.234`` mean. If they cannot, the first needs `comma_expected`.
    """
    try:
        values = np.array([float(cell) for cell in cells])
        if np.isfinite(values).all() and "_" not in "".join(cells):
            return values
    except ValueError:
        pass
    tidy = {k: normalize("NFKC", x).translate(_TIDY) for k, x in enumerate(cells) if x.lower() not in MISSING}
    marks: dict[int, str] = {}  # of the cells that can be read with only one decimal mark
    for k, cell in tidy.items():
        point, comma = bool(_POINT.fullmatch(cell)), bool(_COMMA.fullmatch(cell))
        if not (point or comma):
            raise CellError(k, f"{cells[k][:40]!r} is not a number")
        if point != comma:
            marks[k] = "." if point else ","
    expected = "," if comma_expected and not any("." in cell for cell in tidy.values()) else "."
    shown, grouped = set(marks.values()) or {expected}, any("," in cell and "." in cell for cell in tidy.values())
    values = np.full(len(cells), np.nan)
    for k, cell in tidy.items():
        mark = marks.get(k, min(shown))
        other = "," if mark == "." else "."
        unsure = (mark in cell or other in cell) if len(shown) == 2 else (other in cell and not grouped)
        if unsure and k not in marks:
            cause = "its mark may be a decimal one or group thousands; use one decimal mark and no grouping"
            raise CellError(k, f"{cells[k]!r} is ambiguous: {cause}")
        values[k] = float(cell.replace(other, "").replace(" ", "").replace(",", "."))
        if np.isinf(values[k]):
            raise CellError(k, f"{cells[k][:40]!r} is too large")
    return values


def parse_times(cells: Sequence[str], scale: str, stated: bool = False) -> Array:
    """GPS times from clock readings in `scale`. A cell may name another scale or a zone, unless `scale` is `stated`."""
    matches = []
    for k, cell in enumerate(cells):
        if not (match := _STAMP.fullmatch(_COMPACT.sub(r"\1 \2:\3:\4", " ".join(cell[:80].lower().split())))):
            raise CellError(k, f"{cell[:40]!r} is not a time; {_ISO}")
        matches.append(match)
    days = _days({match["day"]: k for k, match in reversed(list(enumerate(matches)))}, cells)
    minutes, seconds, scales = np.zeros(len(cells), np.int64), np.zeros(len(cells)), []
    for k, match in enumerate(matches):
        hour, minute, zone = int(match["h"] or 0), int(match["m"] or 0), match["zone"]
        seconds[k] = float((match["s"] or "0").replace(",", "."))
        named = SCALES.get(match["scale"] or ("utc" if zone else ""))
        late = hour > (12 if match["half"] else 24 if minute == seconds[k] == 0 else 23)
        if late or minute > 59 or seconds[k] >= 61 or (match["scale"] and not named):
            raise CellError(k, f"{cells[k]!r} is not a time; {_ISO}")
        if stated and named not in (None, scale):
            raise CellError(k, f"{cells[k]!r} is in {named}, but the times are declared as {scale}")
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"] == "p")
        if zone:
            minute -= int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0))
        minutes[k] = days[match["day"]] + (60 * hour + minute) * 60 * 10**9
        scales.append(named or scale)
    out = minutes.astype("datetime64[ns]")
    for name in set(scales):
        rows = np.array(scales) == name
        try:
            out[rows] = times.gps(out[rows], name)
        except InputError as error:
            raise CellError(int(np.flatnonzero(rows)[out[rows].argmin()]), error.cause) from error
    return times.shift(out, seconds)  # added last, so that a leap second keeps its place


def _days(first_use: dict[str, int], cells: Sequence[str]) -> dict[str, int]:
    """Each date's midnight in ns from 1970. Day and month take the one order that suits every date."""
    readings = {day: (_day(day, True), _day(day, False)) for day in sorted(first_use, key=first_use.__getitem__)}
    for day, both in readings.items():
        if both == (None, None):
            raise CellError(first_use[day], f"{cells[first_use[day]][:40]!r} is not a time; {_ISO}")
    orders = [{day: value for day, both in readings.items() if (value := both[k]) is not None} for k in (0, 1)]
    orders = [order for order in orders if len(order) == len(readings)]
    if not orders or orders[0] != orders[-1]:
        k = next(first_use[day] for day, both in readings.items() if both[0] != both[1])
        raise CellError(k, f"{cells[k]!r} is ambiguous: the day or the month may come first; {_ISO}")
    return orders[0]


def _day(text: str, day_first: bool) -> int | None:
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text)
    words = re.findall(r"[a-z]+|[0-9]+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text))
    names = [word for word in words if word.isalpha()]
    try:
        if re.search(r"[^-/., a-z0-9]", text):
            return None
        if re.fullmatch(r"\d{4}[-/ ]\d{3}", text):
            day = date(int(words[0]), 1, 1) + timedelta(int(words[1]) - 1)
            words = day.isoformat().split("-") if day.year == int(words[0]) else []
        elif names:
            (month,) = (k + 1 for k, name in enumerate(_MONTHS) if len(names[0]) > 2 and name.startswith(names[0]))
            first, last = (word for word in words if word != names[0])
            words = [first, str(month), last] if len(first) == 4 else [last, str(month), first]
        elif len(words[0]) != 4:
            first, second, year = words
            if "-" in text and len(year) != 4:  # the year may as well come first
                return None
            words = [year, second, first] if day_first or "." in text else [year, first, second]
        return nanoseconds([*words, "0", "0", "0"]) if len(words[0]) in (2, 4) and int(words[2]) else None
    except (ValueError, IndexError, OverflowError):
        return None
