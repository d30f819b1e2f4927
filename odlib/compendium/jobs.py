"""One notebook run in a process of its own, so that many can run at once and a crash harms no other."""

import json
import os
import subprocess
import sys
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import filelock

from odlib.compendium import folders, stamps
from odlib.compendium.runner import NotebookFailed, run_notebook
from odlib.errors import InputError

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def _settings() -> dict[str, str]:
    return {key: value for key, value in os.environ.items() if key.startswith("ODLIB_")}


@dataclass(frozen=True)
class Job:
    """A notebook, its parameters and its folder, with the working folder and ``ODLIB_`` variables of whoever asked.

    A job with a `stamp` (see `stamps`) does nothing if its folder already holds a run with the same one.
    """

    notebook: str
    parameters: dict[str, Any]
    folder: str
    stamp: dict[str, Any] | None = None
    cwd: str = field(default_factory=os.getcwd)
    environment: dict[str, str] = field(default_factory=_settings)


@dataclass(frozen=True)
class Ending:
    """`status` is ``ok``, ``skipped`` or ``failed``; `message` says why for the last two."""

    status: str
    message: str = ""


def launch(job: Job) -> Ending:
    """Run a job in a new process, on one thread, and wait for it."""
    try:
        done = subprocess.run(
            [sys.executable, "-c", f"import {__name__} as jobs; jobs.serve()"],
            input=json.dumps(asdict(job)),
            capture_output=True,
            text=True,
            cwd=job.cwd,
            env=_ONE_THREAD | os.environ | job.environment,
        )
    except OSError as error:
        return Ending("failed", f"could not start in {job.cwd} ({error.strerror})")
    if done.returncode:
        return Ending("failed", f"the process ended with status {done.returncode}: {done.stderr.strip()[-500:]}")
    return Ending(**json.loads(done.stdout.splitlines()[-1]))


def _work(job: Job) -> Ending:
    folder = Path(job.folder)
    try:
        if job.stamp is None:
            outcome = run_notebook(job.notebook, job.parameters, folder)
        else:
            # A process left over from an interrupted sweep may still be at this very run.
            with filelock.FileLock(folder.parent / folders.LOCKS / folder.name):
                if stamps.finished(folder, job.stamp):
                    return Ending("ok")
                if stamps.stamp(job.notebook, job.parameters) != job.stamp:
                    return Ending("failed", "this process sees other code or input files than the sweep started with")
                outcome = run_notebook(job.notebook, job.parameters, folder, {stamps.FILE: json.dumps(job.stamp)})
    except (InputError, NotebookFailed) as error:
        return Ending("failed", str(error))
    return Ending("skipped", outcome.skipped) if outcome.skipped else Ending("ok")


def serve() -> None:
    """The other end of `launch`: take a job from standard input, and print its ending."""
    print("\n" + json.dumps(asdict(_work(Job(**json.load(sys.stdin))))))
