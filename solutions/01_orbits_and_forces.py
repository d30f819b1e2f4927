"""Worked solutions to the exercises of 01_orbits_and_forces."""

import numpy as np

from odlib import dynamics, frames, gravity, time
from odlib.constants import DAY, R_EARTH
from odlib.elements import Elements

epoch, stop = time.gps(["2007-03-21", "2007-03-22"])
state = Elements(R_EARTH + 470e3, 0.001, np.radians(89), 0.7).state()


def field(degree):
    return dynamics.ForceModel([dynamics.Gravity(gravity.load("egm2008", degree))])


# Exercise 1. The push adds energy, which raises the orbit. A higher orbit is slower, so the satellite falls behind,
# three times as far as the push would have carried a free body ahead.
free = dynamics.propagate(field(0), epoch, state, stop, partials=True)
push = dynamics.PiecewiseConstant([epoch, stop], [[0, 1e-8, 0]])
pushed = dynamics.propagate(field(0).plus(push), epoch, state, stop)
along = frames.rtn_difference(pushed.state(stop), free.state(stop))[1]
print(f"along-track: {along:.1f} m; predicted: {-1.5e-8 * DAY**2:.1f} m")
assert abs(along / (-1.5e-8 * DAY**2) - 1) < 0.01

# Exercise 2. Degree n fades as (R/r)^n. That ratio is 0.93 at 470 km and 0.24 at 20,000 km.
needed, end = {}, time.shift(epoch, 3 * 3600)
for height in (470e3, 20000e3):
    start = Elements(R_EARTH + height, 0.001, np.radians(89), 0.7).state()
    degrees = [2, 3, 4, 6, 10, 20, 40, 60, 80, 100, 120, 200]
    ends = np.array([dynamics.propagate(field(n), epoch, start, end).state(end)[:3] for n in degrees])
    needed[height] = degrees[np.flatnonzero(np.linalg.norm(ends - ends[-1], axis=1) > 0.1)[-1] + 1]
    print(f"at {height / 1e3:.0f} km: degree {needed[height]}")
assert needed[470e3] >= 60 and needed[20000e3] <= 6

# Exercise 3. One metre higher at the same speed makes the semi-major axis 2 m longer, and the satellite drifts back by
# 3 pi times that in each revolution. That is still tiny against the orbit, so the linear prediction holds.
change = np.r_[frames.unit(state[:3]), 0, 0, 0]
apart = dynamics.propagate(field(0), epoch, state + change, stop).state(stop) - free.state(stop)
linear = free.transition(stop) @ change
print(f"apart: {np.linalg.norm(apart[:3]):.1f} m; prediction off by {np.linalg.norm((apart - linear)[:3]):.3f} m")
assert 250 < np.linalg.norm(apart[:3]) < 330 and np.linalg.norm((apart - linear)[:3]) < 0.05
