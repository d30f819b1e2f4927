"""Registered data files, fetched by pooch and checked against their SHA-256.

``ODLIB_CACHE`` moves the cache. ``ODLIB_MIRROR`` names a folder or URL that is tried first. ``ODLIB_OFFLINE=1``
forbids the public URLs.
"""

import csv
import difflib
import hashlib
import os
import shutil
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs

from odlib._shipped import DATA
from odlib._typing import PathLike
from odlib.errors import DataUnavailable, InputError

__all__ = ["cache_folder", "fetch", "names", "sha256"]

_TIMEOUT = (5, 30)  # seconds to connect, and to wait for more data


@dataclass(frozen=True)
class Entry:
    """A row of data/registry.tsv."""

    name: str
    sha256: str
    url: str
    provider: str


@cache
def registry() -> dict[str, Entry]:
    """The registered files by name."""
    with open(DATA / "registry.tsv", encoding="utf-8") as file:
        return {row["name"]: Entry(**row) for row in csv.DictReader(file, delimiter="\t")}


def names(selection: str = "") -> list[str]:
    """The registered files: all, the one of that name, or those of a data set such as ``grace-a-2007-080``."""
    found = [name for name in registry() if selection.rstrip("/") in ("", name, name.split("/")[0])]
    if not found:
        sets = sorted({name.split("/")[0] for name in registry()})
        close = difflib.get_close_matches(selection, [*sets, *registry()], 1)
        hint = f"did you mean {close[0]}?" if close else f"the data sets are {', '.join(sets)}"
        raise InputError(f"{selection!r} is not in the registry; {hint}")
    return found


def cache_folder() -> Path:
    """Where fetched files are kept, each under its registered name."""
    return Path(os.environ.get("ODLIB_CACHE") or platformdirs.user_cache_path("odlib") / "data").expanduser()


def sha256(path: PathLike) -> str:
    """The SHA-256 of a file, in hexadecimal."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def switched_on(variable: str) -> bool:
    """Whether an environment variable is set to something other than 0, false or no."""
    return os.environ.get(variable, "").lower() not in ("", "0", "false", "no")


def fetch(name: str) -> Path:
    """The checked local copy of a registered file. Raises `DataUnavailable`, with the remedy, if there is none."""
    if name not in registry():
        raise InputError(f"{name!r} is a data set; its files are {', '.join(names(name))}")
    entry, target = registry()[name], cache_folder() / name
    if target.is_file() and sha256(target) == entry.sha256:
        return target
    mirror = os.environ.get("ODLIB_MIRROR")
    sources = [f"{mirror.rstrip('/')}/{name}"] if mirror else []
    reasons = [] if mirror else ["no mirror is set"]
    if switched_on("ODLIB_OFFLINE"):
        reasons.append("ODLIB_OFFLINE forbids downloading")
    else:
        sources.append(entry.url)
    for source in sources:
        try:
            return _retrieve(source, entry, target)
        except (OSError, ValueError) as error:
            reasons.append(f"{source} failed ({str(error).splitlines()[0][:160]})")
    raise DataUnavailable(
        f"{name} is not in the cache: {'; '.join(reasons)}. "
        "Run `odlib fetch` with a network, or set ODLIB_MIRROR to a folder or URL that holds the file."
    )


def _retrieve(source: str, entry: Entry, target: Path) -> Path:
    import filelock
    import pooch

    def copy(path: str, output: str, _: Any) -> None:
        shutil.copyfile(os.path.expanduser(path), output)

    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT) if "://" in source else copy
    pooch.get_logger().setLevel("WARNING")
    target.parent.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(f"{target}.lock"):  # pooch has no lock of its own
        return Path(pooch.retrieve(source, f"sha256:{entry.sha256}", target.name, target.parent, downloader=downloader))
