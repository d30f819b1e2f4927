"""An 11th-order Adams-Cowell integrator, started by eighth-order Dormand-Prince steps (Ju 2016, Table 1).

It fills `nodes` (steps + 1, 3, width): position, velocity and acceleration at even steps. The width is 3 for the
orbit alone, or 21 with the six columns of the transition matrix, three elements each, behind it.
"""

import math
from fractions import Fraction

import numpy as np
from scipy.integrate import DOP853

from odlib._jit import jit
from odlib._typing import Array
from odlib.dynamics.equations import ACCELERATION, COLUMNS, GM, Tables, accelerate
from odlib.dynamics.vectors import norm, plus, scaled, take

ORDER = 11
_STARTER_STEP = 10.0  # s; the starter subdivides longer steps


def _antiderivatives() -> Array:
    """Power-series coefficients of the first and second integrals, from 0, of the Lagrange polynomials.

    Indexed [node taken as the origin, first or second, node of the polynomial, power], in exact arithmetic.
    """
    out = np.zeros((ORDER, 2, ORDER, ORDER + 2))
    for origin in range(ORDER):
        for j in range(ORDER):
            series, scale = [1], 1
            for k in set(range(ORDER)) - {j}:
                series = [a + (origin - k) * b for a, b in zip([0, *series], [*series, 0], strict=True)]
                scale *= j - k
            for p, c in enumerate(series):
                out[origin, 0, j, p + 1] = Fraction(c, scale * (p + 1))
                out[origin, 1, j, p + 2] = Fraction(c, scale * (p + 1) * (p + 2))
    return out


_INTEGRALS = _antiderivatives()
_AHEAD, _BEHIND = _INTEGRALS.sum(axis=-1), _INTEGRALS @ (-1.0) ** np.arange(ORDER + 2)
# Weights of the last ORDER accelerations in the change of velocity (Adams) and the second difference of position
# (Stoermer, Cowell). The predictor's end at the present node, the corrector's at the next.
_PREDICT = np.array([_AHEAD[-1, 0], _AHEAD[-1, 1] + _BEHIND[-1, 1]])
_CORRECT = np.array([_AHEAD[-2, 0], _AHEAD[-2, 1] + _BEHIND[-2, 1]])
_A, _B, _C = (np.array(part, order="C") for part in (DOP853.A, DOP853.B, DOP853.C))


@jit
def adams_cowell(tables: Tables, parameters: Array, start: float, step: float, side: float, nodes: Array) -> None:
    """Integrate from the position and velocity in ``nodes[0]`` at `start` (s after the tables' epoch).

    `side` is a time inside this stretch, which switches the forces that jump; with NaN the running time does.
    Each step evaluates the forces once. After the corrector only the central term is evaluated again.
    """
    width, gm = nodes.shape[2], tables.scalars[GM]
    state, out = np.empty(6), np.empty((3, COLUMNS))
    for n in range(ORDER):
        _evaluate(tables, parameters, start + n * step, side, nodes[n], state, out)
        if n < ORDER - 1:
            _dormand_prince(tables, parameters, start + n * step, step, side, nodes[n], nodes[n + 1])
    difference = nodes[ORDER - 1, 0] - nodes[ORDER - 2, 0]  # carried along, which keeps rounding errors small
    sums = np.empty((2, width))
    for n in range(ORDER, len(nodes)):
        new = nodes[n]
        _advance(nodes, n, n - ORDER, _PREDICT, step, difference, sums)
        _evaluate(tables, parameters, start + n * step, side, new, state, out)
        _advance(nodes, n, n - ORDER + 1, _CORRECT, step, difference, sums)
        predicted, corrected = take(state, 0), take(new[0], 0)
        change = plus(scaled(gm / norm(predicted) ** 3, predicted), -gm / norm(corrected) ** 3, corrected)
        for k in range(3):
            new[2, k] += change[k]
        _vary(out, new)
        for k in range(width):
            difference[k] += step * step * sums[1, k]


