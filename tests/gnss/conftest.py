from types import SimpleNamespace

import numpy as np
import pytest

from odlib import dynamics, gnss, gravity, time
from odlib.elements import Elements


@pytest.fixture(scope="session")
def scene():
    """Two simulated hours of another satellite than GRACE, with a receiver clock 0.9 ms off."""
    epochs = time.grid("2015-06-01T23:00", "2015-06-02T01:00", 30)
    craft = gnss.Spacecraft(900.0, 4.0, [0.5, 0.1, -1.2])
    forces = dynamics.standard_forces(gravity.load("egm2008", 100), *craft.area_to_mass)
    truth = dynamics.propagate(forces, epochs[0], Elements(6.98e6, 0.005, np.radians(66)).state(), epochs[-1])
    products = gnss.nominal_products(epochs[0], epochs[-1])
    receiver = gnss.Receiver(clock_offset=9e-4, slip_rate=5e-3, outlier_rate=5e-3)
    simulation = gnss.simulate(truth, epochs, products, craft, receiver, seed=3)
    tracking = gnss.select_signals(simulation.observations)
    return SimpleNamespace(**locals())
