"""Add a burn to real tracking data, so that the noise and the model errors stay real."""

from dataclasses import dataclass, field, replace

import numpy as np

from odlib import gnss, io
from odlib import time as times
from odlib._typing import Array
from odlib.dynamics import Burn, Thrust, Trajectory, propagate
from odlib.gnss import Products, Solution, Spacecraft, Tracking

__all__ = ["Injection", "inject"]


@dataclass(frozen=True, eq=False)
class Injection:
    """The `tracking` that a satellite would have had with a burn, and its orbit `before` and `after` the change."""

    tracking: Tracking = field(repr=False)
    before: Trajectory
    after: Trajectory

    def displacement(self, time: Array) -> Array:
        """How far the burn has moved the satellite: ITRF (n, 3) in m, at GPS times (n,)."""
        return (self.after.itrf(time) - self.before.itrf(time))[:, :3]

    def moved(self, reference: io.Orbits) -> io.Orbits:
        """A reference orbit of the real flight, cut to the arc and displaced by the burn."""
        inside = (reference.epochs >= self.before.epoch) & (reference.epochs <= self.before.stop)
        positions = reference.positions[inside] + self.displacement(reference.epochs[inside])[:, None]
        return io.Orbits(reference.epochs[inside], reference.satellites, positions)


def inject(solution: Solution, products: Products, spacecraft: Spacecraft, burn: Burn) -> Injection:
    """Fly the orbit of `solution` again with `burn`, and add the change of every range to its code and phase."""
    before, tracking, thrust = solution.trajectory, solution.tracking, Thrust([burn])
    thrust.check_within(before.epoch, before.stop)
    after = propagate(before.model.plus(thrust), before.epoch, before.state(before.epoch), before.stop)
    time, wanted = times.shift(tracking.epochs, -solution.clock), np.isfinite([*tracking.code, *tracking.phase]).any(0)
    old, new = (
        gnss.model_ranges(products, spacecraft, time, orbit.state(time), tracking.satellites, wanted).ranges
        for orbit in (before, after)
    )
    change = new - old
    return Injection(replace(tracking, code=tracking.code + change, phase=tracking.phase + change), before, after)
