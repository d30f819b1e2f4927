"""From a path to lines of text, whatever the compression, and back without leaving a partial file."""

import bz2
import gzip
import io
import os
import uuid
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from odlib._typing import PathLike, Time
from odlib.errors import InputError, InputWarning


@dataclass
class Text:
    """The lines of a file. A reader keeps `at` on the line it is reading, so that any error can name it."""

    path: PathLike
    lines: list[str]
    at: int = 0

    def error(self, cause: str) -> InputError:
        """An error at the current line."""
        return InputError(cause, self.path, min(self.at + 1, len(self.lines)))

    def warn_cut(self) -> None:
        """Say that the last record is incomplete and was left out."""
        warnings.warn(f"{self.path} is cut off in its last record, which is left out", InputWarning, stacklevel=2)

    def numbered(self, first: int = 0) -> Iterator[str]:
        """The lines from index `first`, moving `at` along."""
        for index in range(first, len(self.lines)):
            self.at = index
            yield self.lines[index]

    @contextmanager
    def parsing(self, format_name: str) -> Iterator[None]:
        """Turn a failure to parse into an `InputError` at the current line."""
        try:
            yield
        except InputError as error:
            if error.path is None:
                raise self.error(error.cause) from error
            raise
        except (ValueError, IndexError, KeyError, OverflowError) as error:
            raise self.error(f"not valid {format_name} ({error})") from error


def load_text(path: PathLike) -> Text:
    """Read a file through gzip, .Z, bzip2, zip and Hatanaka compression."""
    try:
        data = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", path) from error
    try:
        data = _decompress(data)
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"cannot be decompressed ({error})", path) from error
    # Latin-1 keeps one character per byte, and so keeps the columns of fixed-width formats.
    lines = data.removeprefix(b"\xef\xbb\xbf").decode("latin-1").replace("\r\n", "\n").split("\n")
    if not any(line.strip() for line in lines):
        raise InputError("is empty", path)
    if not lines[-1]:
        lines.pop()
    return Text(path, lines)


def write_text(path: PathLike, content: str) -> None:
    """Write a whole file or nothing."""
    path = Path(path)
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        temporary.write_text(content, encoding="utf-8", newline="\n")
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror})", path) from error
    finally:
        temporary.unlink(missing_ok=True)


def number(field: str) -> float:
    """A Fortran real, whose exponent may be written with D."""
    return float(field.replace("D", "E").replace("d", "e"))


def calendar(fields: list[str]) -> Time:
    """Year, month, day, hour, minute and second as a ``datetime64[ns]``. Two-digit years mean 1980 to 2079."""
    year, month, day, hour, minute = map(int, fields[:5])
    second = float(fields[5])
    if year < 100:
        year += 1900 if year >= 80 else 2000
    if not (1860 <= year <= 2140 and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 61):
        raise ValueError(f"impossible time {' '.join(fields)}")
    nanoseconds = (hour * 60 + minute) * 60 * 10**9 + round(second * 1e9)
    return np.datetime64(f"{year:04}-{month:02}-{day:02}", "ns") + np.timedelta64(nanoseconds, "ns")


def satellite_id(field: str) -> str:
    """``G05`` from ``G05``, ``G 5`` or ``  5``."""
    return f"{field[0].strip() or 'G'}{int(field[1:3]):02}"


def _decompress(data: bytes) -> bytes:
    if data[:2] == b"\x1f\x8b":
        data = gzip.decompress(data)
    elif data[:3] == b"BZh":
        data = bz2.decompress(data)
    elif data[:2] == b"\x1f\x9d":
        import ncompress

        data = ncompress.decompress(data)
    elif data[:4] == b"PK\x03\x04":
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if len(archive.namelist()) != 1:
                raise ValueError("a zip archive must hold exactly one file")
            data = archive.read(archive.namelist()[0])
    if b"COMPACT RINEX" in data[:80]:
        import hatanaka

        data = hatanaka.crx2rnx(data)
    return data
