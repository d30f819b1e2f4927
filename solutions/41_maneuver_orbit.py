"""Worked solutions of the exercises of notebook 41. All results are simulated."""

import numpy as np

from odlib import dynamics, gnss, gravity, time
from odlib.elements import Elements
from odlib.studies.ju2016 import integrator, truth

# Exercise 1
# Fixed steps round the duration to a whole number of steps. The error is that of the missing or extra thrust, so on
# average it falls only as the first power of the step, whatever the order of the method, and it falls erratically.
burn = dynamics.Burn(time.shift(integrator.EPOCH, 601.5), 27.3, (0, 1.6e-4, 0))
errors = {step: integrator.trial(burn, restart=False, step=step).error.max() for step in (10, 3, 1)}
for step, error in errors.items():
    print(f"steps of {step} s: {error:.2f} m")
needed = 1e-3 / errors[1]
print(f"a millimetre needs steps of about {1e3 * needed:.1f} ms; restarting gives it with steps of 10 s")
assert min(errors.values()) > 0.1 and needed < 0.01
assert integrator.trial(burn, restart=True).error.max() < 1e-3

# Exercise 2
# An impulse cuts a corner of dv T / 8. Each of n impulses has 1/n of both, so the error falls as 1/n^2.
longest = truth.BURNS[3]
earth = dynamics.ForceModel([dynamics.Gravity(gravity.load("egm2008", 0))])
epochs = time.grid(time.shift(longest.start, -10), time.shift(longest.start, 6000), 1)


def positions(burns: list[dynamics.Burn]) -> np.ndarray:
    """The orbit through these burns."""
    model, state = earth.plus(dynamics.Thrust(burns)), Elements(6.85e6, 0.0015, 1.55).state()
    return dynamics.propagate(model, epochs[0], state, epochs[-1]).state(epochs)[:, :3]


exact = positions([longest])
worst = {n: np.linalg.norm(positions(longest.impulses(n)) - exact, axis=1).max() for n in (1, 3, 9, 30)}
for n, error in worst.items():
    print(f"{n} impulses: {error:.4f} m; dv T / (8 n^2) is {longest.size * longest.duration / 8 / n**2:.4f} m")
assert 6 < worst[3] / worst[9] < 12 and worst[30] < 0.015 < worst[9]

# Exercise 3
# The radial one. An along-track burn that comes dt late turns the change of eccentricity by n dt, which a radial
# delta-v of 2 n dt dv imitates. It cannot imitate the remaining shift of dv dt along the track, so the delay is
# observable, and with a wide prior the fit finds it.
day = truth.simulate_day("2012-07-04", hours=3, sampling=60)
early = dynamics.Burn(time.shift(day.burn.start, -16), day.burn.duration)
fits = {}
for sigma in (0.0, 30.0):
    thrust = dynamics.Thrust([early], timing_sigma=sigma)
    (fits[sigma],) = gnss.determine_orbit(
        day.grace_b.tracking, day.products, day.grace_b.spacecraft, thrust=thrust
    ).burns
    wrong = 1e3 * (fits[sigma].delta_v - day.burn.delta_v)
    print(f"timing_sigma {sigma:2.0f} s: delay {fits[sigma].delay:4.1f} s, RTN errors {wrong.round(3)} mm/s")
blamed, cured = (np.abs(fit.delta_v - day.burn.delta_v) for fit in fits.values())
assert blamed.argmax() == 0 and cured[0] < blamed[0] / 2 and abs(fits[30.0].delay - 16) < 5
