"""Reduced-dynamic orbit determination from ionosphere-free code and phase (Ju 2016, eqs. 1-7 and Table 1)."""

import math
from dataclasses import replace

import numpy as np

from odlib import dynamics, gravity
from odlib import time as times
from odlib._typing import Array
from odlib.constants import C
from odlib.dynamics import ForceModel, PiecewiseLinear, Thrust, Trajectory, propagate
from odlib.elements import Elements
from odlib.errors import ConvergenceError, InputError
from odlib.gnss.antennas import MAP_SHAPE
from odlib.gnss.linearisation import Linearisation
from odlib.gnss.model import Geometry, model_ranges
from odlib.gnss.products import Products
from odlib.gnss.screening import Screening, epoch_median, screen
from odlib.gnss.signals import IONOSPHERE_FREE, Tracking, combine
from odlib.gnss.solution import Settings, Solution
from odlib.gnss.spacecraft import Spacecraft
from odlib.gnss.start import Fixes, point_positions
from odlib.sensors.positions import first_state, fit_positions

__all__ = ["Settings", "Solution", "adjust", "code_orbit", "determine_orbit", "reduced_dynamic_model"]

_DEFAULTS = Settings()
_SCREENINGS = 2  # against the starting orbit, and once more against the first phase solution
_ENOUGH_FIXES = 600  # for a starting orbit; more only repeat the same slow errors
_EIGEN_SPAN = times.gps(["2002-01-01", "2012-01-01"])  # its trends are not extrapolated beyond these dates


def determine_orbit(
    tracking: Tracking,
    products: Products,
    spacecraft: Spacecraft,
    settings: Settings = _DEFAULTS,
    forces: ForceModel | None = None,
    thrust: Thrust | None = None,
) -> Solution:
    """From tracking to orbit: `point_positions`, `reduced_dynamic_model`, `code_orbit` and `adjust` in turn.

    The burns of `thrust` are estimated with the orbit, and come back as ``Solution.burns``.
    """
    products.cover(tracking.epochs[0], tracking.epochs[-1])
    fixes = point_positions(tracking, products)
    model = reduced_dynamic_model(tracking, fixes, spacecraft, forces)
    model = model if thrust is None else model.plus(thrust)
    return adjust(tracking, products, spacecraft, model, code_orbit(tracking, fixes, model), settings)


def reduced_dynamic_model(
    tracking: Tracking, fixes: Fixes, spacecraft: Spacecraft, forces: ForceModel | None = None, interval: float = 900.0
) -> ForceModel:
    """`forces` (by default the standard ones, on EIGEN-6S to degree 120) plus piecewise linear RTN accelerations.

    Their priors say what the forces may miss on this orbit: a floor for gravity, tides and Earth radiation, and a
    third of the modelled sunlight on every axis, with a third of the drag along the track and a tenth across it.
    """
    first, last = tracking.epochs[[0, -1]]
    if forces is None:
        date = min(max(times.shift(first, times.seconds(last, first) / 2), _EIGEN_SPAN[0]), _EIGEN_SPAN[1])
        forces = dynamics.standard_forces(gravity.load("eigen-6s", 120, date), *spacecraft.area_to_mass)
    epoch, state = first_state(fixes.time, fixes.position)
    orbit = Elements.from_state(state)
    offsets = np.linspace(0, orbit.period, 60)
    time, states = times.shift(epoch, offsets), orbit.state(offsets)
    bare = ForceModel([dynamics.Gravity(forces.gravity.field.truncated(0))])
    drag, light = (
        np.std(bare.plus(force).acceleration(time, states) - bare.acceleration(time, states)) * math.sqrt(3)
        for force in (dynamics.Drag(spacecraft.area_to_mass[0]), dynamics.RadiationPressure(spacecraft.area_to_mass[1]))
    )
    sigma = np.sqrt(5e-9**2 + (light / 3) ** 2 + (drag * np.array([0, 1 / 3, 1 / 10])) ** 2)
    return forces.plus(PiecewiseLinear.spanning(first, last, interval, sigma))


