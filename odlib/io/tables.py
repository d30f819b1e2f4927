"""Tables in CSV, as people and spreadsheets save them.

table = read_table(path, [Column("time", "time", increasing=True), Column("x", units={"m": 1, "km": 1e3})])
table["time"], table["x"]  # GPS times, and metres from a column headed x, x_km or "X (km)"
"""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from odlib._typing import Array, PathLike
from odlib.errors import InputError
from odlib.io.cells import MISSING, SCALES, CellError, parse_numbers, parse_times
from odlib.io.text import Text, load_text

__all__ = ["Column", "Table", "read_table"]

_DELIMITERS = ",;\t| "
_PREAMBLE = 100  # lines in which the header is sought
_TIME_NAMES = ("time", "epoch", "datetime", "date_time", "timestamp", "date")


@dataclass(frozen=True)
class Column:
    """A column to look for, under its `name` or one of its `aliases`, whatever their case and punctuation.

    A heading may add a unit (``x_km``, ``x [km]``), which must be a key of `units`. Its value multiplies the numbers,
    and the first is assumed where a heading has none. A time's heading may add its scale (``time_utc``).
    `blank` lets numbers (as NaN) and text be missing. `increasing` refuses a value not above the one before.
    """

    name: str
    kind: Literal["number", "time", "text"] = "number"
    aliases: Sequence[str] = ()
    required: bool = True
    units: Mapping[str, float] = field(default_factory=dict)
    blank: bool = False
    increasing: bool = False


class Table(dict[str, Array]):
    """The columns that were found, by name, each (rows,). `lines` holds each row's line number in the file."""

    def __init__(self, path: PathLike, lines: Sequence[int]) -> None:
        super().__init__()
        self.path, self.lines = path, np.array(lines, int)

    def error(self, row: int, cause: str) -> InputError:
        """An error that names the file and the line of a row."""
        return InputError(cause, self.path, int(self.lines[row]))

    def stack(self, *names: str) -> Array:
        """Those columns side by side, (rows, names). It is an error if one is absent."""
        if missing := [name for name in names if name not in self]:
            raise InputError(f"has no column {', '.join(missing)}; {', '.join(names)} go together", self.path)
        return np.column_stack([self[name] for name in names])


def read_table(path: PathLike, columns: Sequence[Column | str], scale: str = "GPS", empty: bool = False) -> Table:
    """Read `columns` from a table with a header row. A plain name stands for a required column of numbers.

    Times become GPS ``datetime64[ns]``; they are read in `scale` unless their heading or their cells name another.
    A row of units may follow the header. Other columns, title rows, empty rows and rows that begin with # are passed
    over. A table without rows is an error unless it may be `empty`.
    """
    return parse_table(load_text(path), columns, scale, empty)


