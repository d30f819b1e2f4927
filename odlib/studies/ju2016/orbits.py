"""Orbits through a burn: the paper's treatment and its rivals, on one day or on all ten."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from odlib import frames, gnss, io
from odlib import time as times
from odlib._typing import Array
from odlib.dynamics import Burn, PiecewiseLinear, Thrust
from odlib.errors import ConvergenceError, InputError, InputWarning
from odlib.gnss import Products, Solution, Spacecraft
from odlib.sensors.positions import single_orbit
from odlib.studies.ju2016.truth import DATES, Satellite, simulate_day
from odlib.studies.pool import over

__all__ = [
    "SETTINGS",
    "TABLE_3",
    "DayScore",
    "compare_rivals",
    "differences",
    "rival_errors",
    "ignore_burns",
    "refit",
    "rivals",
    "score_days",
    "true_orbit",
]

# A step of under 5 cm leaves some micrometres for the next, so the ten days go without that last iteration.
SETTINGS = gnss.Settings(tolerance=0.05)
TABLE_3 = pd.DataFrame(  # phase residuals in cm
    {
        "GRACE-A": [0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 1.1, 0.7],
        "burn ignored": [2.8, 9.2, 2.2, 53.3, 5.9, 4.8, 5.5, 5.8, 4.4, 4.4],
        "burn modelled": [0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.7, 1.0, 0.6],
    },
    index=DATES,
)
_FREE = 1e-3  # m/s^2; as a prior it binds nothing


def refit(solution: Solution, products: Products, spacecraft: Spacecraft, thrust: Thrust) -> Solution:
    """Solve again on the same records with another `thrust`, whose accelerations should be good first guesses."""
    orbit = solution.trajectory
    start = replace(orbit, model=orbit.model.without(Thrust).plus(thrust))
    prior = [x.with_values(0 * x.values) if isinstance(x, PiecewiseLinear) else x for x in start.model.forces]
    settings = replace(SETTINGS, tolerance=0.5, worst_rms=math.inf)
    model = replace(start.model, forces=prior)
    return gnss.adjust(solution.tracking, products, spacecraft, model, start, settings, solution.screening)


def rivals(solution: Solution, products: Products, spacecraft: Spacecraft) -> dict[str, Solution | gnss.SplitOrbit]:
    """`solution` and the other treatments of its burns, all of which take the reported times as they are."""
    burns = [replace(burn, delay=0.0) for burn in solution.burns]
    impulses = [impulse for burn in burns for impulse in burn.impulses()]
    orbits: dict[str, Solution | gnss.SplitOrbit] = {"burn modelled": solution}
    orbits["times as reported"] = refit(solution, products, spacecraft, Thrust(burns))
    orbits["impulse"] = refit(solution, products, spacecraft, Thrust(impulses))
    try:
        orbits["split arc"] = gnss.determine_split_orbit(solution.tracking, products, spacecraft, burns, SETTINGS)
    except (InputError, ConvergenceError) as error:
        warnings.warn(f"the arc cannot be split at these burns: {error}", InputWarning, stacklevel=2)
    return orbits


def ignore_burns(solution: Solution, products: Products, spacecraft: Spacecraft, knot_shift: float = 0.0) -> Array:
    """The phase residuals (epochs, satellites) of the same records without thrust, in m; NaN for unused ones.

    The empirical accelerations are free along and across the track, as in Table 1, and absorb what they can.
    `knot_shift` makes their inner knots that many seconds earlier. It takes one linear step from `solution`.
    """
    forces = []
    for force in solution.trajectory.model.forces:
        if isinstance(force, Thrust):
            force = Thrust([replace(burn, acceleration=np.zeros(3)) for burn in force.burns], delta_v_sigma=0.0)
        elif isinstance(force, PiecewiseLinear):
            knots = times.shift(force.knots, np.pad(np.full(len(force.knots) - 2, -knot_shift), 1))
            force = PiecewiseLinear(knots, 0 * force.accelerations, (force.sigmas[0], _FREE, _FREE))
        forces.append(force)
    orbit, settings = solution.trajectory, replace(SETTINGS, tolerance=math.inf, worst_rms=math.inf)
    model = replace(orbit.model, forces=forces)
    blind = gnss.adjust(solution.tracking, products, spacecraft, model, orbit, settings, solution.screening)
    return np.where(blind.screening.phase, blind.phase_residuals, np.nan)


def true_orbit(satellite: Satellite) -> io.Orbits:
    """The truth as an orbit file would hold it, so that it is scored as a user's reference is."""
    epochs = satellite.tracking.epochs
    return io.Orbits(epochs, (satellite.spacecraft.sp3_id,), satellite.orbit.itrf(epochs)[:, None, :3])


