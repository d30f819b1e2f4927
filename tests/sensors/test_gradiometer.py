"""The gradiometer against its own identities, the paper's first-order errors, and the spectra that it is asked for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

from odlib import InputError
from odlib.sensors.gradients import components
from odlib.sensors.gradiometer import Gradiometer, Imperfections, Motion, gradient_noise, measure


def tumbling(n):
    rng = np.random.default_rng(0)
    gradients, (rate, turning, push) = 1e-6 * rng.normal(size=(n, 6)), rng.normal(size=(3, n, 3))
    return Motion(
        np.arange(float(n)), gradients, np.tile([1.0, 0, 0, 0], (n, 1)), 1e-3 * rate, 1e-7 * turning, 1e-6 * push
    )


def retrieved(instrument, motion, rate=None):
    differential = instrument.modes(instrument.read(instrument.accelerations(motion)))[1]
    return instrument.retrieve(differential, motion.rate if rate is None else rate)


@pytest.mark.parametrize("baselines", [(0.5, 0.5, 0.5), (0.514, 0.4999, 0.5002), (0.2, 1.0, 3.0)])
def test_an_ideal_instrument_returns_the_tensor_to_rounding(baselines):
    motion = tumbling(50)
    gradients, turning = retrieved(Gradiometer(baselines, (0.02, -0.01, 0.03)), motion)
    np.testing.assert_allclose(gradients, motion.gradients, rtol=0, atol=1e-20)
    np.testing.assert_allclose(turning, motion.angular_acceleration, rtol=0, atol=1e-20)


def test_accelerations_follow_the_vector_formula():
    motion, place = replace(tumbling(5), gradients=np.tile([1e-6, 0, 0, 2e-6, 0, 0], (5, 1))), np.array([-0.25, 0, 0])
    inertial = np.cross(motion.rate, np.cross(motion.rate, place)) + np.cross(motion.angular_acceleration, place)
    expected = inertial + [0.25e-6, 0.5e-6, 0] + motion.acceleration
    np.testing.assert_allclose(Gradiometer().accelerations(motion)[:, 3], expected, rtol=0, atol=1e-20)


def test_exact_calibration_undoes_scale_misalignment_and_coupling():
    motion = tumbling(50)
    instrument = Imperfections(scale=0.02, misalignment=1e-3, coupling=1e-3).draw(np.random.default_rng(1))
    true = instrument.accelerations(motion)
    assert np.abs(instrument.read(true) - true).max() > 1e-8
    np.testing.assert_allclose(retrieved(instrument, motion)[0], motion.gradients, rtol=0, atol=1e-20)
    np.testing.assert_allclose(instrument.modes(instrument.read(true))[0][:, 1], motion.acceleration, atol=1e-20)


def test_a_bias_and_a_calibration_error_reach_the_component_of_their_axis():
    motion, bias, error = tumbling(5), np.zeros((6, 3)), np.zeros((3, 6, 6))
    bias[0, 2], error[1, 4, 4] = 1e-8, 1e-3
    change = retrieved(Gradiometer(bias=bias), motion)[0] - motion.gradients
    np.testing.assert_allclose(change, np.tile([0, 0, 0, 0, -1e-8, 0], (5, 1)), atol=1e-20)  # eq. 20
    change = retrieved(Gradiometer(calibration_error=error), motion)[0] - motion.gradients
    expected = 1e-3 * (motion.gradients[:, 1] + motion.rate[:, 0] ** 2 + motion.rate[:, 2] ** 2)  # eq. 19
    np.testing.assert_allclose(change, np.outer(expected, [0, 1, 0, 0, 0, 0]), atol=1e-20)


def test_a_rate_error_follows_equation_22():
    motion, error = tumbling(5), np.array([1e-9, -2e-9, 3e-9])
    outer = motion.rate[:, :, None] * error
    expected = outer + outer.transpose(0, 2, 1) - 2 * (motion.rate @ error)[:, None, None] * np.eye(3)
    change = retrieved(Gradiometer(), motion, motion.rate + error)[0] - motion.gradients
    np.testing.assert_allclose(change, components(expected), rtol=0, atol=2e-17)


def test_noise_is_white_in_the_band_and_one_over_f_below():
    motion = tumbling(60000)
    error = measure(motion, Imperfections(noise=(1e-12, 3e-10)), 0)[0] - motion.gradients
    f, power = signal.welch(error, nperseg=8192, axis=0)
    flat = np.sqrt(power / (1 + (5e-3 / f[:, None].clip(1e-9)) ** 2))
    white = np.array([8**0.5 * 1e-12] * 3 + [2**0.5 * 3e-10, 2e-12, 6e-10])
    np.testing.assert_allclose(np.sqrt(np.mean(flat[f > 0.02] ** 2, axis=0)), white, rtol=0.02)
    np.testing.assert_allclose(np.sqrt(np.mean(flat[(f > 4e-4) & (f < 3e-3)] ** 2, axis=0)), white, rtol=0.15)


def test_the_rate_error_is_the_derivative_of_the_attitude_error():
    motion = replace(tumbling(4000), rate=np.tile([0, -1e-3, 0], (4000, 1)))
    gradients, quaternions = measure(motion, Imperfections(star_noise=1e-4), 0)
    pitch = Rotation.from_quat(np.roll(quaternions, -1, axis=1)).as_rotvec()[:, 1]
    rate_error = (gradients - motion.gradients)[:, 0] / 2e-3
    np.testing.assert_allclose(np.gradient(pitch), rate_error, atol=0.02 * rate_error.std())


def test_the_sources_add_up_with_one_seed():
    motion, errors = tumbling(300), Imperfections(calibration=1e-4, noise=(1e-11, 1e-10), rate_offset=1e-7)
    parts = [measure(motion, errors.only(n), 5)[0] - motion.gradients for n in ("calibration", "noise", "rate_offset")]
    np.testing.assert_allclose(sum(parts), measure(motion, errors, 5)[0] - motion.gradients, rtol=0, atol=1e-12)
    np.testing.assert_allclose(parts[1], gradient_noise(motion.seconds, errors, 5), rtol=0, atol=1e-19)
    assert min(part.std() for part in parts) > 3e-11


def test_bad_input():
    with pytest.raises(InputError, match="baselines"):
        Gradiometer((0.5, 0.0, 0.5))
    with pytest.raises(InputError, match="not negative"):
        Imperfections(noise=(-1.0, 0.0))
    with pytest.raises(InputError, match="whole seconds"):
        measure(replace(tumbling(3), seconds=np.array([0, 0.5, 1])), Imperfections(), 0)