def code_orbit(tracking: Tracking, fixes: Fixes, model: ForceModel) -> Trajectory:
    """The orbit under `model` through the code-only fixes: good to about a metre, and to a mm/s."""
    _check_burns(tracking, model)
    some = slice(None, None, max(1, min(len(fixes.time) // _ENOUGH_FIXES, int(120 / tracking.interval))))
    return fit_positions(model, fixes.time[some], fixes.position[some], 1.0, (tracking.epochs[0], tracking.epochs[-1]))


def adjust(
    tracking: Tracking,
    products: Products,
    spacecraft: Spacecraft,
    model: ForceModel,
    start: Trajectory,
    settings: Settings = _DEFAULTS,
    screening: Screening | None = None,
) -> Solution:
    """Iterate the batch least squares from the orbit `start`, whose force parameters are laid out as in `model`.

    Estimated are the initial state, the parameters of `model` within its sigmas, an ambiguity for each pass, the
    antenna calibration, and a clock at each epoch. A given `screening` is kept as it is, and nothing more is rejected.
    Raises `ConvergenceError` rather than return an orbit that does not fit.
    """
    if len(start.model.values) != len(model.values):
        raise InputError("the starting orbit must have the same force parameters as the model")
    _check_burns(tracking, model)
    x = np.r_[start.state(start.epoch), start.model.values]
    tables = model.tabulate(start.epoch, start.stop, x[:6])
    observed = np.array([combine(tracking.code, IONOSPHERE_FREE), combine(tracking.phase, IONOSPHERE_FREE)])
    clock, antenna, editing = np.zeros(len(tracking.epochs)), np.zeros(3), screening is None
    for iteration in range(1, settings.max_iterations + 1):
        orbit = propagate(model.with_values(x[6:]), start.epoch, x[:6], start.stop, partials=True, tables=tables)
        clock, geometry, residuals = observe(tracking, products, spacecraft, orbit, observed, clock, settings)
        fresh = editing and iteration <= _SCREENINGS
        if fresh or screening is None:
            screening = _screen(tracking, products, geometry, residuals, antenna, settings)
        partials = orbit.partials(times.shift(tracking.epochs, -clock))
        draft = editing and iteration < _SCREENINGS  # it only prepares the next screening, so needs no pattern
        weights = replace(settings, pattern_sigma=0.0) if draft else settings
        equations = Linearisation(partials, geometry, residuals, screening, weights)
        prior = np.r_[np.full(6, np.inf), model.sigmas], np.r_[np.zeros(6), model.values - x[6:]]
        fit = equations.solve(*prior, tracking.interval, products.clock_interval, rejections=1 if draft else 3 * fresh)
        screening, antenna = fit.screening, fit.antenna
        x += fit.step
        if (change := np.abs(partials @ fit.step).max()) < settings.tolerance and not draft:
            break
    else:
        raise ConvergenceError(
            f"the orbit did not converge: iteration {settings.max_iterations} still moved it by {change:.3g} m"
        )
    pattern = antenna[3:].reshape(MAP_SHAPE).copy()
    pattern[:, 0] = pattern[0, 0]
    solution = Solution(
        propagate(model.with_values(x[6:]), start.epoch, x[:6], start.stop, partials=True, tables=tables),
        tracking,
        geometry,
        screening,
        fit.residuals[0],
        fit.residuals[1],
        clock + fit.clock / C,
        fit.adjustment.covariance[: len(x), : len(x)],
        fit.ambiguities,
        antenna[:3],
        pattern,
        iteration,
    )
    _judge(solution, settings)
    return solution


def _check_burns(tracking: Tracking, model: ForceModel) -> None:
    burns = [burn for force in model.forces if isinstance(force, Thrust) for burn in force.burns]
    Thrust(burns).check_within(tracking.epochs[0], tracking.epochs[-1])


def observe(
    tracking: Tracking,
    products: Products,
    spacecraft: Spacecraft,
    orbit: Trajectory,
    observed: Array,
    clock: Array,
    settings: Settings,
) -> tuple[Array, Geometry, Array]:
    """The receiver clock from code, the model at the true reception times, and residuals (2, epochs, satellites)."""
    wanted, rows = np.isfinite(observed[0]) | np.isfinite(observed[1]), np.arange(len(clock))
    for _ in range(3):
        time = times.shift(tracking.epochs, -clock)
        orientation = orbit.model.orientation(time)
        state, names = orbit.state(time), tracking.satellites
        geometry = model_ranges(products, spacecraft, time, state, names, wanted, settings.omit, orientation)
        residuals = observed - [geometry.code(IONOSPHERE_FREE), geometry.phase(IONOSPHERE_FREE)]
        median = epoch_median(residuals[0]) / C
        sound = (np.abs(residuals[0] - C * median[:, None]) < 1e3).sum(axis=1) >= 2
        if not sound.any():
            raise ConvergenceError("the starting orbit agrees with no epoch's code")
        previous, clock = clock, np.interp(rows, rows[sound], median[sound])
        if np.abs(clock - previous).max() < 3e-8:  # the satellite moves 0.2 mm in this time
            break
    return previous, geometry, residuals - C * previous[:, None]


def _screen(
    tracking: Tracking, products: Products, geometry: Geometry, residuals: Array, antenna: Array, settings: Settings
) -> Screening:
    code, phase = np.where(geometry.elevation >= settings.elevation_mask, residuals, np.nan)
    shift = geometry.body_direction @ antenna[:3]
    clock_sigma = np.zeros(phase.shape)
    if products.clock_interval > tracking.interval:
        # Between clock values the error is a random walk, whose variance peaks at a quarter of rate times interval.
        peak = np.nan_to_num(geometry.clock_variance).max(axis=0)
        clock_sigma += np.sqrt(4 * peak * min(tracking.interval / products.clock_interval, 0.5))
    return screen(code + shift, phase + shift, tracking.breaks, clock_sigma)


def _judge(solution: Solution, settings: Settings) -> None:
    """Refuse a solution that has settled without fitting."""
    expected = math.sqrt(np.mean(solution.geometry.variance[solution.screening.phase]))
    if solution.phase_rms > math.hypot(settings.worst_rms, 2 * expected) or solution.phase_used_fraction < 0.5:
        raise ConvergenceError(
            f"the orbit did not converge to a fit: phase residuals are {solution.phase_rms:.3f} m RMS on "
            f"{solution.phase_used_fraction:.0%} of the data. Look for a manoeuvre, gaps in the products, "
            "or a wrong spacecraft description"
        )
