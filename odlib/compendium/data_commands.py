"""The commands ``odlib fetch`` and ``odlib info``."""

import argparse
import sys
from typing import Any

import odlib
from odlib import datasets
from odlib.compendium import series
from odlib.errors import DataUnavailable
from odlib.io.describe import describe


def add_commands(subparsers: Any) -> None:
    """Add both commands. Each sets `command` to a function from the options to the exit status."""
    fetch = subparsers.add_parser("fetch", help="fill the data cache")
    fetch.add_argument("names", nargs="*", metavar="NAME", help="data sets or files (default: all the series needs)")
    fetch.set_defaults(command=_fetch)

    info = subparsers.add_parser("info", help="say what a data file holds")
    info.add_argument("file")
    info.set_defaults(command=_info)


def _fetch(options: argparse.Namespace) -> int:
    names = [name for selection in options.names for name in datasets.names(selection)]
    status = 0
    for name in dict.fromkeys(names or [name for path in series.notebooks() for name in series.flight_data(path)]):
        try:
            print(datasets.fetch(name))
        except DataUnavailable as error:
            print(f"odlib: error: {error}", file=sys.stderr)
            status = 1
    return status


def _info(options: argparse.Namespace) -> int:
    for key, value in describe(odlib.read(options.file)).items():
        print(f"{key}: {value}")
    return 0
