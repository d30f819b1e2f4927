"""Worked solutions to the exercises of 40_precise_orbit_flight, on the first six hours at 60 s."""

from dataclasses import replace

from odlib import datasets, gnss, io, time
from odlib.sensors.positions import compare, rms


def path(name):
    return datasets.fetch(f"grace-a-2007-080/{name}")


products = gnss.Products.read(path("cod14193.sp3.gz"), path("igs05_1402.atx.gz"), path("cod14193.clk.gz"))
tracking = gnss.select_signals(io.read(path("graa0800.07o.gz"))).arc(stop="2007-03-21T06:00", sampling=60)
reference, craft = io.read(path("GRAA_07_080.sp3.gz")), gnss.Spacecraft.of("grace-a")


def report(name, solution):
    error = rms(compare(solution.trajectory, reference)[1])
    print(f"{name}: residuals {1e3 * solution.phase_rms:.1f} mm, {100 * error:.1f} cm from JPL")
    return error


usual = gnss.determine_orbit(tracking, products, craft)
usual_error = report("usual", usual)

# Exercise 1. The interpolation errors differ from satellite to satellite and change within minutes. No orbit can
# follow them, so they stay in the residuals, and the weights lean on the epochs at which the clocks are given.
coarse = gnss.determine_orbit(tracking, replace(products, clocks=None), craft)
assert report("15 min clocks", coarse) / usual_error < 3 < coarse.phase_rms / usual.phase_rms

# Exercise 2. Loose priors let the orbit follow the errors of the measurements: smaller residuals, but a worse orbit.
# Tight ones leave the errors of the forces uncorrected: larger residuals. Small residuals alone prove nothing.
model = gnss.reduced_dynamic_model(tracking, gnss.point_positions(tracking, products), craft)
results = {}
for factor in (100, 0.01):
    empirical = replace(model.forces[-1], sigma=factor * model.forces[-1].sigma)
    changed = replace(model, forces=[*model.forces[:-1], empirical])
    results[factor] = gnss.adjust(tracking, products, craft, changed, usual.trajectory, screening=usual.screening)
    assert report(f"priors times {factor}", results[factor]) > usual_error
assert results[100].phase_rms < usual.phase_rms < results[0.01].phase_rms

# Exercise 3. Where they overlap, both orbits use the same measurements and products, and share their errors. Away from
# the weak ends of the arcs the overlap therefore understates the difference from an independent orbit.
first = gnss.determine_orbit(tracking.arc(stop="2007-03-21T04:30"), products, craft)
second = gnss.determine_orbit(tracking.arc(start="2007-03-21T01:30"), products, craft)
shared = time.grid("2007-03-21T02:15", "2007-03-21T03:45", 60)
overlap = rms((first.trajectory.state(shared) - second.trajectory.state(shared))[:, :3])
print(f"overlap: {100 * overlap:.1f} cm")
assert overlap < usual_error
