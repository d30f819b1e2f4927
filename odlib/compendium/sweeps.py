"""One notebook over a grid of parameters, on local processes or a Dask cluster, with a summary of all runs."""

import contextlib
import csv
import hashlib
import io
import itertools
import json
import re
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import filelock
from tqdm import tqdm

from odlib import datasets
from odlib._typing import PathLike
from odlib._workers import cores
from odlib.compendium import folders, series, stamps
from odlib.compendium.jobs import Ending, Job, launch
from odlib.compendium.parameters import check, read_yaml
from odlib.compendium.tables import inert
from odlib.errors import DataUnavailable, InputError
from odlib.io.text import write_text

_KEYS = ("notebook", "parameters", "grid")
_MANIFEST, SUMMARY = "sweep.json", "summary.csv"
_MOST_RUNS = 100_000


def default_folder(path: PathLike) -> Path:
    """Where the sweep of this file goes unless told otherwise."""
    return folders.default_folder(f"sweep-{Path(path).stem}")


def sweep(
    path: PathLike, out: PathLike | None = None, scheduler: str | None = None, workers: int | None = None
) -> list[dict[str, Any]]:
    """Run what the YAML file describes, and return the rows of ``summary.csv``.

    Runs that `out` already holds, for the same code and input files, are not repeated. `workers` is the number of local
    processes, by default one per core; `scheduler` is the address of a Dask scheduler to use instead.
    """
    notebook, varied, points = _plan(path)
    folder = default_folder(path) if out is None else Path(out).expanduser()
    if workers is not None and workers < 1:
        raise InputError(f"the number of workers must be at least 1, not {workers}")
    source = str(notebook.absolute())
    jobs = [Job(source, p, str(folder.absolute() / _name(p, varied)), stamps.stamp(source, p)) for p in points]
    with _claimed(folder, notebook.stem):
        endings = {k: Ending("ok") for k, job in enumerate(jobs) if stamps.finished(Path(job.folder), job.stamp or {})}
        waiting = {k: job for k, job in enumerate(jobs) if k not in endings}
        changed = sum((Path(job.folder) / folders.RESULTS).exists() for job in waiting.values())
        again = f" ({changed} again, because code or inputs changed)" if changed else ""
        print(f"{len(jobs)} runs: {len(endings)} finished before, {len(waiting)} to do{again}", file=sys.stderr)
        if waiting and not any(job.stamp and job.stamp["files"] for job in jobs):  # else users' files replace the data
            for name in series.flight_data(notebook, optional=True):
                with contextlib.suppress(DataUnavailable):  # each run then reports it
                    datasets.fetch(name)
        try:
            if waiting:
                ended = _on_cluster(waiting, scheduler) if scheduler else _on_this_machine(waiting, workers or cores())
                endings.update(tqdm(ended, total=len(waiting), unit="run", disable=None, leave=False))
        finally:
            rows = [_row(job, endings.get(k, Ending("pending"))) for k, job in enumerate(jobs)]
            _write_summary(folder, rows)
    return rows


def _plan(path: PathLike) -> tuple[Path, list[str], list[dict[str, Any]]]:
    """The notebook, the names in the grid, and the checked parameters of every run."""
    content = read_yaml(path)
    try:
        if unknown := set(content) - set(_KEYS):
            raise InputError(f"unknown key {min(unknown)!r}; the keys are {', '.join(_KEYS)}")
        fixed, grid = content.get("parameters") or {}, content.get("grid") or {}
        if not (isinstance(content.get("notebook"), str) and isinstance(fixed, dict) and isinstance(grid, dict)):
            raise InputError("needs a notebook, and parameters and grid must be mappings")
        notebook = series.find(content["notebook"])
        declared = series.declared(notebook)
        fixed, axes, count = check(fixed, declared), {}, 1
        for name, values in grid.items():
            if not isinstance(values, list) or not values:
                raise InputError(f"the grid's {name} must be a list of values, as in [1, 2, 3]")
            axes[name] = [check({name: value}, declared)[name] for value in values]
            if name in fixed:
                raise InputError(f"{name} stands in both parameters and grid")
            if len(set(map(repr, axes[name]))) < len(values):
                raise InputError(f"the grid's {name} repeats a value")
            if (count := count * len(values)) > _MOST_RUNS:
                raise InputError(f"the grid has more than {_MOST_RUNS} runs")
    except InputError as error:
        raise InputError(str(error), path) from error
    return notebook, list(axes), [fixed | dict(zip(axes, p, strict=True)) for p in itertools.product(*axes.values())]