@jit
def dense_output(nodes: Array, start: float, step: float, t: Array, out: Array) -> None:
    """Position and velocity at times `t` into `out` (n, 2, width), by integrating the interpolated acceleration."""
    powers = np.ones(ORDER + 2)
    for i in range(len(t)):
        position = (t[i] - start) / step
        n = min(max(round(position), 0), len(nodes) - 1)
        first, offset = min(max(n - ORDER // 2, 0), len(nodes) - ORDER), position - n
        for p in range(1, ORDER + 2):
            powers[p] = powers[p - 1] * offset
        out[i] = 0.0
        for j in range(ORDER):
            once = twice = 0.0
            for p in range(ORDER + 2):
                once += _INTEGRALS[n - first, 0, j, p] * powers[p]
                twice += _INTEGRALS[n - first, 1, j, p] * powers[p]
            for k in range(out.shape[2]):
                out[i, 0, k] += twice * nodes[first + j, 2, k]
                out[i, 1, k] += once * nodes[first + j, 2, k]
        for k in range(out.shape[2]):
            out[i, 0, k] = nodes[n, 0, k] + step * (offset * nodes[n, 1, k] + step * out[i, 0, k])
            out[i, 1, k] = nodes[n, 1, k] + step * out[i, 1, k]


@jit
def _advance(nodes: Array, n: int, first: int, weights: Array, step: float, difference: Array, sums: Array) -> None:
    """Position and velocity of node `n` from the accelerations that start at node `first`."""
    for k in range(nodes.shape[2]):
        once = twice = 0.0
        for j in range(ORDER):
            once += weights[0, j] * nodes[first + j, 2, k]
            twice += weights[1, j] * nodes[first + j, 2, k]
        sums[0, k], sums[1, k] = once, twice
        nodes[n, 0, k] = nodes[n - 1, 0, k] + (difference[k] + step * step * twice)
        nodes[n, 1, k] = nodes[n - 1, 1, k] + step * once


@jit
def _evaluate(tables: Tables, parameters: Array, t: float, side: float, node: Array, state: Array, out: Array) -> None:
    """Fill in a node's acceleration."""
    for k in range(3):
        state[k], state[3 + k] = node[0, k], node[1, k]
    accelerate(tables, parameters, t, t if math.isnan(side) else side, state, node.shape[1] > 3, out)
    for k in range(3):
        node[2, k] = out[k, ACCELERATION]
    _vary(out, node)


@jit
def _vary(jacobian: Array, node: Array) -> None:
    """The variational equations of the transition matrix (eq. 5)."""
    for column in range(3, node.shape[1], 3):
        for i in range(3):
            total = 0.0
            for j in range(3):
                total += jacobian[i, j] * node[0, column + j] + jacobian[i, 3 + j] * node[1, column + j]
            node[2, column + i] = total


@jit
def _dormand_prince(
    tables: Tables, parameters: Array, t: float, span: float, side: float, old: Array, new: Array
) -> None:
    """Position and velocity of the node `new`, `span` seconds after `old`."""
    count = math.ceil(abs(span) / _STARTER_STEP)
    step, width = span / count, old.shape[1]
    stages, state, out = np.empty((len(_B), 3, width)), np.empty(6), np.empty((3, COLUMNS))
    for n in range(count):
        origin = new if n else old
        for i in range(len(_B)):
            _combine(origin, stages, _A[i], i, step, stages[i])
            _evaluate(tables, parameters, t + (n + _C[i]) * step, side, stages[i], state, out)
        _combine(origin, stages, _B, len(_B), step, new)


@jit
def _combine(origin: Array, stages: Array, weights: Array, count: int, step: float, target: Array) -> None:
    for row in range(2):
        for k in range(origin.shape[1]):
            total = 0.0
            for j in range(count):
                total += weights[j] * stages[j, row + 1, k]
            target[row, k] = origin[row, k] + step * total
