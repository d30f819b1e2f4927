"""The estimator's settings in section 5, and the scores of its solutions."""

import timeit
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from time import process_time
from typing import Any, TypeVar

import numpy as np
from scipy.interpolate import make_interp_spline
from tqdm import tqdm

from odlib import bodies, frames, gravity, io
from odlib import time as times
from odlib._typing import Array, PathLike
from odlib.dynamics import ForceModel, Gravity, ThirdBody, propagate
from odlib.errors import InputError
from odlib.estimation.batch import Fit
from odlib.io import goce as files
from odlib.sensors.gradient_orbit import GradientArc, GradientProblem, GradientSolution, Settings
from odlib.sensors.gradients import EOTVOS, GradientModel, flattening_only
from odlib.sensors.positions import single_orbit
from odlib.studies.sun2016.goce import MILLI_PER_HOUR, Case, line

T = TypeVar("T")
START_ERROR = np.repeat([1e4, 10.0, 10 * EOTVOS], [3, 3, 6])
PUBLISHED = {  # errors in xx, yy, zz, xy, xz and yz
    "bias, hybrid (mE)": (-3.7, 64.3, 0.4, -542.0, -641.9, -314.0),
    "bias, drift stage (mE)": (-1.32, 7.65, -4.63, 22.40, -420.31, -44.59),
    "drift (mE/h)": (0.59, -2.07, 0.84, -4.77, 0.21, 2.76),
}
_REFERENCE_GAP = 120.0  # s


def paper_forces(field: gravity.GravityField) -> ForceModel:
    """Section 3.1: the field, an analytic Sun and Moon, no tides, and degree 2 in the variational equations."""
    return ForceModel([Gravity(field, gradient_degree=2), ThirdBody("sun"), ThirdBody("moon")], bodies.analytic)


def paper_problem(
    arc: GradientArc, model: PathLike = "egm2008", dynamics_degree: int = 70, gradient_degree: int = 120
) -> GradientProblem:
    """The paper's models, with J2 alone in the Jacobian of the gradients (section 3.2)."""
    moving, seen = (gravity.load(model, degree, arc.time[0]) for degree in (dynamics_degree, gradient_degree))
    return GradientProblem(arc, paper_forces(moving), seen, flattening_only(seen), Settings())


def paper_start(case: Case) -> Array:
    """The truth, with 10 km, 10 m/s and 10 E added to each component."""
    return np.r_[case.states[0], case.biases] + START_ERROR


def lenient(problem: GradientProblem, **options: Any) -> GradientProblem:
    """The same problem, whose failed fits are returned instead of raised, with any other `options` changed."""
    changed = replace(problem.settings.options, strict=False, **options)
    return replace(problem, settings=replace(problem.settings, options=changed))


def one_iteration(problem: GradientProblem) -> GradientProblem:
    """The same problem, cut to one iteration that takes the whole arc."""
    return lenient(replace(problem, settings=replace(problem.settings, spread_limit=np.inf)), max_iterations=1)


def iteration_time(problem: GradientProblem, estimator: str, start: Array) -> float:
    """The processor time (s) of one iteration over the whole arc: the lesser of two."""
    solve = getattr(one_iteration(problem), estimator)
    return min(timeit.repeat(lambda: solve(start), timer=process_time, number=1, repeat=2))


def formal_rms(problem: GradientProblem, start: Array, degree: int, bias_sigma: float, harmonics: int = 0) -> Array:
    """The formal RTN error (3,) of the drift stage in m, if the gradients' Jacobian held only the field to `degree`."""
    settings = replace(problem.settings, bias_sigma=bias_sigma, periodic_sigma=10 * EOTVOS)
    trial = one_iteration(replace(problem, jacobian_field=problem.field.truncated(degree), settings=settings))
    time, covariance = problem.arc.time, trial.with_drifts(start, harmonics).covariance[:6, :6]
    orbit = propagate(problem.forces, time[0], start[:6], time[-1], partials=True)
    partials = frames.rtn_axes(orbit.state(time)) @ orbit.transition(time)[:, :3]
    return np.sqrt(np.einsum("nij,jk,nik->i", partials, covariance, partials) / len(time))


