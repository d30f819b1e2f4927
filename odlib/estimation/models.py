"""The two halves of a filter's model, x_k = f(x_k-1) + w and z_k = h(x_k, k) + v (Ning 2012, eq. 2.1).

`Process` and `Sensor` wrap plain Python functions. Subclasses of `CompiledProcess` and `CompiledSensor` bring a numba
kernel instead. The filters run the same loop for both, and run it compiled when both halves are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
import numpy as np

from odlib._jit import jit
from odlib._typing import Array, ArrayLike
from odlib.errors import InputError

__all__ = ["CompiledProcess", "CompiledSensor", "Process", "Sensor"]

_MATRIX = numba.float64[:, ::1]


class CompiledProcess:
    """Base of compiled state models.

    ``kernel(data, t0, t1, states, out, jacobian)`` moves each row of `states` into that row of `out`. Unless
    `jacobian` is empty, it also fills it with the transition matrix of row 0. `data` is any value that numba can type.
    """

    kernel: Any
    data: Any

    def covariances(self, steps: Array, size: int) -> Array:
        """Q for steps of these lengths (k,) in s, and a state of `size` elements: (k, size, size)."""
        raise NotImplementedError

    def check(self, start: float, stop: float, state: Array) -> None:
        """Raise an `InputError` unless the kernel can move such a state over this interval."""

    def evaluate(self, state: ArrayLike, t0: float, t1: float) -> tuple[Array, Array]:
        """The state (n,) moved from `t0` to `t1`, and the transition matrix (n, n)."""
        states = np.array(state, float).reshape(1, -1)
        self.check(t0, t1, states[0])
        out, jacobian = np.empty_like(states), np.empty((states.size, states.size))
        self.kernel(self.data, float(t0), float(t1), states, out, jacobian)
        return out[0], jacobian


class CompiledSensor:
    """Base of compiled measurement models, which are tabulated for `shape` = (epochs, m) measurements.

    ``kernel(data, k, states, out, jacobian)`` puts the measurement of each row of `states` at epoch `k` into that row
    of `out`. Unless `jacobian` (m, n) is empty, it also fills it for row 0. It reads the first `reads` elements of a
    state. `noise` is R: (m, m), or (epochs, m, m).
    """

    kernel: Any
    data: Any
    noise: Any
    shape: tuple[int, int]
    reads: int

    def check(self, shape: tuple[int, ...], size: int) -> None:
        """Raise an `InputError` unless the kernel can give measurements of this shape from states of this size."""
        if shape != self.shape:
            raise InputError(f"the sensor was set up for (epochs, values) = {self.shape}, not {shape}")
        if size < self.reads:
            raise InputError(f"the sensor reads {self.reads} elements of the state, which has only {size}")

    def evaluate(self, states: ArrayLike) -> tuple[Array, Array]:
        """The measurements (epochs, m) of one state per epoch (epochs, n), and their Jacobians (epochs, m, n)."""
        states = np.array(states, float, order="C")
        if states.ndim != 2:
            raise InputError(f"expected one state for each epoch, (epochs, n), not shape {states.shape}")
        self.check((len(states), self.shape[1]), states.shape[1])
        out, jacobians = np.empty(self.shape), np.empty((*self.shape, states.shape[1]))
        run(_measure_all, [self], states, out, jacobians)
        return out, jacobians


@dataclass(frozen=True, eq=False)
class Process:
    """A state model in plain Python: ``move(x, t0, t1)`` returns the state (n,) at `t1`.

    `noise` is Q (n, n) for every step, or a function of the step's length that returns it. ``jacobian(x, t0, t1)``
    returns the transition matrix; without it the EKF takes central differences.
    """

    move: Callable[[Array, float, float], ArrayLike]
    noise: ArrayLike | Callable[[float], ArrayLike]
    jacobian: Callable[[Array, float, float], ArrayLike] | None = None
    data = None

    def kernel(self, _: None, t0: float, t1: float, states: Array, out: Array, jacobian: Array) -> None:
        """The functions, in the form of a `CompiledProcess`."""
        _fill("the process", self.move, self.jacobian, (t0, t1), states, out, jacobian)

    def covariances(self, steps: Array, size: int) -> Array:
        """Q for steps of these lengths: (k, size, size)."""
        noises = [self.noise(float(step)) if callable(self.noise) else self.noise for step in steps]
        return np.array([_shaped(noise, (size, size), "the process noise") for noise in noises]).reshape(-1, size, size)

    def check(self, start: float, stop: float, state: Array) -> None:
        """Python functions are checked as they are called."""


@dataclass(frozen=True, eq=False)
class Sensor:
    """A measurement model in plain Python: ``measure(x, k)`` returns the values (m,) expected at epoch number `k`.

    `noise` is R: (m, m), or (epochs, m, m), or a variance if m is 1. ``jacobian(x, k)`` returns H (m, n); without it
    the EKF takes central differences.
    """

    measure: Callable[[Array, int], ArrayLike]
    noise: ArrayLike
    jacobian: Callable[[Array, int], ArrayLike] | None = None
    data = None

    def kernel(self, _: None, k: int, states: Array, out: Array, jacobian: Array) -> None:
        """The functions, in the form of a `CompiledSensor`."""
        _fill("the sensor", self.measure, self.jacobian, (k,), states, out, jacobian)

    def check(self, shape: tuple[int, ...], size: int) -> None:
        """Python functions are checked as they are called."""


AnyProcess = Process | CompiledProcess
AnySensor = Sensor | CompiledSensor


def run(loop: Any, models: list[Any], *arguments: Any) -> Any:
    """Call a jitted `loop` with the kernel and the data of each model, and then the `arguments`.

    Kernels are passed as function pointers, so the loop's cached machine code holds no model and cannot go stale.
    """
    values = [*(part for model in models for part in (model.kernel, model.data)), *arguments]
    if any(isinstance(model, Process | Sensor) for model in models) or not hasattr(loop, "py_func"):
        return getattr(loop, "py_func", loop)(*values)
    types = []
    for model in models:
        data = numba.typeof(model.data)
        when = (numba.int64,) if isinstance(model, CompiledSensor) else (numba.float64, numba.float64)
        types += [numba.types.FunctionType(numba.void(data, *when, _MATRIX, _MATRIX, _MATRIX)), data]
    loop = loop if all(map(_is_lasting, types[1::2])) else _uncached(loop)
    return loop.compile((*types, *map(numba.typeof, arguments)))(*values)


def _is_lasting(kind: Any) -> bool:
    """Whether a type may go into the disk cache. A user's class would break the cache once its module is gone."""
    if isinstance(kind, numba.types.BaseTuple):
        owner = getattr(kind, "instance_class", Process).__module__
        return owner.startswith("odlib.") and all(map(_is_lasting, getattr(kind, "types", ())))
    return isinstance(kind, numba.types.Array | numba.types.Number | numba.types.Boolean)


