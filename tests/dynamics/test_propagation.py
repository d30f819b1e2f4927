import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from odlib import InputError, gravity, time
from odlib import dynamics as d
from odlib.elements import Elements

EPOCH = time.gps("2010-07-27")
SUN_MOON = [d.ThirdBody("sun"), d.ThirdBody("moon")]
BURN = d.Thrust([d.Burn(time.shift(EPOCH, 25418.0), 117.4, (-3.27e-7, -8.03e-5, -1.24e-5))])
POINT_MASS = d.ForceModel([d.Gravity(gravity.load("egm2008", 0))])
ORBIT = Elements(6.9e6, 0.01, 1.5, 1.0, 2.0, 3.0)


@pytest.mark.parametrize("case, forces", [("gravity", []), ("sun_moon", SUN_MOON), ("burn", [*SUN_MOON, BURN])])
def test_a_day_matches_orekit(reference, listed_orientation, case, forces):
    inputs = reference("propagation_inputs").drop(columns="gps")
    spline = CubicSpline(inputs.t_s, inputs.to_numpy())
    model = d.ForceModel(
        [d.Gravity(gravity.load("egm2008", 70)), *forces],
        lambda t: np.split(spline(time.seconds(t, EPOCH))[:, -6:], 2, axis=1),
        lambda t: listed_orientation(dict(zip(inputs.columns, spline(time.seconds(t, EPOCH)).T, strict=True))),
    )
    table = reference("propagation" if case == "gravity" else f"propagation_{case}")
    t, states = time.shift(EPOCH, table.t_s), table.loc[:, "x":"vz"].to_numpy()
    orbit = d.propagate(model, EPOCH, states[0], t[-1], partials=True)
    assert np.linalg.norm(orbit.state(t)[:, :3] - states[:, :3], axis=1).max() < 1e-4
    matrix = reference("propagation_stm").query("case == @case").loc[:, "d_x":].to_numpy()
    assert (np.abs(orbit.transition(t[-1]) - matrix) / np.abs(matrix).max(axis=0)).max() < 1e-6


@pytest.mark.parametrize("span, step", [(86400.0, 10), (86400.0, 60), (-20000.3, 30), (0.5, 10), (105.0, 10)])
def test_output_at_any_time_follows_kepler(span, step):
    t = time.shift(EPOCH, np.random.default_rng(0).uniform(0, 1, 300) * span)
    error = d.propagate(POINT_MASS, EPOCH, ORBIT.state(), time.shift(EPOCH, span), step=step).state(t)
    error -= ORBIT.state(time.seconds(t, EPOCH))
    assert np.abs(error[:, :3]).max() < 5e-4 and np.abs(error[:, 3:]).max() < 5e-7


@pytest.mark.parametrize("sign", [1, -1])
def test_parameter_partials_match_finite_differences(sign):
    stop = time.shift(EPOCH, sign * 7000)
    first, last = sorted([EPOCH, stop])
    model = d.standard_forces(gravity.load("egm2008", 20), 0.005).plus(
        d.PiecewiseLinear.spanning(first, last, 3500),
        d.PiecewiseConstant(time.shift(first, [1003, 1007.5]), [[0, 0, 0]]),
    )
    x = np.r_[ORBIT.state(), model.values]
    t = time.shift(EPOCH, sign * np.array([6999.0, 0, 4321.5]))
    nominal = d.propagate(model, EPOCH, x[:6], stop, partials=True)
    partials = nominal.partials(t, velocity=True)

    def states(x):
        return d.propagate(model.with_values(x[6:]), EPOCH, x[:6], stop, tables=nominal.tables).state(t)

    for k in range(len(x)):
        size = np.abs(partials[..., k]).max()
        delta = np.eye(len(x))[k] * 5 / size  # moves the orbit by 5 m
        slope = (states(x + delta) - states(x - delta)) / (2 * delta[k])
        assert np.abs(slope - partials[..., k]).max() < (5e-3 if k == 7 else 1e-4) * size, k  # 7: Cr and its shadow


@pytest.mark.parametrize(
    "state, step, cause",
    [(ORBIT.state() / 1e3, 10, "below the surface"), (ORBIT.state(), 300, "too fast"), ([np.nan] * 6, 10, "finite")]
    + [(ORBIT.state() * [1, 1, 1, 0.5, 0.5, 0.5], 10, "below the surface")],
)
def test_impossible_orbits_are_refused(state, step, cause):
    with pytest.raises(InputError, match=cause):
        d.propagate(POINT_MASS, EPOCH, state, time.shift(EPOCH, 6000), step=step)


def test_no_extrapolation_and_no_partials_unasked():
    orbit = d.propagate(POINT_MASS, EPOCH, ORBIT.state(), time.shift(EPOCH, 600))
    with pytest.raises(InputError, match="covers only"):
        orbit.state(time.shift(EPOCH, 610))
    with pytest.raises(InputError, match="partials=True"):
        orbit.transition(EPOCH)
