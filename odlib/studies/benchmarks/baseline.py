"""A day's fixed baseline of the simulated GRACE pair, through the longest burn."""

import time
from collections.abc import Iterator

from odlib.dynamics import Trajectory
from odlib.gnss import baseline
from odlib.studies.benchmarks import Timing, peak_memory
from odlib.studies.ju2016.baselines import Pair, simulate_pair, single_orbits


def measure() -> Iterator[Timing]:
    """From tracking to the fixed baseline at 30 s, both single orbits included.

    The memory is that of the baseline's adjustment alone, since tracing the single orbits too would triple the time.
    """

    def prepare(pair: Pair) -> tuple[baseline.Differences, Trajectory, Trajectory]:
        first, second = (solution.trajectory for solution in single_orbits(pair))
        return (
            baseline.difference_orbits(pair.trackings, (first, second), pair.products, pair.spacecraft),
            first,
            second,
        )

    baseline.determine_baseline(*prepare(simulate_pair("2005-12-12", hours=1)))  # loads the compiled code
    day, start = simulate_pair("2005-12-12"), time.process_time()
    baseline.determine_baseline(*(ready := prepare(day)))
    seconds, memory = time.process_time() - start, peak_memory(lambda: baseline.determine_baseline(*ready))
    yield Timing("A day of two satellites, tracking to fixed baseline", seconds, memory=memory)
