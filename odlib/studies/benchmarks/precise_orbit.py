"""The GRACE-A day, from files to orbit."""

from collections.abc import Iterator

from odlib import datasets, gnss, io
from odlib.studies.benchmarks import Timing, best_time, peak_memory


def measure() -> Iterator[Timing]:
    """One solution at 30 s, reading included."""
    names = "graa0800.07o.gz", "cod14193.sp3.gz", "igs05_1402.atx.gz", "cod14193.clk.gz"
    observations, orbits, antex, clocks = (datasets.fetch(f"grace-a-2007-080/{name}") for name in names)

    def solve() -> None:
        products = gnss.Products.read(orbits, antex, clocks)
        tracking = gnss.select_signals(io.read(observations)).arc(stop=products.orbits.epochs[-1], sampling=30)
        gnss.determine_orbit(tracking, products, gnss.Spacecraft.of("grace-a"))

    yield Timing("A day of GRACE-A, files to orbit", best_time(solve, repeat=1), memory=peak_memory(solve))
