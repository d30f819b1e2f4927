"""Worked solutions to the exercises of 02_estimation_primer."""

import numpy as np
from scipy.integrate import solve_ivp

from odlib.constants import GM_EARTH
from odlib.estimation import FilterDivergence, Process, Sensor, ekf

t, start = np.arange(0, 5821.0, 60), np.array([0, 7e6, -np.sqrt(GM_EARTH / 7e6), 0])
prior, rng = np.diag([1e3, 1e3, 1, 1]) ** 2, np.random.default_rng(1)


def slope(_, y, drag=0.0):
    return np.concatenate([y[2:4], -GM_EARTH * y[:2] / np.hypot(*y[:2]) ** 3 - drag * y[2:4] / np.hypot(*y[2:4])])


def move(x, t0, t1):
    y, h = x[:4], (t1 - t0) / 2
    for _ in range(2):
        k1 = slope(0, y)
        k2 = slope(0, y + h / 2 * k1)
        k3 = slope(0, y + h / 2 * k2)
        y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(0, y + h * k3))
    return np.concatenate([y, x[4:]])


def simulate(drag):
    truth = solve_ivp(slope, t[[0, -1]], start, t_eval=t, args=(drag,), rtol=1e-12, atol=1e-9).y
    return truth.T, rng.normal(np.hypot(truth[0] - 26e6, truth[1]), 10)[:, None]


ranging = Sensor(lambda x, k: np.hypot(x[0] - 26e6, x[1]) + x[4:].sum(), 100.0)
exact = Process(move, np.zeros((4, 4)))

# Exercise 1. Without process noise the covariance keeps shrinking, so the filter stops listening while its error grows.
# It notices from its own innovations, and says so. A random acceleration keeps it listening.
truth, ranges = simulate(1e-4)
deaf = ekf(exact, ranging, t, ranges, start, prior, window=0).nees(truth)[-1]
try:
    ekf(exact, ranging, t, ranges, start, prior)
except FilterDivergence as error:
    print(error)
else:
    raise AssertionError("the filter should have diverged")
wander = 1e-5 * np.kron([[60**3 / 3, 60**2 / 2], [60**2 / 2, 60]], np.eye(2))  # (0.1 mm/s^2)^2 for about 1000 s
repaired = ekf(Process(move, wander), ranging, t, ranges, start, prior).nees(truth)[-1]
print(f"NEES at the end: {deaf:.0f} without process noise, {repaired:.1f} with it")
assert deaf > 100 and repaired < 13

# Exercise 2. It is observable, because no orbit changes every range by the same amount. An orbit can mimic part of a
# constant, though, so the position's sigma grows by nearly a half.
truth, ranges = simulate(0.0)
plain = ekf(exact, ranging, t, ranges, start, prior)
wider = np.diag([*prior.diagonal(), 100.0**2])
biased = ekf(Process(move, np.zeros((5, 5))), ranging, t, ranges + 50, np.r_[start, 0], wider)
price = np.hypot(*biased.sigma[-1, :2]) / np.hypot(*plain.sigma[-1, :2])
print(f"bias {biased.state[-1, 4]:.1f} +- {biased.sigma[-1, 4]:.1f} m; the position's sigma grows {price:.2f} times")
assert abs(biased.state[-1, 4] - 50) < 3 * biased.sigma[-1, 4] < 15 and 1 <= price < 1.5