def _name(point: dict[str, Any], varied: list[str]) -> str:
    """A safe folder name: a hint of the grid's values, and a hash of all parameters that keeps it unique."""
    hint = re.sub(r"[^A-Za-z0-9=_.-]+", "-", "_".join(f"{name}={point[name]}" for name in sorted(varied)))[:60]
    digest = hashlib.sha256(json.dumps(point, sort_keys=True).encode()).hexdigest()[:10]
    return f"{hint.replace('..', '-') or 'run'}_{digest}"


@contextlib.contextmanager
def _claimed(folder: Path, notebook: str) -> Iterator[None]:
    """Hold the folder, which must be free or this notebook's sweep, against a second sweep."""
    folders.check_writable(folder)
    manifest = json.dumps({"schema": 1, "notebook": notebook}) + "\n"
    if (folder / _MANIFEST).exists():
        if (folder / _MANIFEST).read_bytes() != manifest.encode():
            raise InputError("holds another notebook's sweep; choose another folder with --out", folder)
    elif (folder / SUMMARY).exists():
        raise InputError(f"holds a {SUMMARY} that no sweep wrote; choose another folder with --out", folder)
    (folder / folders.LOCKS).mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / folders.LOCKS / "sweep").acquire(timeout=0)
    except filelock.Timeout as error:
        raise InputError("is in use by a sweep that is still running", folder) from error
    with lock:
        write_text(folder / _MANIFEST, manifest)
        yield


def _on_this_machine(jobs: dict[int, Job], workers: int) -> Iterator[tuple[int, Ending]]:
    pool = ThreadPoolExecutor(workers)
    try:
        futures = {pool.submit(launch, job): k for k, job in jobs.items()}
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _on_cluster(jobs: dict[int, Job], scheduler: str) -> Iterator[tuple[int, Ending]]:
    try:
        import distributed

        client = distributed.Client(scheduler, timeout=20, set_as_default=False)
    except ImportError as error:
        raise InputError("--scheduler needs dask.distributed; install odlib with its extra 'cluster'") from error
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler} ({error})") from error
    with client:  # Dask hands the tasks of a lost worker to another
        futures = {client.submit(launch, job, pure=False): k for k, job in jobs.items()}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                ending = future.result()
            except Exception as error:  # whatever went wrong on the cluster is this run's failure
                ending = Ending("failed", f"{type(error).__name__}: {error}")
            yield futures[future], ending


def _row(job: Job, ending: Ending) -> dict[str, Any]:
    metrics, results = {}, Path(job.folder) / folders.RESULTS
    if ending.status == "ok" and not results.exists():
        ending = Ending("failed", "the worker's results are not here; workers must share this file system")
    elif ending.status == "ok":
        metrics = json.loads(results.read_bytes())["metrics"]
    evidence = " ".join(sorted({metric["evidence"] for metric in metrics.values()}))
    own = {"run": Path(job.folder).name, "status": ending.status, "evidence": evidence, "error": ending.message}
    row = {f"parameter_{name}" if name in own else name: value for name, value in job.parameters.items()}
    row["status"] = ending.status
    row |= {f"metric_{name}" if name in row | own else name: metric["value"] for name, metric in metrics.items()}
    return row | own


def _write_summary(folder: Path, rows: list[dict[str, Any]]) -> None:
    """Rewrite the summary. One that lists runs outside this grid is kept under another name."""
    target, last = folder / SUMMARY, ["evidence", "run", "error"]
    if target.exists():
        listed = csv.DictReader(io.StringIO(target.read_text(encoding="utf-8", errors="replace")))
        if not {row.get("run") for row in listed} <= {row["run"] for row in rows}:
            target.rename(next(p for k in itertools.count(1) if not (p := folder / f"summary-{k}.csv").exists()))
    buffer, names = io.StringIO(), dict.fromkeys(name for row in rows for name in row if name not in last)
    writer = csv.DictWriter(buffer, [*names, *last])
    writer.writeheader()
    for row in rows:
        cells = {k: json.dumps(v, ensure_ascii=False) if isinstance(v, list | dict) else v for k, v in row.items()}
        writer.writerow({name: inert(cell) for name, cell in cells.items()})
    write_text(target, buffer.getvalue())