def remedy(problem: GradientProblem, start: Array, harmonics: int, whitening: int) -> GradientSolution:
    """The drift stage with a model of the low-frequency noise, and so with the whole field in the Jacobian."""
    full = replace(problem, jacobian_field=None)
    return full.solution(full.with_drifts(start, harmonics, whitening))


def over(work: Callable[[Any], T], items: Sequence[Any], label: str) -> list[T]:
    """`work` on each item, on two threads, with a progress bar."""
    with ThreadPoolExecutor(2) as pool:
        return list(tqdm(pool.map(work, items), label, len(items), leave=False))


@dataclass(frozen=True, eq=False)
class Errors:
    """A solution minus the truth: RTN `position` and `velocity` (n, 3), and the six `biases` and `drifts`."""

    position: Array
    velocity: Array
    biases: Array
    drifts: Array

    @property
    def rms(self) -> Array:
        """Of the position and the velocity on each axis: (6,)."""
        return np.sqrt(np.mean(np.hstack([self.position, self.velocity]) ** 2, axis=0))


def score(solution: GradientSolution, case: Case) -> Errors:
    """The errors of a solution. The velocity's is the inertial one, on the true RTN axes."""
    difference, axes = solution.trajectory.state(case.arc.time) - case.states, frames.rtn_axes(case.states)
    position, velocity = frames.rotate(axes, difference[:, :3]), frames.rotate(axes, difference[:, 3:])
    return Errors(position, velocity, solution.biases - case.biases, solution.drifts - case.drifts)


def quantities(hybrid: Errors, drift: Errors) -> dict[str, float]:
    """The errors that section 5 quotes, under the names and in the units of their claims."""
    names = [f"{axis}_{kind}" for kind in ("position", "velocity") for axis in ("radial", "along", "cross")]
    found = {f"hybrid_{name}": value for name, value in zip(names, hybrid.rms, strict=True)}
    found |= {f"drift_{name}": value for name, value in zip(names, drift.rms, strict=True)}
    sixes = 1e3 * hybrid.biases / EOTVOS, 1e3 * drift.biases / EOTVOS, drift.drifts / MILLI_PER_HOUR
    for stage, six in zip(("hybrid_bias", "drift_bias", "drift_rate"), sixes, strict=True):
        for group, rows in (("diagonal", [0, 1, 2]), ("weak", [3, 5]), ("xz", [4])):
            found[f"{stage}_{group}"] = np.sqrt(np.mean(six[rows] ** 2))
    return found


def squared_error(fit: Fit, case: Case) -> float:
    """The error of the state and the biases, squared in the formal covariance: 12 on average if that is right."""
    sigma = np.sqrt(np.diag(fit.covariance))
    error = (fit.state - np.r_[case.states[0], case.biases]) / sigma
    return float(error @ np.linalg.solve(fit.covariance / np.outer(sigma, sigma), error))


def read_reference(paths: list[PathLike]) -> io.Orbits:
    """One orbit from SST_PSO_2 or SP3 files."""
    return io.Orbits.merge(
        [files.read_science_orbit(p) if files.is_xml(p) else io.read_as(p, io.Orbits) for p in paths]
    )


def reference_case(arc: GradientArc, reference: io.Orbits) -> Case:
    """An arc with a reference orbit, and biases and drifts found as for Table 1: against EGM2008 to degree 300."""
    margin = 10 * _REFERENCE_GAP
    time, position = single_orbit(reference, times.shift(arc.time[0], -margin), times.shift(arc.time[-1], margin))
    known, wanted = times.seconds(time, arc.time[0]), arc.seconds
    after = np.searchsorted(known, wanted).clip(1, len(known) - 1)
    missed = (wanted < known[0] - 1) | (wanted > known[-1] + 1) | (known[after] - known[after - 1] > _REFERENCE_GAP)
    if len(known) < 8 or missed.any():
        raise InputError(
            f"the reference orbit must cover the arc with steps of at most {_REFERENCE_GAP:.0f} s, and at "
            f"{times.label(arc.time[np.argmax(missed)])} it does not"
        )
    spline = make_interp_spline(known, position, k=7)
    states = np.hstack([spline(wanted), spline(wanted, 1)])
    expected = GradientModel(gravity.load("egm2008", 300), arc.time, arc.quaternions).value(states[:, :3])
    return Case(arc, states, *line(wanted, arc.gradients - expected)[:2])
