"""Worked solutions to the exercises of notebook 51, on short runs at low degree. All is simulated."""

from dataclasses import replace

import numpy as np

from odlib import gravity
from odlib.dynamics.lunar import PairModel
from odlib.sensors.link import Link
from odlib.studies.psiaki2007.filtering import estimate
from odlib.studies.psiaki2007.mission import PAPER_KAULA, RADIUS, Mission, omitted_noise, paper_field, simulate

mission, field, model = Mission(orbits=20), paper_field(0).truncated(4), PairModel(4, RADIUS)

# Exercise 1
# The camera. Only the bearing ties the pair to the stars, and 5 arcseconds at the orbit's radius are 45 m. The range
# says only how the two move against each other, and a tenfold worse one changes little.
paper = Link()
links = {
    "the paper's": paper,
    "worse camera": replace(paper, bearing_sigma=10 * paper.bearing_sigma),
    "worse carrier": replace(paper, carrier_sigma=10 * paper.carrier_sigma),
}
sigma = {}
for name, link in links.items():
    sigma[name] = estimate(simulate(mission, field, 0, link), model, PAPER_KAULA).scores()["position sigma"]
    print(f"{name}: formal position error {sigma[name]:.1f} m")
assert sigma["worse camera"] > 2 * sigma["worse carrier"] > 2 * sigma["the paper's"]

# Exercise 2
# The filter forces the omitted gravity into the few coefficients that it has, and believes the result. Its errors grow
# to many times its sigma; over a longer run it can diverge. The misfit, which needs no truth, gives it away at once.
moon, short = gravity.load("grgm1200a", 30), Mission(orbits=3)
flight, scores = simulate(short, moon, 0), {}
for name, noise in (("matched", omitted_noise(moon, 12, short)), ("the paper's", None)):
    s = scores[name] = estimate(flight, PairModel(12, moon.radius, noise), 3.6e-4).scores()
    print(f"{name} noise: error {s['position']:.0f} m, sigma {s['position sigma']:.0f} m, misfit {s['misfit']:.3g}")
assert scores["the paper's"]["position"] > 10 * scores["the paper's"]["position sigma"]
assert scores["the paper's"]["misfit"] > 100 * scores["matched"]["misfit"]

# Exercise 3
# A position good to s gives the orbit's size to s / r, and so mu to 3 s / r; likewise the velocity. There are two
# satellites. Adding that information to the prior's predicts the final sigma, so the measurements add almost none.
flight = simulate(mission, field, 0)
for factor in (1, 0.1):
    first_sigma, guess = (
        factor * flight.first_sigma,
        flight.states[0] + factor * (flight.first_guess - flight.states[0]),
    )
    relative = first_sigma[[0, 3]] / np.linalg.norm(flight.states[0, 1].reshape(2, 3), axis=1)
    predicted = (52e-6**-2 + 2 * np.sum((3 * relative) ** -2)) ** -0.5
    better = replace(flight, first_guess=guess, first_sigma=first_sigma)
    found = estimate(better, model, PAPER_KAULA, 52e-6).scores()["mu sigma"]
    print(f"first guess good to {first_sigma[0]:.0f} m: predicted {1e6 * predicted:.1f}, found {1e6 * found:.1f} ppm")
    assert abs(found / predicted - 1) < 0.1
