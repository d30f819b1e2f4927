"""The extended square-root information filter and the square-root observability Gramian (Psiaki 2007, section IV).

Both hold an upper-triangular R with R'R the information, so they can start from none at all. Put the states that move
first and the constant ones last: a time update then touches only the first rows of R.
"""

import math

import numpy as np
from scipy.linalg import lapack

from odlib._jit import jit
from odlib._typing import Array, ArrayLike
from odlib.errors import InputError

__all__ = ["Gramian", "SquareRootFilter", "Unobservable"]

_GROUP = 5  # rows reflected into R in one sweep; a fixed number lets the compiler keep them in registers
_ROUNDING = 1e-13  # a column's new part counts as information only above this share of the whole column


class Unobservable(InputError):
    """The measurements and the prior leave some combination of the states undetermined."""


class SquareRootFilter:
    """An extended Kalman filter in square-root information form (eqs. 28-31). The caller evaluates the models.

    `x` (n,) is the first estimate. `prior` is its standard deviations (n,), where ``inf`` means no information,
    or its covariance (n, n). A state that nothing has determined yet keeps its first value.

    >>> srif = SquareRootFilter([0.0, 0.0], [np.inf, np.inf])  # position and velocity
    >>> transition = np.array([[1.0, 1.0], [0.0, 1.0]])
    >>> for y in (1.0, 3.0):
    ...     srif.predict(transition @ srif.x, transition)
    ...     misfit = srif.update([y - srif.x[0]], [[1.0, 0.0]], 0.1)
    >>> srif.x.round(9)
    array([3., 2.])
    """

    def __init__(self, x: ArrayLike, prior: ArrayLike) -> None:
        self.x, prior = np.array(x, float), np.asarray(prior, float)
        n = self.x.size
        if self.x.ndim != 1 or not np.isfinite(self.x).all() or prior.shape not in ((n,), (n, n)):
            raise InputError(f"a finite state (n,) needs a prior (n,) or (n, n), not {self.x.shape} and {prior.shape}")
        self._r = np.eye(n + 1)  # the last column takes the residuals during an update
        if prior.ndim == 1:
            if not np.all(prior > 0):
                raise InputError("prior standard deviations must be positive; give a known state a very small one")
            self._r[:n, :n] = np.diag(1 / prior)
        else:
            lower, failed = lapack.dpotrf(prior[::-1, ::-1], lower=True)
            if failed or not np.isfinite(prior).all():
                raise InputError("the prior covariance must be finite and positive definite")
            self._r[:n, :n] = lapack.dtrtri(lower[::-1, ::-1])[0]

    @property
    def root(self) -> Array:
        """The upper-triangular square root R (n, n) of the information (eq. 28)."""
        return self._r[:-1, :-1].copy()

    def predict(self, x: ArrayLike, transition: ArrayLike, noise: ArrayLike | None = None) -> None:
        """The time update (eq. 29) to the propagated state `x` (n,).

        `transition` (m, n) is the first m rows of Phi; the other states are constant, and m = n is the general case.
        `noise` (m, q) is Gamma, the effect of q white noises of unit variance: Q = Gamma Gamma'.
        """
        x, transition = np.array(x, float), np.asarray(transition, float)
        m, n = _moving(transition, len(self.x)), len(self.x)
        noise = np.empty((m, 0)) if noise is None else np.asarray(noise, float)
        if x.shape != (n,) or noise.ndim != 2 or len(noise) != m:
            raise InputError(f"the state must be ({n},) and the noise ({m}, q), not {x.shape} and {noise.shape}")
        if not math.isfinite(x.sum() + transition.sum() + noise.sum()):
            raise InputError("the propagated state, the transition matrix or the process noise is not finite")
        *_, solved, singular = lapack.dgesv(transition[:, :m].T, self._r[:m, :m].T)
        if singular:
            raise InputError("the transition matrix is singular, and an information filter needs its inverse")
        mapped = solved.T  # the corner of R Phi^-1
        self._r[:m, :m], turn = _eliminate_noise(mapped, mapped @ noise)
        self._r[:m, m:n] = turn @ (self._r[:m, m:n] - mapped @ transition[:, m:])
        self.x = x

    def update(self, residual: ArrayLike, jacobian: ArrayLike, sigma: ArrayLike) -> float:
        """The measurement update (eq. 31) with y - h(x) (k,), H (k, n) and independent errors `sigma`, one or (k,).

        Columns left off the end of H are zero. Returns the normalised innovation squared, whose mean is k.
        """
        residual, n = np.asarray(residual, float), len(self.x)
        rows = _whitened(jacobian, sigma, n, n + 1)
        if residual.shape != (len(rows),) or not math.isfinite(residual.sum()):
            raise InputError(f"the residuals must be {len(rows)} finite numbers, one for each row of the Jacobian")
        rows[:, n] = residual / sigma
        self._r[n, n] = 0.0
        _absorb(self._r, rows)
        misfit = float(self._r[n, n] ** 2)
        self.x = self.x + _take_correction(self._r)
        return misfit

    def covariance(self, states: ArrayLike | None = None) -> Array:
        """R^-1 R^-T, whole or for the `states` with these indices. Raises `Unobservable` while R is singular."""
        indices = np.arange(len(self.x))[slice(None) if states is None else np.atleast_1d(np.asarray(states))]
        picked = np.zeros((len(self._r), len(indices)), order="F")
        picked[indices, np.arange(len(indices))] = 1.0
        solved, singular = lapack.dtrtrs(self._r.T, picked, lower=True)
        if singular:
            raise Unobservable(f"state {singular - 1} is unobservable from the measurements so far, and has no prior")
        return solved.T @ solved

    def sigma(self, states: ArrayLike | None = None) -> Array:
        """The standard deviations of all states, or of those with these indices."""
        return np.sqrt(np.diag(self.covariance(states)))


