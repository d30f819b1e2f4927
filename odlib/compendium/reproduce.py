"""The whole series, several notebooks at a time."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from odlib._workers import workers
from odlib.compendium import folders, series
from odlib.compendium.jobs import Ending, Job, launch


def reproduce(out: Path) -> Iterator[tuple[str, Ending]]:
    """Run each notebook with its defaults into ``out/<notebook>``, and yield its name and ending, in order.

    The benchmarks wait for a quiet machine, and the scoreboard for the results that it gathers.
    """
    folders.check_writable(out)
    jobs = {
        path.stem: Job(str(path), {"results": str(out)} if path.stem.startswith("99") else {}, str(out / path.stem))
        for path in series.notebooks()
    }
    together = [name for name in jobs if name < "90"]
    pool = ThreadPoolExecutor(workers())
    try:
        yield from zip(together, pool.map(launch, [jobs[name] for name in together]), strict=True)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    yield from ((name, launch(job)) for name, job in jobs.items() if name not in together)
