"""Worked exercises of notebook 20, on three simulated hours."""

from dataclasses import replace

import numpy as np

from odlib import gravity
from odlib.sensors.gradients import EOTVOS
from odlib.sensors.gradiometer import Gradiometer
from odlib.studies.sun2016 import goce

motion = goce.fly(hours=3, sampling=10, field=gravity.load("egm2008", 30)).motion

# Exercise 1
# G is the differential mode over the baseline. The accelerometers' bias and noise do not grow with the baseline, so
# their share halves. The calibration error multiplies the signal, and the rate error never passes through the
# accelerometers, so both stay.
short, long = (goce.budget(motion, 0, [length] * 3) for length in (0.5, 1.0))
expected = {"accelerometer bias": 0.5, "accelerometer noise": 0.5, "calibration matrix": 1.0, "angular rate": 1.0}
for source, ratio in expected.items():
    found = np.linalg.norm(long[source]) / np.linalg.norm(short[source])
    print(f"1. {source}: times {found:.3f}")
    assert abs(found - ratio) < 1e-3

# Exercise 2
# A leak k of an acceleration d reads as a gradient of 2 k d / L: 4 E for 1% of 1e-7 m/s^2. So even a drag-free
# satellite must reject the common mode far better than to 1%, and without the control the error is hundreds of eotvos.
leaky = Gradiometer(calibration_error=np.tile(0.01 * np.eye(6, k=-3), (3, 1, 1)))
errors = []
for factor in (1, 100):
    pushed = replace(motion, acceleration=factor * motion.acceleration)
    differential = leaky.modes(leaky.read(leaky.accelerations(pushed)))[1]
    errors.append(np.sqrt(np.mean((leaky.retrieve(differential, motion.rate)[0] - motion.gradients) ** 2)) / EOTVOS)
    print(f"2. acceleration times {factor}: {errors[-1]:.1f} E RMS")
assert 2 < errors[0] < 8 and abs(errors[1] / errors[0] - 100) < 0.1

# Exercise 3
# Every source that touches the diagonal shows in the trace, so the trace is a check that needs no gravity model.
# But xy, xz and yz are not in it: the noise of the poor axes, by far the largest, goes unseen.
for source in expected:
    trace = short[source][:, :3].sum(axis=1)
    print(f"3. {source}: trace {np.sqrt(np.mean(trace**2)) / EOTVOS:.3f} E RMS")
    assert np.abs(trace).max() > 0.01 * EOTVOS
noise = short["accelerometer noise"]
assert noise[:, 5].std() > 10 * noise[:, :3].sum(axis=1).std()
