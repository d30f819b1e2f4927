"""The commands ``odlib fetch`` and ``odlib info``."""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from odlib import datasets, io
from odlib import time as times
from odlib.compendium import series
from odlib.datasets import igs
from odlib.errors import DataUnavailable, InputError
from odlib.io.describe import describe

_DAY = np.timedelta64(1, "D")


def add_commands(subparsers: Any) -> None:
    """Add both commands. Each sets `command` to a function from the options to the exit status."""
    fetch = subparsers.add_parser("fetch", help="fill the data cache")
    fetch.add_argument("names", nargs="*", metavar="NAME", help="data sets or files (default: all the series needs)")
    fetch.add_argument(
        "--date", action="append", default=[], help="also that day's IGS orbits, clocks, ANTEX, broadcast"
    )
    fetch.add_argument("--days", type=int, default=1, metavar="N", help="how many days from each date (default: 1)")
    fetch.add_argument("--quality", choices=igs.QUALITIES, help="of the IGS products (default: the best there is)")
    fetch.set_defaults(command=_fetch)

    info = subparsers.add_parser("info", help="say what a data file holds")
    info.add_argument("file")
    info.set_defaults(command=_info)


def _fetch(options: argparse.Namespace) -> int:
    if not 1 <= options.days <= 366 or (not options.date and (options.quality or options.days > 1)):
        raise InputError("--quality and --days, which is from 1 to 366, go with --date")
    names = [name for selection in options.names for name in datasets.names(selection)]
    if not (names or options.date):
        names = [name for path in series.notebooks() for name in series.flight_data(path, optional=True)]
    jobs: list[Callable[[], Iterator[Path]]] = [partial(map, datasets.fetch, [name]) for name in dict.fromkeys(names)]
    for date in options.date:
        for day in times.gps(date).astype("datetime64[D]") + _DAY * np.arange(options.days):
            jobs += [partial(_products, day, options.quality), partial(map, igs.broadcast, [day])]
    status = 0
    for job in jobs:
        try:
            for path in job():
                print(path, flush=True)
                if not path.is_relative_to(datasets.cache_folder()):
                    raise DataUnavailable(f"{path.name} is not in {datasets.cache_folder()}, which is read-only")
        except DataUnavailable as error:
            print(f"odlib: error: {error}", file=sys.stderr)
            status = 1
    return status


def _products(day: Any, quality: str | None) -> Iterator[Path]:
    found = igs.products(day, day + _DAY, quality)
    yield from (*found.orbits, *found.clocks)
    yield igs.antex(day, io.read_as(found.orbits[0], io.Orbits).antenna_model)
    if not found.clocks and found.quality != "ultra-rapid":
        yield igs.clocks(day, found.quality)  # says why there are none


def _info(options: argparse.Namespace) -> int:
    name, product = io.read_named(options.file)
    for key, value in ({"format": name} | describe(product)).items():
        print(f"{key}: {''.join(char if char.isprintable() else '?' for char in value)}")
    return 0
