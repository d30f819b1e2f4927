from dataclasses import replace

import numpy as np
import pytest

from odlib import InputError, frames, gravity, time
from odlib import dynamics as d
from odlib.constants import AU
from odlib.dynamics import atmosphere, laws
from odlib.dynamics.equations import ACCELERATION, accelerate_many
from odlib.elements import Elements
from odlib.errors import SubstituteWarning

FIELD = gravity.load("egm2008", 2)
SRP = d.RadiationPressure((149597870000 / AU) ** 2 / 500, 1.3)  # the reference's pressure holds at its own "au"


@pytest.mark.parametrize(
    "column, forces, tolerance",
    [
        ("sun", [d.ThirdBody("sun")], 5e-15),
        ("moon", [d.ThirdBody("moon")], 5e-15),
        ("solid", [d.SolidTides()], 2e-13),
        ("solid_pole", [d.SolidTides(), d.PoleTide(ocean=False)], 2e-13),
        ("ocean50", [d.OceanTides(50)], 5e-14),
        ("ocean20", [d.OceanTides(20)], 5e-14),
        ("schwarzschild", [d.Relativity()], 5e-15),
        ("srp", [SRP], 5e-15),
    ],
)
def test_forces_match_orekit(reference, listed_orientation, column, forces, tolerance):
    table = reference("forces")
    for index, row in table.iterrows():
        rows = table.loc[[index] * 6]
        sky = rows.loc[:, "sun_x":"sun_z"].to_numpy(), rows.loc[:, "moon_x":"moon_z"].to_numpy()
        bare = d.ForceModel([d.Gravity(FIELD)], lambda _, sky=sky: sky, lambda _, rows=rows: listed_orientation(rows))
        state = row["x":"vz"].to_numpy(float)
        ours = bare.plus(*forces).acceleration(row.gps, state) - bare.acceleration(row.gps, state)
        assert np.abs(ours - row[f"a_{column}_x" : f"a_{column}_z"].to_numpy(float)).max() < tolerance


def test_shadow_matches_orekit(reference):
    for _, row in reference("forces").iterrows():
        light = laws.sunlight(tuple(row["sun_x":"sun_z"]), tuple(row["x":"z"]), 6378137.0)
        assert light == pytest.approx(row.light, abs=1e-8)


def test_density_and_space_weather_match_orekit(reference):
    table = reference("forces")
    t, activity = time.gps(list(table.gps)), table[["f107", "f107a", "ap0"]].to_numpy()
    ours = atmosphere.density(t, table.loc[:, "itrf_x":"itrf_z"].to_numpy(), activity)
    np.testing.assert_allclose(ours, table.rho_mean_daily_ap, rtol=1e-4)
    np.testing.assert_allclose(atmosphere.space_weather(t)[:, 1:], activity[:, 1:], rtol=0.02)
    with pytest.warns(SubstituteWarning, match="mean activity"):
        atmosphere.space_weather(time.gps("2040-01-01"))


@pytest.mark.parametrize("height, e", [(260e3, 0.001), (470e3, 0.002), (900e3, 0.07)])
def test_gridded_drag_follows_the_density_model(height, e):
    offsets = np.arange(0, 43200.0, 97)
    t, states = time.shift("2013-09-08T01:00", offsets), Elements(6378e3 + height, e, 1.6, 1.0).state(offsets)
    bare, itrf = d.ForceModel([d.Gravity(FIELD)]), frames.gcrf_to_itrf(t, states)
    drag = frames.rotate(
        frames.rotation(t), bare.plus(d.Drag(1.0, 2.0)).acceleration(t, states) - bare.acceleration(t, states)
    )
    expected = -atmosphere.density(t, itrf[:, :3]) * np.vecdot(itrf[:, 3:], itrf[:, 3:])
    assert np.sqrt(np.mean((np.vecdot(drag, frames.unit(itrf[:, 3:])) / expected - 1) ** 2)) < 0.02


def test_permanent_tide_is_counted_once():
    c = FIELD.c.copy()
    c[2, 0] -= 4.2007e-9
    state = Elements(7e6, 0, 1.0, 0, 0, 1.0).state()
    free, zero = (
        d.ForceModel([d.Gravity(field), d.SolidTides()]).acceleration("2010-01-01", state)
        for field in (FIELD, replace(FIELD, c=c, tide_system="zero_tide"))
    )
    assert np.abs(free - zero).max() < 1e-11
    with pytest.raises(InputError, match="tide_free or zero_tide"):
        d.ForceModel([d.Gravity(replace(FIELD, tide_system="unknown")), d.SolidTides()]).acceleration(
            "2010-01-01", state
        )


def test_state_partials_match_finite_differences():
    push = d.PiecewiseConstant(["2010-01-01", "2010-01-02"], [[1e-2, -2e-2, 3e-2]])
    model = d.ForceModel([d.Gravity(gravity.load("egm2008", 30)), d.ThirdBody("moon"), d.Drag(0.01), push])
    state, delta = Elements(6.7e6, 0.01, 1.0, 2.0, 3.0, 1.0).state(), np.array([10, 10, 10, 0.1, 0.1, 0.1])
    states = np.vstack([state, state + np.diag(delta), state - np.diag(delta)])
    out = accelerate_many(model.tabulate("2010-01-01", "2010-01-01T01", state), model.values, np.ones(13), states, True)
    slope = (out[1:7, :, ACCELERATION] - out[7:, :, ACCELERATION]).T / (2 * delta)
    np.testing.assert_allclose(
        out[0, :, :3], slope[:, :3], rtol=0, atol=2e-11
    )  # horizontal density slopes are left out
    np.testing.assert_allclose(out[0, :, 3:6], slope[:, 3:], rtol=0, atol=1e-13)


def test_bad_models_are_refused():
    with pytest.raises(InputError, match="needs a Gravity"):
        d.ForceModel([d.Relativity()])
    with pytest.raises(InputError, match="only one Drag"):
        d.ForceModel([d.Gravity(FIELD), d.Drag(1.0), d.Drag(2.0)])
    with pytest.raises(InputError, match="increasing"):
        d.PiecewiseLinear(["2010-01-02", "2010-01-01"], np.zeros((2, 3)))
