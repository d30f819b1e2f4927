"""Worked solutions to the exercises of 00_start_here, on a two-hour arc."""

import numpy as np

from odlib import dynamics, gnss, gravity, time
from odlib.constants import R_EARTH
from odlib.elements import Elements
from odlib.sensors.positions import rms

epochs = time.grid("2007-03-21T00:00", "2007-03-21T02:00", 30)
spacecraft = gnss.Spacecraft(mass=480.0, area=1.0, lit_area=3.5, antenna_offset=[0.0, 0.0, -0.45])
forces = dynamics.standard_forces(gravity.load("egm2008", 150), *spacecraft.area_to_mass).with_values([2.9, 1.1])
products = gnss.nominal_products(epochs[0], epochs[-1])


def solve(height=470e3, channels=10, empirical=True):
    """The solution, and the errors of the fixes and of the final orbit."""
    state = Elements(R_EARTH + height, 0.002, np.radians(89), 1.0).state()
    truth = dynamics.propagate(forces, epochs[0], state, epochs[-1])
    simulation = gnss.simulate(truth, epochs, products, spacecraft, gnss.Receiver(channels=channels), seed=1)
    tracking = gnss.select_signals(simulation.observations)
    fixes = gnss.point_positions(tracking, products)
    model = gnss.reduced_dynamic_model(tracking, fixes, spacecraft)
    model = model if empirical else model.without(dynamics.PiecewiseLinear)
    solution = gnss.adjust(tracking, products, spacecraft, model, gnss.code_orbit(tracking, fixes, model))
    true = truth.state(fixes.time)[:, :3]
    return solution, rms(fixes.position - true), rms(solution.trajectory.state(fixes.time)[:, :3] - true)


# Exercise 1. A fix has four unknowns, so five satellites leave almost no redundancy, and their geometry is often
# poor. The orbit draws on all epochs at once, and a bad minute hardly matters to it.
usual, fix_error, orbit_error = solve()
_, few_fix_error, few_orbit_error = solve(channels=5)
print(f"fixes: {fix_error:.2f} -> {few_fix_error:.2f} m; orbit: {orbit_error:.3f} -> {few_orbit_error:.3f} m")
assert few_fix_error > 2 * fix_error and few_orbit_error < 0.1

# Exercise 2. Cd competes with the along-track empirical accelerations, whose prior has a floor. Lower down the drag is
# far stronger and stands out from that floor, so the standard deviation shrinks. It stays wide, because the prior also
# allows for a third of the drag itself.
low = solve(height=350e3)[0]
for solution in (usual, low):
    cd, sigma = solution.trajectory.model.values[0], np.sqrt(solution.covariance[6, 6])
    print(f"Cd = {cd:.2f} +- {sigma:.2f}")
    assert abs(cd - 2.9) < 3 * sigma
assert low.covariance[6, 6] < usual.covariance[6, 6]

# Exercise 3. The difference between the two gravity models has nowhere to go but into the orbit and the residuals.
# The formal errors shrink all the same, since there are fewer unknowns: a stiff model is confident, not right.
stiff, _, stiff_error = solve(empirical=False)
formal = [rms(solution.position_sigma(epochs)) for solution in (usual, stiff)]
print(f"error: {orbit_error:.4f} -> {stiff_error:.4f} m; formal: {formal[0]:.4f} -> {formal[1]:.4f} m")
assert stiff_error / formal[1] > orbit_error / formal[0] and formal[1] < formal[0]
