"""Benchmarks. Each module here has a ``measure()`` that yields `Timing` rows, ours beside the peer's, in one run.

``python -m odlib.studies.benchmarks [NAME]...`` prints them. The peers come with the extra ``bench``.
"""

import importlib
import importlib.util
import time
import timeit
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Timing:
    """Seconds for one `job`, the same for a `peer` if it is installed, and our peak memory in bytes if measured."""

    job: str
    seconds: float
    peer: str | None = None
    peer_seconds: float | None = None
    memory: float | None = None

    @property
    def ratio(self) -> float | None:
        """How many times faster than the peer we are."""
        return self.peer_seconds / self.seconds if self.peer_seconds else None


def best_time(work: Callable[[], Any], repeat: int = 3) -> float:
    """The least processor time of `repeat` calls, in s, after one call to warm up."""
    work()
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=repeat))


def peak_memory(work: Callable[[], Any]) -> float:
    """The most memory that Python and numpy allocate during one call, in bytes, on top of what was in use."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peer(name: str) -> Any:
    """A peer's module, or None if it is not installed."""
    return importlib.import_module(name) if importlib.util.find_spec(name.split(".")[0]) else None
