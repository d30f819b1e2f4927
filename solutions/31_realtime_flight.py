"""Solutions to the exercises of notebook 31, on six hours of GRACE-A with broadcast ephemerides."""

from dataclasses import replace

import numpy as np

import odlib
from odlib import datasets, gnss, time
from odlib.gnss.broadcast import Broadcast
from odlib.gnss.realtime import Tuning, navigate
from odlib.sensors.positions import rms

names = "graa0800.07o.gz", "brdc0800.07n.gz", "GRAA_07_080.sp3.gz"
observations, navigation, reference = (odlib.read(datasets.fetch(f"grace-a-2007-080/{name}")) for name in names)
tracking = gnss.select_signals(observations, {"code1": "C1"}, dual=False).arc(stop="2007-03-21T06:00")
products, craft = Broadcast.of(navigation), gnss.Spacecraft.of("grace-a")

# Exercise 1
# The doubt grows most along the track. An error in height or speed changes the period, so the satellite falls ever
# further ahead or behind, while radial and cross-track errors only oscillate. The true error is one draw from
# that distribution.
first, last = time.gps(["2007-03-21T04:00", "2007-03-21T04:30"])
blank = (tracking.epochs > first) & (tracking.epochs <= last)
track = navigate(replace(tracking, code=np.where(blank[:, None], np.nan, tracking.code)), products, craft)
when, difference = track.compare(reference)
sigma, error = track.position_sigma[np.isin(track.time, [first, last])], difference[np.isin(when, [first, last]), :3]
for k, moment in enumerate(("before", "after")):
    print(f"{moment} the gap, RTN in m: sigma {sigma[k].round(2)}, error {error[k].round(2)}")
assert np.argmax(sigma[1] - sigma[0]) == 1 and np.linalg.norm(error[1]) < 2

# Exercise 2
# A small walk promises a small error, because the filter believes that the ambiguities hold still. They do not: the
# broadcast errors drift, and the filter must put that drift into the orbit. The formal error knows only the model.
formal, true = {}, {}
for walk in (0.001, 0.01):
    track = navigate(tracking, products, craft, Tuning(ambiguity_walk=walk))
    formal[walk], true[walk] = rms(track.position_sigma[360:]), rms(track.compare(reference)[1][60:, :3])
    print(f"walk {1e3 * walk:.0f} mm: formal {formal[walk]:.2f} m, true {true[walk]:.2f} m")
assert formal[0.001] < formal[0.01] and true[0.001] > true[0.01]
