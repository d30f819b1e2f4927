import numpy as np
import pytest

from odlib import InputError
from odlib.elements import Elements
from odlib.estimation.square_root import Unobservable
from odlib.sensors import observability
from odlib.studies.psiaki2007.twins import hidden_motions, larger_twin, pair

FIRST, SECOND = Elements(1.6, 0.2, 0.7, 0.3, 1.1, 0.8, 1.0), Elements(1.9, 0.3, 1.4, 2.0, 0.2, 2.5, 1.0)


def test_eq_8_equals_finite_differences_in_time():
    for series in observability.gradient_series(FIRST.state([-1e-4, 0, 1e-4])):
        for order in (1, 2):
            np.testing.assert_allclose(
                (series[order - 1, 2] - series[order - 1, 0]) / 2e-4, series[order, 1], atol=1e-7
            )


def test_eq_7_equals_finite_differences_of_kepler_motion():
    t = np.linspace(-0.4, 0.4, 15)

    def derivatives(x):
        y = Elements.from_state(x[:6], x[12]).state(t) - Elements.from_state(x[6:12], x[12]).state(t)
        return (np.polynomial.polynomial.polyfit(t, y[:, :3], 12)[:5] * [[1], [1], [2], [6], [24]]).ravel()

    x = np.r_[FIRST.state(), SECOND.state(), 1.0]
    numerical = np.array([derivatives(x + d) - derivatives(x - d) for d in 1e-4 * np.eye(13)]).T / 2e-4
    full = observability.full_matrix(x[:6], x[6:12])
    np.testing.assert_allclose(full, numerical, atol=2e-5)
    common = np.vstack([np.eye(7)[:6], np.eye(7)])  # eq. 10
    np.testing.assert_allclose(observability.reduced_matrix(x[:6], x[6:12]), (full @ common)[6:], atol=1e-15)


@pytest.mark.parametrize(
    ("e", "angles", "with_mu_known", "with_mu_estimated"),
    [
        (0.2, (0.1, 0.0, 0.0), True, True),
        (0.2, (0.0, 0.0, 0.4), False, False),
        (0.2, (0.0, 0.7, 0.0), False, False),
        (0.2, (0.0, 0.7, 0.4), True, False),
        (0.0, (0.1, 0.7, 0.4), True, False),
    ],
)
def test_unobservable_geometries_are_refused(e, angles, with_mu_known, with_mu_estimated):
    for mu_known, observable in ((True, with_mu_known), (False, with_mu_estimated)):
        if observable:
            assert observability.require_observable(*pair(1.5, e, *angles), mu_known) > 1e-6
        else:
            with pytest.raises(Unobservable, match="equal altitudes"):
                observability.require_observable(*pair(1.5, e, *angles), mu_known)


@pytest.mark.parametrize("seed", range(5))
def test_growing_and_folding_explains_the_new_case(seed):
    tilt, turn, after = np.random.default_rng(seed).uniform(0.2, 1.2, 3)
    states, t = pair(1.5, 0.3, 0.0, tilt, turn, after), np.linspace(0, 30, 20)
    (motion,) = hidden_motions(*states)
    assert abs(motion @ observability.weakest_direction(*states)[1]) == pytest.approx(1, abs=1e-12)
    one, two = larger_twin(*states, 1.1)
    assert one.a == pytest.approx(1.65)
    original = np.subtract(*pair(1.5, 0.3, 0.0, tilt, turn, after + t))
    np.testing.assert_allclose(one.state(t) - two.state(t), original, atol=1e-9)


def test_scaled_units_and_bad_states():
    grazing = Elements(1738e3, 0.0, 0.0, gm=4.9e12).state()
    np.testing.assert_allclose(observability.scaled(grazing, 4.9e12, 1738e3), [1, 0, 0, 0, 1, 0], atol=1e-15)
    with pytest.raises(InputError, match="away from the centre"):
        observability.reduced_matrix(np.zeros(6), FIRST.state())