def parse_table(text: Text, columns: Sequence[Column | str], scale: str = "GPS", empty: bool = False) -> Table:
    """As `read_table`, from text already loaded."""
    wanted = [Column(column) if isinstance(column, str) else column for column in columns]
    with text.parsing("CSV"):
        first, delimiter, header = _find_header(text, wanted)
        if not text.terminated:
            text.drop_cut_row(first + 1, lambda line: _cells(line, delimiter), least=5)
        rows = dict(_rows(text, first + 1, delimiter, header))
        if rows and _are_units(units := rows[min(rows)], wanted):
            del rows[min(rows)]
            header = [f"{name} ({unit})" if _key(unit) else name for name, unit in zip(header, units, strict=False)]
        text.at = first
        places = _places(header, wanted)
    for column in wanted:  # an optional column that was left empty counts as absent
        if rows and not (column.required or column.blank) and column.name in places:
            if not any(row[k] for row in rows.values() for k in places[column.name][0]):
                del places[column.name]
    if not rows and not empty:
        raise text.error("the table has a header but no rows", first)
    table, found = (
        Table(text.path, [k + 1 + text.skipped for k in rows]),
        [column for column in wanted if column.name in places],
    )
    cells = {name: [" ".join(row[k] for k in place) for row in rows.values()] for name, (place, _) in places.items()}
    for column in found:
        for row, cell in enumerate(() if column.blank else cells[column.name]):
            if not cell or (column.kind != "text" and cell.lower() in MISSING):
                raise table.error(row, f"column {column.name} has no value")
    numeric = [column for column in found if column.kind == "number"]
    try:
        values = parse_numbers([cell for column in numeric for cell in cells[column.name]], delimiter == ";")
    except CellError as error:
        k, row = divmod(error.index, len(rows))
        raise table.error(row, f"column {numeric[k].name}: {error}") from error
    for column in found:
        unit = places[column.name][1]
        if column.kind == "number":
            factor = column.units[unit] if unit else next(iter(column.units.values()), 1.0)
            table[column.name] = values.reshape(len(numeric), len(rows))[numeric.index(column)] * factor
        elif column.kind == "time":
            try:
                table[column.name] = parse_times(cells[column.name], SCALES.get(unit, scale.upper()), bool(unit))
            except CellError as error:
                raise table.error(error.index, f"column {column.name}: {error}") from error
        else:
            table[column.name] = np.array(cells[column.name], object).astype(str)
        if column.increasing and len(late := np.flatnonzero(table[column.name][1:] <= table[column.name][:-1])):
            before, cell = cells[column.name][late[0] : late[0] + 2]
            hint = " (a spreadsheet may have dropped the seconds)" * (cell == before and cell.count(":") == 1)
            raise table.error(late[0] + 1, f"column {column.name} must increase, but {cell} follows {before}{hint}")
    return table


def is_table(text: Text) -> bool:
    """Whether a row of names is followed by one that holds a number."""
    return _any_header(text) is not None


def read_any_table(text: Text) -> Table:
    """Every named column, under its heading: numbers or times where its first cell is one, otherwise text."""
    columns = []
    for heading, cell in _any_header(text) or ():
        kind = "number" if _holds(parse_numbers, cell) else "time" if _holds(parse_times, cell, "GPS") else "text"
        if kind == "time" and re.search(r"(?i)(?<![a-z])(utc|tai|tt)(?![a-z])", heading):
            heading = re.sub(r"(?i)[\W_]*(utc|tai|tt)\W*$", "", heading) or "time"
        columns.append(Column(heading, kind, blank=kind != "time"))  # type: ignore[arg-type]
    return parse_table(text, columns)


def _any_header(text: Text) -> list[tuple[str, str]] | None:
    """The headings of a table of unknown columns, each with its first cell."""
    lines = [line[:5000] for line in text.lines[:_PREAMBLE] if line.strip(_DELIMITERS)]
    for head, row in zip(lines, lines[1:], strict=False):
        for delimiter in ";\t,|":
            names, cells = _cells(head.lstrip("#"), delimiter), _cells(row, delimiter)
            pairs = [pair for pair in zip(names, cells, strict=False) if pair[0]]
            if len(names) == len(cells) and len(pairs) > 1 and all(re.match(r"[^\W\d]", name) for name, _ in pairs):
                if any(cell and _holds(parse_numbers, cell) for _, cell in pairs):
                    return pairs
    return None


def _holds(parse: Callable[..., Array], cell: str, *arguments: str) -> bool:
    try:
        parse([cell], *arguments)
    except CellError as error:
        return "ambiguous" in str(error)
    return True


