"""Whitening filters against known autoregressions and the Cholesky factor of their covariance."""

import numpy as np
import pytest
from scipy import linalg, signal

from odlib import InputError
from odlib.estimation.whitening import Whitening


def test_recovers_a_known_autoregression():
    white = np.random.default_rng(0).normal(size=(20000, 2)) * [1, 3]
    noise = signal.lfilter([1], [1, -1.5, 0.7], white, axis=0)
    whiten = Whitening.fit(np.arange(20000.0), noise, 3)
    np.testing.assert_allclose(whiten.reflection, np.c_[[1.5 / 1.7, -0.7, 0]] * [1, 1], atol=0.02)
    assert np.std(whiten(noise) - white / [1, 3]) < 0.03


def test_equals_the_inverse_cholesky_factor_on_each_side_of_a_gap():
    seconds = np.r_[0:30, 50:52, 60:90].astype(float)
    whiten = Whitening.fit(seconds, np.random.default_rng(1).normal(size=(62, 1)).cumsum(axis=0), 2)
    (k1, k2), variance = whiten.reflection[:, 0], whiten.sigma[0, 0] ** 2
    lags = [1, k1]
    while len(lags) < 30:
        lags.append(k1 * (1 - k2) * lags[-1] + k2 * lags[-2])  # Yule and Walker
    covariance = variance * linalg.block_diag(*(linalg.toeplitz(lags[:n]) for n in (30, 2, 30)))
    np.testing.assert_allclose(
        whiten(np.eye(62)[:, None])[:, 0], np.linalg.inv(np.linalg.cholesky(covariance)), atol=1e-9
    )


def test_too_few_samples():
    with pytest.raises(InputError, match="order 10 needs at least 40"):
        Whitening.fit(np.arange(39.0), np.ones((39, 1)), 10)
