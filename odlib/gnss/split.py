"""The rival to modelling a burn: end the arc before it, and start a new one after it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from odlib import frames
from odlib import time as times
from odlib._typing import Array
from odlib.dynamics import Burn, ForceModel, Thrust, propagate
from odlib.gnss.precise import determine_orbit
from odlib.gnss.products import Products
from odlib.gnss.signals import Tracking
from odlib.gnss.solution import Settings, Solution
from odlib.gnss.spacecraft import Spacecraft

__all__ = ["SplitOrbit", "determine_split_orbit"]

_DEFAULTS = Settings()


@dataclass(frozen=True, eq=False)
class SplitOrbit:
    """Independent `solutions`, one more than there are `burns`.

    A burn's velocity change is the difference of its two neighbours, each carried on to its centre without thrust.
    """

    solutions: list[Solution]
    burns: list[Burn]

    def state(self, time: Array) -> Array:
        """GCRF position and velocity (n, 6) at GPS times (n,); NaN between the arcs, where there is no orbit."""
        out = np.full((len(time), 6), np.nan)
        for orbit in (solution.trajectory for solution in self.solutions):
            inside = (time >= orbit.epoch) & (time <= orbit.stop)
            out[inside] = orbit.state(time[inside])
        return out


def determine_split_orbit(
    tracking: Tracking,
    products: Products,
    spacecraft: Spacecraft,
    burns: Sequence[Burn],
    settings: Settings = _DEFAULTS,
    forces: ForceModel | None = None,
    margin: float = 5.0,
) -> SplitOrbit:
    """`determine_orbit` on each stretch between the burns, which leaves `margin` s for errors in their times."""
    thrust = Thrust(burns)
    thrust.check_within(tracking.epochs[0], tracking.epochs[-1])
    ends = [None, *(edge for burn in thrust.burns for edge in times.shift(burn.edges, [-margin, margin])), None]
    arcs = [tracking.arc(start, stop) for start, stop in zip(ends[::2], ends[1::2], strict=True)]
    solutions = [determine_orbit(arc, products, spacecraft, settings, forces) for arc in arcs]
    joints = zip(thrust.burns, pairwise(solutions), strict=True)
    return SplitOrbit(solutions, [_bridge(burn, *neighbours) for burn, neighbours in joints])


def _bridge(burn: Burn, before: Solution, after: Solution) -> Burn:
    states, spread = [], np.zeros((3, 3))
    for solution in (before, after):
        orbit = solution.trajectory
        carried = propagate(orbit.model, orbit.epoch, orbit.state(orbit.epoch), burn.centre, partials=True)
        partials = carried.partials(burn.centre, velocity=True)[3:]
        states.append(carried.state(burn.centre))
        spread += partials @ solution.covariance @ partials.T
    axes, covariance = frames.rtn_axes(states[0]) / burn.duration, np.zeros((4, 4))
    covariance[:3, :3] = axes @ spread @ axes.T
    return Burn(burn.start, burn.duration, axes @ (states[1] - states[0])[3:], burn.delay, covariance)
