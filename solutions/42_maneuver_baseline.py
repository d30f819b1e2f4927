"""Worked solutions of the exercises of notebook 42. All data are simulated."""

from dataclasses import replace

import numpy as np

from odlib import dynamics, time
from odlib.constants import F1, F2, C
from odlib.estimation import integer
from odlib.gnss import baseline
from odlib.studies.ju2016 import baselines as study

# Exercise 1
# The true integers are zero. Rounding ignores that the two errors go together, so it is right only when both happen to
# be small. The search uses the correlation. The ratio test removes doubtful draws, but not those that fall close to
# wrong integers: with so weak a covariance it is no guarantee, which is why we also ask for a success rate.
covariance = np.array([[0.90, 0.57], [0.57, 0.37]])
draws = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 2000)
found = [integer.search(draw, covariance) for draw in draws]
rounded = np.mean(~np.rint(draws).any(axis=1))
right, passed = np.array([(not item.integers[0].any(), item.ratio >= 3) for item in found]).T
print(f"right: rounding {rounded:.0%}, search {right.mean():.0%}; wrong after the test: {1 - right[passed].mean():.0%}")
assert rounded < 0.5 < right.mean() < right[passed].mean() < 0.99

# Exercise 2
# We let the telemetry be 1.5 s late. For a burn of 10 mm/s, the modelled satellite is then 1.5 cm from the true one.
# No choice of thrust makes that up, so the empirical accelerations bend the orbit for an hour around the burn.
# This is well under half a narrow lane: the integers survive, but the ranges do not.
pair = study.simulate_pair("2012-07-04", hours=2)
pair = replace(pair, burns=[dynamics.Burn(time.shift(pair.truth.burn.start, 1.5), pair.truth.burn.duration)])
orbits = [solution.trajectory for solution in study.single_orbits(pair)]
differences = baseline.difference_orbits(pair.trackings, orbits, pair.products, pair.spacecraft)
trusting = [solution.trajectory for solution in study.single_orbits(pair, timing_sigma=0.0)]
worst = {}
for name, (first, second) in (("estimated", orbits), ("trusted", trusting)):
    own = baseline.difference_orbits(pair.trackings, (first, second), pair.products, pair.spacecraft)
    result = baseline.determine_baseline(own, first, second)
    worst[name] = np.abs(baseline.range_residuals(first, result.trajectory, pair.ranges).residuals).max()
    print(f"times {name}: {result.resolution.fixed_fraction:.0%} fixed, largest residual {1e3 * worst[name]:.1f} mm")
    assert result.resolution.fixed_fraction > 0.9
assert worst["trusted"] > 1.5 * worst["estimated"]

# Exercise 3
# The ionosphere-free phase moves by c (7 f1 - 9 f2) / (f1^2 - f2^2). Since f1 / f2 = 77 / 60 is nearly 9 / 7, that is
# only 6 mm, within the noise. The wide lane moves by 7 - 9 = -2 cycles, or 1.7 m.
jump = C * (7 * F1 - 9 * F2) / (F1**2 - F2**2)
rows, columns = np.nonzero(differences.screening.passes == np.argmax(differences.pass_weights))
row, column, phase = rows[len(rows) // 2], columns[0], pair.trackings[1].phase.copy()
phase[:, row:, column] += [[7 * C / F1], [9 * C / F2]]
trackings = pair.trackings[0], replace(pair.trackings[1], phase=phase)
slipped = baseline.difference_orbits(trackings, orbits, pair.products, pair.spacecraft)
print(f"the phase jumps by {1e3 * jump:.1f} mm; found at the right epoch: {slipped.screening.slips[row, column]}")
assert abs(jump) < 0.007 and slipped.screening.slips[row, column] and not differences.screening.slips[row, column]
