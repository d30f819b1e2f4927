import numpy as np
import pytest

from odlib import InputError
from odlib.constants import AU
from odlib.sensors import link

RADIUS = 1738e3


def test_values_and_finite_differences():
    beacon, camera = np.array([1.8e6, 3e4, 4e4]), np.array([1.8e6, 0, 0])
    value, jacobian = link.measure(beacon, camera)
    np.testing.assert_allclose(value, [5e4, 5e4, 0, 0.6, 0.8])
    by_beacon = (link.measure(beacon + np.eye(3), camera)[0] - link.measure(beacon - np.eye(3), camera)[0]) / 2
    by_camera = (link.measure(beacon, camera + np.eye(3))[0] - link.measure(beacon, camera - np.eye(3))[0]) / 2
    np.testing.assert_allclose(by_beacon.T, jacobian, rtol=1e-8, atol=1e-14)
    np.testing.assert_allclose(by_camera.T, -jacobian, rtol=1e-8, atol=1e-14)
    rate, slope = link.doppler([10.0, 20.0, 30.0], beacon - camera)
    assert rate == pytest.approx(36)
    np.testing.assert_allclose(link.doppler([10, 20, 30] + np.eye(3), beacon - camera)[0] - rate, slope, atol=1e-12)


def test_simulated_noise_and_biases():
    beacon, sensor = np.tile([1e5, 0, 0], (4000, 1)), link.Link()
    error = (sensor.simulate(beacon, 0 * beacon, 0, (7.0, -2.0)) - [1e5 + 7, 1e5 - 2, 1, 0, 0]) / sensor.sigma
    assert np.abs(error.mean(axis=0)).max() < 0.06 and np.abs(error.std(axis=0) - 1).max() < 0.05


@pytest.mark.parametrize(
    ("from_nadir", "sun", "earth", "expected"),
    [
        (90, (1, 0, 0), (0, 0, 1), set()),  # the limb is 60 degrees from nadir
        (90, (0.25, 0.968, 0), (0, 0, 1), {"Sun"}),
        (90, (1, 0, 0), (0, 0.9632, 0.2689), {"Earth"}),  # its centre is outside the field, its limb inside
        (73, (1, 0, 0), (0, 0, 1), {"sunlit ground"}),
        (73, (-1, 0, 0), (0, 0, 1), set()),
        (58, (-1, 0, 0), (0, 0, 1), set()),
        (54, (-1, 0, 0), (0, 0, 1), {"too few stars"}),
        (0, (1, 0, 0), (0, 0, 1), {"sunlit ground", "too few stars"}),
    ],
)
def test_each_of_the_four_conditions(from_nadir, sun, earth, expected):
    camera, angle = np.array([[RADIUS / np.sin(np.pi / 3), 0, 0]]), np.radians(from_nadir)
    beacon = camera + 1e4 * np.array([-np.cos(angle), np.sin(angle), 0])
    found = link.Link().obstacles(beacon, camera, RADIUS, AU * np.array([sun]), 3.84e8 * np.array([earth]))
    assert {name for name, mask in found.items() if mask[0]} == expected


@pytest.mark.parametrize("disc", [0.1, 1.2])
def test_closed_form_overlap_equals_a_count_of_rays(disc):
    apart = np.linspace(0, 1.7, 60)
    counted = (link._rays(0.3) @ [np.sin(apart), 0 * apart, np.cos(apart)] > np.cos(disc)).mean(axis=0)
    np.testing.assert_allclose(link._overlap(0.3, np.full(60, disc), apart), counted, atol=0.012)


def test_the_body_hides_only_what_lies_behind_it():
    assert link.hidden([2, 0, 0], [[-2, 1, 0], [-2, 3, 0], [5, 0, 0]], 1.0).tolist() == [True, False, False]


def test_bad_input():
    with pytest.raises(InputError, match="coincide"):
        link.measure([1, 2, 3], [1, 2, 3])
    with pytest.raises(InputError, match="positive"):
        link.Link(code_sigma=0)
    with pytest.raises(InputError, match="field of view"):
        link.Link(field_of_view=15)
