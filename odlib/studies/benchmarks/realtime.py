"""The real-time filter on the GRACE-A day."""

from collections.abc import Iterator

from odlib import datasets, gnss, io
from odlib.gnss.broadcast import Broadcast
from odlib.gnss.realtime import navigate
from odlib.studies.benchmarks import Timing, best_time


def measure() -> Iterator[Timing]:
    """All 8640 epochs from broadcast messages, with the default forces. Reading the files is left out."""
    observations, navigation = (
        io.read(datasets.fetch(f"grace-a-2007-080/{name}")) for name in ("graa0800.07o.gz", "brdc0800.07n.gz")
    )
    tracking = gnss.select_signals(observations, {"code1": "C1"}, dual=False)
    products, craft = Broadcast.of(navigation), gnss.Spacecraft.of("grace-a")
    seconds = best_time(lambda: navigate(tracking, products, craft), repeat=2)
    yield Timing(f"Real-time filter, {len(tracking.epochs)} epochs of GRACE-A", seconds)
