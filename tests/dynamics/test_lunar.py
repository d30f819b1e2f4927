import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from odlib import InputError, gravity
from odlib.constants import AU, GM_EARTH, GM_SUN, SOLAR_PRESSURE
from odlib.dynamics.lunar import MU, SPIN, PairModel, ProcessNoise, Sky, fly
from odlib.elements import Elements

MOON = gravity.load("grgm1200a", 12)
STATES = Elements(1888e3, 0.053, 1.55, 0.2, 0.3, gm=MOON.gm).state([156.0, 0.0])  # in sunlight at the epoch
EPOCH = "2007-01-01"


def state(model, field=MOON):
    own = np.c_[STATES, [[1e-7, -2e-7, 3e-7, 0.01], [2e-7, 1e-7, -1e-7, 0.02]]]
    return np.r_[own.ravel(), 5.0, 1.0, field.gm, model.coefficients(field)]


def test_the_earth_stays_over_the_near_side():
    sky = Sky(EPOCH, np.arange(4200) * 600.0)
    earth = sky.to_body(sky.earth) / np.linalg.norm(sky.earth, axis=1, keepdims=True)
    assert earth[:, 0].min() > np.cos(np.radians(15)) and np.abs(earth[:, 2]).max() < np.sin(np.radians(0.5))
    assert np.linalg.norm(sky.sun, axis=1) == pytest.approx(AU, rel=0.02)


@pytest.mark.parametrize("degree", [12, 80])
def test_flight_equals_scipy_on_forces_written_out(degree):
    field, sky = gravity.load("grgm1200a", degree), Sky(EPOCH, 73.6 * np.arange(16))
    bodies = CubicSpline(sky.seconds, np.stack([sky.earth, sky.sun], axis=1))

    def rate(t, y):
        turn, (earth, sun), r = Rotation.from_euler("z", SPIN * t), bodies(t), y[:3]
        a = turn.apply(field.acceleration(turn.inv().apply(r)))
        for gm, body in ((GM_EARTH, earth), (GM_SUN, sun)):
            a += gm * ((body - r) / np.linalg.norm(body - r) ** 3 - body / np.linalg.norm(body) ** 3)
        return np.r_[y[3:], a + 0.02 * SOLAR_PRESSURE * AU**2 * (r - sun) / np.linalg.norm(r - sun) ** 3]

    expected = solve_ivp(rate, sky.seconds[[0, -1]], STATES[1], "DOP853", rtol=1e-13, atol=1e-9, max_step=20).y[:, -1]
    error = np.abs(fly(field, sky, STATES[1], 0.02)[-1] - expected)
    assert error[:3].max() < 1e-4 and error[3:].max() < 2e-7


def test_no_sunlight_pushes_in_the_shadow():
    sky = Sky(EPOCH, [0.0, 100.0])
    day, night = (np.abs(fly(MOON, sky, s, 1.0) - fly(MOON, sky, s)).max() for s in (STATES[1], -STATES[1]))
    assert day > 0.01 and night == 0


def test_the_state_of_eq_15_moves_like_the_truth():
    model, sky = PairModel(12, MOON.radius), Sky(EPOCH, 73.6 * np.arange(21))
    x = state(model)
    x[6:9] = 0.0
    assert model.size == 188 and x[23:28].tolist() == [
        MOON.c[2, 0],
        MOON.c[2, 1],
        MOON.s[2, 1],
        MOON.c[2, 2],
        MOON.s[2, 2],
    ]
    for k in range(20):
        x = model.step(x, sky, k)[0]
    np.testing.assert_allclose(x[:6], fly(MOON, sky, STATES[0], 0.01)[-1], rtol=0, atol=1e-5)
    np.testing.assert_allclose(model.field(x, MOON).acceleration(x[:3]), MOON.acceleration(x[:3]), rtol=1e-14)


@pytest.mark.parametrize("dt", [73.6, 300.0])
def test_phi_and_gamma_equal_finite_differences(dt):
    model, sky = PairModel(12, MOON.radius, ProcessNoise(beta_walk=1e-3)), Sky(EPOCH, [5e4, 5e4 + dt])
    x = state(model)
    _, phi, gamma = model.step(x, sky, 0)
    own = np.repeat([100, 0.1, 1e-4, 10], [3, 3, 3, 1])
    steps = np.r_[own, own, 1, 1, 1e-4 * x[MU], np.full(model.size - MU - 1, 1e-5)]
    by_x = np.array([model.step(x + d, sky, 0)[0] - model.step(x - d, sky, 0)[0] for d in np.diag(steps)]).T / 2
    np.testing.assert_allclose(by_x[20:], np.diag(steps)[20:], rtol=1e-9)
    assert np.all(np.abs(phi * steps - by_x[:20]) <= 1e-6 * np.abs(by_x[:20]).max(axis=0) + 2e-9)
    velocity = np.r_[3:6, 13:16]
    assert np.all(np.abs(phi * steps - by_x[:20])[velocity] <= 2e-6 * np.abs(by_x[velocity]).max(axis=0) + 2e-12)
    by_w = np.array([model.step(x, sky, 0, w)[0] - model.step(x, sky, 0, -w)[0] for w in 1e3 * np.eye(8)]).T / 2e3
    np.testing.assert_allclose(gamma, by_w[:20], rtol=1e-5, atol=1e-12)


def test_the_markov_process_keeps_the_level_of_eq_33():
    model, r = PairModel(2, MOON.radius), np.linalg.norm(STATES[1, :3])
    _, phi, gamma = model.step(state(model), Sky(EPOCH, [0, 60]), 0)
    assert phi[16, 16] == pytest.approx(np.exp(-60 / (175 * (r / 1.89e6) ** 1.5)))
    assert gamma[16, 4] / np.sqrt(1 - phi[16, 16] ** 2) / 1e-7 == pytest.approx((1.89e6 / r) ** 3)
    assert gamma[19, 7] == pytest.approx(9.18e-5 * np.sqrt(60))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fly(MOON, Sky(EPOCH, 60.0 * np.arange(99)), STATES[1] * np.repeat([1, 0.9], 3)), "hits the Moon"),
        (lambda: Sky(EPOCH, [0, 60, 60]), "increasing"),
        (lambda: PairModel(1, 1738e3), "from 2 up"),
        (lambda: PairModel(2, 1738e3).step(np.ones(5), Sky(EPOCH, [0, 60]), 0), "28 states"),
        (lambda: PairModel(2, 1e6).coefficients(MOON), "reference radius"),
        (lambda: ProcessNoise(tau=0), "positive"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