@cache
def _uncached(loop: Any) -> Any:
    return numba.njit(nogil=True, error_model="numpy")(loop.py_func)


@jit
def _measure_all(measure: Any, data: Any, states: Array, out: Array, jacobians: Array) -> None:
    for k in range(len(states)):
        measure(data, k, states[k : k + 1], out[k : k + 1], jacobians[k])


def _fill(name: str, function: Any, derivative: Any, when: tuple, states: Array, out: Array, jacobian: Array) -> None:
    def value(x: Array) -> Array:
        return _shaped(function(x.copy(), *when), out.shape[1:], f"the value of {name}")

    for row, state in enumerate(states):
        out[row] = value(state)
    if jacobian.size and derivative:
        jacobian[:] = _shaped(derivative(states[0].copy(), *when), jacobian.shape, f"the Jacobian of {name}")
    elif jacobian.size:
        for j, step in enumerate(np.diag(6e-6 * np.maximum(np.abs(states[0]), 1))):  # the cube root of the precision
            jacobian[:, j] = (value(states[0] + step) - value(states[0] - step)) / (2 * step[j])


def _shaped(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """`value` in `shape`, from which it may differ only by axes of length one."""
    if value is None:
        raise InputError(f"{name} is None; does the function lack a return?")
    array = np.asarray(value, float)
    if array.shape != shape and array.squeeze().shape != tuple(length for length in shape if length != 1):
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    return array.reshape(shape)
