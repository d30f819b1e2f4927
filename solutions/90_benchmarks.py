"""Worked solutions to the exercises of 90_benchmarks. Times are printed, and only counts are asserted."""

from functools import partial

import numpy as np

from odlib import dynamics, frames, gravity
from odlib.elements import Elements
from odlib.studies.benchmarks import best_time

# Exercise 1. There are (N + 2)(N + 3) / 2 terms, so doubling the degree quadruples the work. At low degrees the fixed
# cost of each point hides part of that.
points = 6.85e6 * frames.unit(np.random.default_rng(0).normal(size=(500, 3)))
sizes = []
for degree in (30, 60, 120, 240):
    field = gravity.load("egm2008", degree)
    sizes.append(field.expansion.gradient_table.size)
    seconds = best_time(partial(field.acceleration, points)) / len(points)
    print(f"degree {degree}: {sizes[-1]} table entries, {1e6 * seconds:.2f} us a point")
assert 3.7 < sizes[-1] / sizes[-2] < 4

# Exercise 2. Degree N makes the force swing N times in a revolution: every 47 s at degree 120. A step that samples
# those swings too sparsely folds them into slow errors, whatever the integrator's order.
state, longest = Elements(6.84e6, 0.0015, np.radians(89), 0.7).state(), {}
for degree in (20, 70, 120):
    model = dynamics.ForceModel([dynamics.Gravity(gravity.load("egm2008", degree))])
    steps = (60, 50, 40, 30, 20, 15, 10)
    ends = [dynamics.propagate(model, "2010-07-27", state, "2010-07-28", step=h).state("2010-07-28") for h in steps]
    longest[degree] = next(h for h, end in zip(steps, ends, strict=True) if np.linalg.norm((end - ends[-1])[:3]) < 1e-3)
    print(f"degree {degree}: {longest[degree]} s")
assert longest[120] < longest[20]