def differences(orbit: Solution | gnss.SplitOrbit, time: Array, position: Array) -> Array:
    """An orbit minus the GCRF positions (n, 3) at GPS times (n,): RTN (n, 3) in m, and NaN where it has a gap."""
    return -frames.rtn_difference(position, (orbit.trajectory if isinstance(orbit, Solution) else orbit).state(time))


def compare_rivals(orbits: Mapping[str, Solution | gnss.SplitOrbit], reference: io.Orbits | None) -> pd.DataFrame:
    """Each treatment's total delta-v and, against a `reference`, its errors over the arc and near the burns."""
    table = pd.DataFrame({"delta-v (mm/s)": {name: 1e3 * sum(x.size for x in o.burns) for name, o in orbits.items()}})
    if reference is not None:
        time, errors = rival_errors(orbits, reference)
        near = np.any([np.abs(times.seconds(time, x.centre)) <= 1800 for x in orbits["burn modelled"].burns], axis=0)
        squares = pd.DataFrame({name: np.sum(error**2, axis=1) for name, error in errors.items()})
        along = pd.DataFrame({name: error[near, 1] ** 2 for name, error in errors.items()})
        table["3D RMS (cm)"] = 100 * np.sqrt(squares.mean())
        table["along-track RMS within 30 min (cm)"] = 100 * np.sqrt(along.mean())
    return table


def rival_errors(orbits: Mapping[str, Solution | gnss.SplitOrbit], reference: io.Orbits) -> tuple[Array, dict]:
    """The reference's GPS times (n,) within the arc, and each treatment's `differences` from it."""
    arc = next(orbit.trajectory for orbit in orbits.values() if isinstance(orbit, Solution))
    time, position = single_orbit(reference, arc.epoch, arc.stop)
    return time, {name: differences(orbit, time, position) for name, orbit in orbits.items()}


@dataclass(frozen=True, eq=False)
class DayScore:
    """One simulated day: `residuals` (RMS) and orbit `errors` (RTN RMS) in m, and `burns`, each by treatment."""

    date: str
    true_burn: Burn
    residuals: dict[str, float]
    errors: dict[str, Array]
    burns: dict[str, Burn]

    def delta_v_error(self, treatment: str = "burn modelled") -> float:
        """The relative error of the velocity change on the axis where it is largest."""
        main = np.argmax(np.abs(self.true_burn.delta_v))
        return float(self.burns[treatment].delta_v[main] / self.true_burn.delta_v[main] - 1)

    def error_ratio(self, treatment: str = "burn modelled") -> float:
        """The 3D orbit error over that of GRACE-A, which does not burn."""
        return float(np.linalg.norm(self.errors[treatment]) / np.linalg.norm(self.errors["GRACE-A"]))


def score_days(dates: Sequence[str], seed: int, sampling: float, hours: float, timing_sigma: float) -> list[DayScore]:
    """Simulate and solve each day: GRACE-A, and GRACE-B with its burn modelled, at the reported times, and ignored."""
    if not dates or not set(dates) <= set(DATES):
        raise InputError(f"choose one or more days from {', '.join(DATES)}")

    def score(date: str) -> DayScore:
        day = simulate_day(date, seed, pair=True, sampling=sampling, hours=hours)
        a, b, thrust = day.grace_a, day.grace_b, Thrust([day.reported], timing_sigma)
        assert a is not None
        quiet = gnss.determine_orbit(a.tracking, day.products, a.spacecraft, SETTINGS)
        full = gnss.determine_orbit(b.tracking, day.products, b.spacecraft, SETTINGS, thrust=thrust)
        fixed = refit(full, day.products, b.spacecraft, Thrust([replace(full.burns[0], delay=0.0)]))
        solutions = {"GRACE-A": (a, quiet), "burn modelled": (b, full), "times as reported": (b, fixed)}
        residuals = {name: solution.phase_rms for name, (_, solution) in solutions.items()}
        residuals["burn ignored"] = math.sqrt(np.nanmean(ignore_burns(full, day.products, b.spacecraft) ** 2))
        epochs, errors = b.tracking.epochs, {}
        for name, (satellite, solution) in solutions.items():
            errors[name] = np.sqrt(np.mean(differences(solution, epochs, satellite.orbit.state(epochs)) ** 2, axis=0))
        burns = {"burn modelled": full.burns[0], "times as reported": fixed.burns[0]}
        return DayScore(date, day.burn, residuals, errors, burns)

    return over(score, dates, "days")
