"""The ``odlib`` command."""

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import odlib
from odlib.compendium import data_commands, folders, parameters, series, sweeps
from odlib.compendium.reproduce import reproduce
from odlib.compendium.runner import NotebookFailed, Outcome, execute
from odlib.errors import ConvergenceError, DataUnavailable, InputError

_FAILURES = (InputError, ConvergenceError, DataUnavailable, NotebookFailed)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 on success or a skip, 1 on a failure, and 2 on a misuse of the command line."""
    options = _parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"odlib: warning: {message}", file=sys.stderr)
        try:
            return options.command(options)
        except _FAILURES as error:
            _complain(error)
            return 1
        except KeyboardInterrupt:
            print("odlib: interrupted", file=sys.stderr)
            return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="odlib", description="Run the odlib notebooks, and look after their data.")
    parser.add_argument("--version", action="version", version=f"odlib {odlib.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = commands.add_parser("run", help="run one notebook")
    run._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1e-5 is a value, not an option
    run.add_argument("notebook", help="its number, name or path")
    run.add_argument("-p", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="set a parameter")
    run.add_argument("-f", action="append", default=[], metavar="YAML", help="a file of parameters, which -p overrides")
    run.add_argument("--out", metavar="DIR", help="the output folder (default: runs/<notebook>)")
    run.set_defaults(command=_run)

    whole = commands.add_parser("reproduce", help="run the whole series")
    whole.add_argument("--out", metavar="DIR", help="holds a folder for each notebook (default: runs)")
    whole.set_defaults(command=_reproduce)

    sweep = commands.add_parser("sweep", help="run one notebook over a grid of parameters, or resume that")
    sweep.add_argument("file", metavar="SWEEP.yaml", help="with the keys notebook, parameters and grid")
    sweep.add_argument("--out", metavar="DIR", help="the sweep's folder (default: runs/sweep-<file name>)")
    where = sweep.add_mutually_exclusive_group()
    where.add_argument("--scheduler", metavar="ADDRESS", help="a dask.distributed scheduler to run on")
    where.add_argument("--workers", type=int, metavar="N", help="local processes (default: one per core)")
    sweep.set_defaults(command=_sweep)

    data_commands.add_commands(commands)
    return parser


def _run(options: argparse.Namespace) -> int:
    names = [name for name, _ in options.p]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"parameter {twice[0]} is given twice; write a list as '[first, second]'")
    values = {name: value for path in options.f for name, value in parameters.read_yaml(path).items()}
    outcome = execute(options.notebook, values | dict(options.p), options.out)
    _report(outcome)
    for name, metric in outcome.results.get("metrics", {}).items():
        print(f"  {name} = {metric['value']:.4g} {metric['unit']}".rstrip() + f" ({metric['evidence']})")
    return 0


def _reproduce(options: argparse.Namespace) -> int:
    out = Path(options.out).expanduser() if options.out else folders.default_folder("")
    print(
        f"Running {len(series.notebooks())} notebooks into {out}. The first time, they compile their code.", flush=True
    )
    ended: dict[str, list[str]] = {"ok": [], "skipped": [], "failed": []}
    for name, ending in reproduce(out):
        print(f"{name}: {ending.status}" + (f". {ending.message}" if ending.message else ""), flush=True)
        ended[ending.status].append(name)
    print(f"{len(ended.pop('ok'))} notebooks finished.")
    for how, names in ended.items():
        if names:
            print(f"{how.capitalize()}: {', '.join(names)}")
    return 1 if ended["failed"] else 0


def _sweep(options: argparse.Namespace) -> int:
    out = Path(options.out) if options.out else sweeps.default_folder(options.file)
    rows = sweeps.sweep(options.file, out, options.scheduler, options.workers)
    for row in rows:
        if row["status"] != "ok":
            print(f"{row['run']}: {row['status']}. {row['error']}", file=sys.stderr)
    finished = sum(row["status"] == "ok" for row in rows)
    print(f"{finished} of {len(rows)} runs finished; see {out / sweeps.SUMMARY}")
    return 1 if any(row["status"] == "failed" for row in rows) else 0


def _report(outcome: Outcome) -> None:
    ending = f"skipped. {outcome.skipped}" if outcome.skipped else f"written to {outcome.folder}"
    print(f"{outcome.notebook}: {ending}", flush=True)
    for note in outcome.results.get("notes", []):
        print(f"  note: {note}")


def _complain(error: Exception) -> None:
    print(f"odlib: error: {error}", file=sys.stderr)
