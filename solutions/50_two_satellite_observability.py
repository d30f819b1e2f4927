"""Worked solutions to the exercises of notebook 50. All is simulated, in scaled units."""

import numpy as np

from odlib.estimation.square_root import Unobservable
from odlib.sensors.observability import TOLERANCE, reduced_matrix, require_observable
from odlib.studies.psiaki2007.twins import hidden_motions, pair

# Exercise 1
# On a circle a lag is only a rotation, so the two still run through one curve at two attitudes, at equal altitudes.
# They also share a plane. So even a known mu does not help.
for mu_known in (False, True):
    try:
        require_observable(*pair(1.08, 0.0, 0.03, 0.0, 0.0), mu_known)
    except Unobservable as error:
        print(f"mu known = {mu_known}: {error}")
    else:
        raise AssertionError("a circular pair in one plane was taken to be observable")


# Exercise 2
# What breaks the symmetry is the difference in altitude, about a e lag. The singular value is proportional to it, so
# both powers are 1. The lunar pair has both factors small and almost one plane: mu will be very weakly observable.
def value(e: float, lag: float) -> float:
    return require_observable(*pair(1.5, e, lag, 0.7, 0.4))


by_lag, by_e = np.log2(value(0.01, 0.002) / value(0.01, 0.001)), np.log2(value(0.02, 0.001) / value(0.01, 0.001))
lunar = require_observable(*pair(1.086, 0.053, np.radians(7.6), np.radians(0.42), 0.0))
print(f"power of the lag {by_lag:.2f}, of the eccentricity {by_e:.2f}; the lunar pair has {lunar:.1e}")
assert abs(by_lag - 1) < 0.1 and abs(by_e - 1) < 0.1
assert TOLERANCE < lunar < 0.01

# Exercise 3
# There are three. In one plane, the two orbits can be tilted by equal and opposite amounts about suitable axes, which
# lifts both satellites out of the plane alike: two directions. The third is the growth with mu. All are rigid motions.
states = pair(1.5, 0.2, 0.0, 0.0, 0.4, after=1.0)
matrix, motions = reduced_matrix(*states), hidden_motions(*states)
invisible = 7 - np.linalg.matrix_rank(matrix, TOLERANCE)
print(f"{invisible} invisible directions, and {np.linalg.matrix_rank(motions)} independent rigid motions")
assert invisible == np.linalg.matrix_rank(motions) == 3 and np.abs(matrix @ motions.T).max() < TOLERANCE
