"""Measurement errors from the three laws of Ning 2012 (section 4.3), all with the same variance."""

import math
from typing import Any

import numpy as np

from odlib._typing import Array
from odlib.errors import InputError
from odlib.estimation.models import CompiledSensor

__all__ = ["LAWS", "simulate", "unit_noise"]

LAWS = ("normal", "student", "uniform")


def unit_noise(law: str, shape: tuple[int, ...], seed: Any, freedom: float = 5.0) -> Array:
    """Independent values of mean 0 and variance 1. `freedom` is that of Student's t."""
    rng = np.random.default_rng(seed)
    if law not in LAWS:
        raise InputError(f"the noise law must be one of {', '.join(LAWS)}, not {law!r}")
    if law == "student":
        if not 2 < freedom < math.inf:
            raise InputError(f"Student's t has a variance only above 2 degrees of freedom, not at {freedom}")
        return rng.standard_t(freedom, shape) * math.sqrt(1 - 2 / freedom)
    return rng.standard_normal(shape) if law == "normal" else rng.uniform(-math.sqrt(3), math.sqrt(3), shape)


def simulate(sensor: CompiledSensor, states: Array, seed: Any, law: str = "normal", freedom: float = 5.0) -> Array:
    """What a sensor reads at true states (epochs, n), with errors of its own covariance: (epochs, m)."""
    errors = np.linalg.cholesky(sensor.noise) @ unit_noise(law, (*sensor.shape, 1), seed, freedom)
    return sensor.evaluate(states)[0] + errors[..., 0]