def _key(heading: str) -> str:
    """A heading without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold().replace("μ", "u"))


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.findall(r"\S+ \d\d?:\S+|\S+(?: [(\[]\S+)?", line)  # a date keeps its time, and a heading its unit
    quoted = '"' in line and len(line) < csv.field_size_limit()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if quoted else None
    return [cell.strip() for cell in cells or line.split(delimiter)]


def _spellings(column: Column) -> dict[str, str]:
    """The keys of the headings that mean `column`, each with the unit or time scale that it states."""
    names = [column.name, *column.aliases, *(_TIME_NAMES if (column.name, column.kind) == ("time", "time") else ())]
    units = list(SCALES if column.kind == "time" else column.units)
    keys = {_key(name): "" for name in names}
    keys |= {_key(form): u for name in names for u in units for form in (name + u, f"{name} in {u}")}
    if column.kind == "time":
        keys |= {_key(unit + name): unit for name in names for unit in units if unit != "z"}
        keys |= {unit: unit for unit in units if unit in names or (column.name == "time" and unit in ("utc", "gpst"))}
    return keys


def _find_header(text: Text, wanted: list[Column]) -> tuple[int, str, list[str]]:
    """The line, delimiter and cells of the row that names the most columns."""
    known = [_spellings(column) for column in wanted]
    best: tuple[int, int, str, list[str]] = (0, 0, ",", [])
    for line in text.numbered(0, min(_PREAMBLE, len(text.lines))):
        for delimiter in _DELIMITERS:
            cells = _cells(line[:20000].lstrip("#").strip(" "), delimiter)
            keys = {_key(cell) for cell in cells}
            count = sum(not keys.isdisjoint(spellings) for spellings in known)
            score = 4 * count - 2 * (delimiter == " ") - line.startswith("#")  # a title may mention the columns too
            if score > best[0]:
                best = score, text.at, delimiter, cells
    if not best[0]:
        raise text.error(f"no header row names the columns {', '.join(c.name for c in wanted if c.required)}", 0)
    return best[1:]


def _are_units(cells: list[str], wanted: list[Column]) -> bool:
    """Whether a row is one of units, as some tables have beneath their header."""
    known = {"", *SCALES, *(_key(unit) for column in wanted for unit in column.units)}
    return all(_key(cell) in known or not re.search(r"(?<![a-z^-])\d", cell.lower()) for cell in cells) and any(
        _key(cell) in known for cell in cells if cell
    )


def _places(header: list[str], wanted: list[Column]) -> dict[str, tuple[list[int], str]]:
    """For each column found: the cells that hold it (two for a date and a time of day), and its stated unit."""
    places, keys = {}, [_key(cell) for cell in header]
    for column in wanted:
        spellings = _spellings(column)
        found = sorted((k for k, key in enumerate(keys) if key in spellings), key=lambda k: keys[k] != "date")
        if len(found) > 1 + (column.kind == "time" and "date" in keys):
            raise InputError(f"both {header[found[-2]]!r} and {header[found[-1]]!r} mean {column.name}; keep one")
        if found:
            places[column.name] = found, spellings[keys[found[-1]]]
    taken = {k for found, _ in places.values() for k in found}
    for column in (column for column in wanted if column.name not in places):
        for cell in (cell for k, cell in enumerate(header) if k not in taken):
            stem = re.fullmatch(r"(.+?)\s*(?:[(\[].+[)\]]|_[kcm]?(?:m|m[_/]?s|s))", cell[:200], re.IGNORECASE)
            if stem and _spellings(column).get(_key(stem[1])) == "":
                units = ", ".join(("GPS", "UTC", "TAI", "TT") if column.kind == "time" else column.units) or "none"
                raise InputError(f"the heading {cell!r} has an unknown unit; {column.name} takes {units}")
    if missing := [column.name for column in wanted if column.required and column.name not in places]:
        raise InputError(f"the header lacks {', '.join(missing)}; it has {', '.join(filter(None, header))[:200]}")
    return places


def _rows(text: Text, first: int, delimiter: str, header: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Each row's line index and cells."""
    width, held = max(k + 1 for k, cell in enumerate(header) if cell), ""
    for line in text.numbered(first):
        if not held and line.lstrip(' "').startswith("#") and not line.lstrip(' "').upper().startswith("#N/A"):
            continue
        line, held = held + line, ""
        if line.count('"') % 2 and re.search(rf'(^|[{delimiter}]) *"([^"]|"")*$', line[-5000:]):
            held = line + " "  # a quoted cell runs on into the next line
            continue
        cells = _cells(line, delimiter)
        if not any(cells) or cells == header:
            continue
        if any(cells[width:]) or (len(cells) < width and delimiter == " "):
            hint = "; with decimal commas, separate the cells by semicolons" * (delimiter == ",")
            raise text.error(f"the row has {len(cells)} cells, and the header {width}{hint}")
        yield text.at, cells + [""] * (width - len(cells))
    if held:
        raise text.error("a quotation mark is never closed")
