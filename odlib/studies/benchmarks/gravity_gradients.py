"""One iteration of each batch estimator on 12 hours of gravity gradients: 8640 measurements."""

from collections.abc import Iterator
from functools import partial

from odlib.studies.benchmarks import Timing, best_time, peak_memory
from odlib.studies.sun2016 import experiment, goce


def measure() -> Iterator[Timing]:
    """Over the whole arc, with degree 70 in the dynamics and 120 in the gradients. The paper took 2382 s and 8107 s."""
    case = goce.simulate(goce.fly(), seed=0)
    problem = experiment.one_iteration(experiment.paper_problem(case.arc))
    start = experiment.paper_start(case) - 0.99 * experiment.START_ERROR
    for name, solve in (("Hybrid", problem.hybrid), ("Unscented", problem.unscented), ("Iterated", problem.iterated)):
        work = partial(solve, start)
        assert work().used == (1.0,)
        yield Timing(
            f"{name} least squares, one iteration on 12 h of gradients", best_time(work), memory=peak_memory(work)
        )