class Gramian:
    """The information that measurements hold on `size` initial states, without prior or process noise (eq. 32).

    `root` (n, n) is its upper-triangular square root. Call `predict` and `update` beside those of a filter.
    """

    def __init__(self, size: int) -> None:
        self.root = np.zeros((size, size))
        self._transition = np.zeros((0, size))  # the rows of Phi(t, t0) that differ from the identity's

    def predict(self, transition: ArrayLike) -> None:
        """Move on by one step, given the first m rows (m, n) of its transition matrix."""
        transition, known = np.asarray(transition, float), len(self._transition)
        m = _moving(transition, len(self.root))
        if not math.isfinite(transition.sum()):
            raise InputError("the transition matrix is not finite")
        product = self._to_start(transition)
        product[np.abs(product) < 1e-150] = 0.0  # decaying states would end as slow subnormal numbers
        self._transition = product if m >= known else np.vstack([product, self._transition[m:]])

    def update(self, jacobian: ArrayLike, sigma: ArrayLike) -> None:
        """Add measurements with Jacobian H (k, n) and independent errors `sigma`, as in `SquareRootFilter.update`."""
        _absorb(self.root, self._to_start(_whitened(jacobian, sigma, len(self.root), len(self.root))))

    def null_space(self, tolerance: float = 1e-12) -> Array:
        """The unobservable directions (k, n), in the states' units; none if the system is observable.

        They are those whose singular value is under `tolerance`, once every column of the root has unit length.
        """
        length = np.linalg.norm(self.root, axis=0)
        length[length == 0] = 1.0
        _, values, directions = np.linalg.svd(self.root / length)
        return directions[values < tolerance] / length

    def sigma(self, tolerance: float = 1e-12) -> Array:
        """Standard deviations (n,) of a batch estimate of the initial state. Raises `Unobservable` if there is none."""
        if lost := len(self.null_space(tolerance)):
            raise Unobservable(
                f"the system is unobservable: its Gramian has rank {len(self.root) - lost} of {len(self.root)}"
            )
        return np.linalg.norm(lapack.dtrtri(self.root)[0], axis=1)

    def _to_start(self, rows: Array) -> Array:
        m = len(self._transition)
        product = rows[:, :m] @ self._transition
        product[:, m:] += rows[:, m:]
        return product


def _moving(transition: Array, n: int) -> int:
    if transition.ndim != 2 or not 0 < len(transition) <= n or transition.shape[1] != n:
        raise InputError(f"the transition matrix must have {n} columns and 1 to {n} rows, not shape {transition.shape}")
    return len(transition)


def _whitened(jacobian: ArrayLike, sigma: ArrayLike, n: int, width: int) -> Array:
    """H / sigma, padded with zeros to `width` columns."""
    jacobian, sigma = np.asarray(jacobian, float), np.asarray(sigma, float)
    if jacobian.ndim != 2 or jacobian.shape[1] > n or sigma.shape not in ((), (len(jacobian),)):
        raise InputError(f"the Jacobian must be (k, {n}) with one or k sigmas, not {jacobian.shape} and {sigma.shape}")
    if not (sigma.min(initial=1.0) > 0 and math.isfinite(jacobian.sum())):
        raise InputError("the Jacobian must be finite, and the measurements' standard deviations positive")
    rows = np.zeros((len(jacobian), width))
    rows[:, : jacobian.shape[1]] = jacobian / sigma[..., None]
    return rows


@jit(fastmath={"contract"})
def _absorb(r: Array, rows: Array) -> None:
    """Make the upper-trapezoidal `r` the QR factor of itself stacked on `rows`, by Householder reflections.

    A row of `r` without information stays exactly zero: rounding errors are not taken for information.
    """
    width = r.shape[1]
    work = np.empty((_GROUP, width))
    for first in range(0, len(rows), _GROUP):
        for i in range(_GROUP):
            for k in range(width):
                work[i, k] = rows[first + i, k] if first + i < len(rows) else 0.0
        for j in range(len(r)):
            a, b, c, d, e = work[0, j], work[1, j], work[2, j], work[3, j], work[4, j]
            new, pivot, above = a * a + b * b + c * c + d * d + e * e, r[j, j], 0.0
            if pivot == 0.0:
                for i in range(j):
                    above += r[i, j] ** 2
            if new <= _ROUNDING**2 * above:
                continue
            r[j, j] = -math.copysign(math.sqrt(pivot * pivot + new), pivot)
            head = pivot - r[j, j]
            scale = 1 / (head * r[j, j])
            for k in range(np.uint64(j + 1), np.uint64(width)):  # unsigned indices let the loop vectorise
                u, v, w, x, y = work[0, k], work[1, k], work[2, k], work[3, k], work[4, k]
                s = scale * (head * r[j, k] + a * u + b * v + c * w + d * x + e * y)
                r[j, k] += s * head
                work[0, k], work[1, k], work[2, k] = u + s * a, v + s * b, w + s * c
                work[3, k], work[4, k] = x + s * d, y + s * e


@jit
def _eliminate_noise(mapped: Array, mapped_noise: Array) -> tuple[Array, Array]:
    """Eq. 29b on the moving states alone: their new corner of R, and the matrix that turned its rows into it."""
    m, q = mapped_noise.shape
    r, rows = np.zeros((q + m, q + 2 * m)), np.zeros((m, q + 2 * m))
    for k in range(q):
        r[k, k] = 1.0
    for i in range(m):
        for k in range(q + m):
            rows[i, k] = -mapped_noise[i, k] if k < q else mapped[i, k - q]
        rows[i, q + m + i] = 1.0
    _absorb(r, rows)
    return r[q:, q : q + m], r[q:, q + m :]


@jit(fastmath={"contract", "reassoc"})
def _take_correction(r: Array) -> Array:
    """Solve R dx = z, where z is the last column of `r`, and clear that column."""
    n = len(r) - 1
    dx = np.zeros(n)
    for j in range(n - 1, -1, -1):
        total = r[j, n]
        for k in range(np.uint64(j + 1), np.uint64(n)):
            total -= r[j, k] * dx[k]
        dx[j], r[j, n] = total / r[j, j] if r[j, j] else 0.0, 0.0
    r[n, n] = 1.0
    return dx
