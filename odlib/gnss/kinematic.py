"""Positions that owe nothing to a force model, and so follow the satellite through any manoeuvre."""

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import spsolve

from odlib import frames
from odlib import time as times
from odlib._typing import Array
from odlib.gnss.model import model_ranges
from odlib.gnss.products import Products
from odlib.gnss.signals import IONOSPHERE_FREE, Tracking, combine, noise_growth
from odlib.gnss.spacecraft import Spacecraft
from odlib.gnss.start import point_positions

__all__ = ["phase_positions"]

_CODE_SIGMA = 3.0  # m, of a position from code
_CHANGE_SIGMA = 0.007  # m, of the change of a phase from one epoch to the next, at the zenith


def phase_positions(tracking: Tracking, products: Products, spacecraft: Spacecraft) -> tuple[Array, Array]:
    """GPS times (n,) and GCRF positions (n, 3), good to a metre, whose changes are good to a few centimetres.

    The change of phase between two epochs has no ambiguity, and measures the displacement. Code holds the chain of
    displacements in place. The position is NaN where the phase does not link an epoch to the one before.
    """
    products.cover(tracking.epochs[0], tracking.epochs[-1])
    fixes = point_positions(tracking, products)
    rows = np.searchsorted(tracking.epochs, times.shift(fixes.time, fixes.clock - 1e-6))
    phase, stretch = combine(tracking.phase, IONOSPHERE_FREE)[rows], np.cumsum(tracking.breaks, axis=0)[rows]
    t, position = times.seconds(fixes.time, fixes.time[0]), fixes.position
    trust = np.ones(len(t))
    for _ in range(3):
        state = np.hstack([position, CubicSpline(t, position)(t, 1)])
        geometry = model_ranges(products, spacecraft, fixes.time, state, tracking.satellites, np.isfinite(phase))
        change = np.diff(phase - geometry.phase(IONOSPHERE_FREE), axis=0)
        variance = (_CHANGE_SIGMA * noise_growth(geometry.elevation[1:])) ** 2 + geometry.clock_variance[1:]
        usable = (stretch[1:] == stretch[:-1]) & np.isfinite(change)
        root = _without_slips(geometry.direction[1:], change, np.where(usable, variance**-0.5, 0.0))
        position = position + _chain(geometry.direction, change, root, fixes.position - position, trust)
        trust = 1 / (1 + np.sum((fixes.position - position) ** 2, axis=1) / _CODE_SIGMA**2)
    return fixes.time, np.where(np.r_[True, root.any(axis=1)][:, None], position, np.nan)


def _without_slips(direction: Array, change: Array, root: Array) -> Array:
    """The roots of the weights, zeroed for each slip in turn, and for epochs left with fewer than five satellites."""
    design = np.nan_to_num(np.dstack([-direction, np.ones(root.shape)]))
    todo = np.arange(len(root))
    while len(todo := todo[(root[todo] > 0).sum(axis=1) >= 5]):
        rows, values = design[todo] * root[todo, :, None], np.nan_to_num(change[todo]) * root[todo]
        hat = rows @ np.linalg.inv(rows.mT @ rows + 1e-6 * np.eye(4)) @ rows.mT
        freedom = np.maximum(1 - np.diagonal(hat, axis1=1, axis2=2), 1e-6)
        misfit = np.abs(values - frames.rotate(hat, values)) / np.sqrt(freedom)
        bad = misfit.max(axis=1) > 6
        todo = todo[bad]
        root[todo, misfit[bad].argmax(axis=1)] = 0
    return root * ((root > 0).sum(axis=1) >= 5)[:, None]


def _chain(direction: Array, change: Array, root: Array, offset: Array, trust: Array) -> Array:
    """Corrections (n, 3) to all positions at once, from the changes of phase and each code position's `offset`."""
    row, column = np.nonzero(root)
    # Each epoch has four unknowns: its position, and the change of the clock until the next epoch.
    entries = np.column_stack([direction[row, column], np.ones(len(row)), -direction[row + 1, column]])
    place = (4 * row[:, None] + np.arange(7)).ravel(), 7 * np.arange(len(row) + 1)
    design = sparse.csr_array(((entries * root[row, column, None]).ravel(), *place), (len(row), 4 * len(offset)))
    prior = np.column_stack([*[trust / _CODE_SIGMA**2] * 3, np.full(len(offset), 1e-16)]).ravel()
    right = design.T @ (root * change)[row, column] + prior * np.pad(offset, ((0, 0), (0, 1))).ravel()
    return spsolve((design.T @ design + sparse.diags_array(prior)).tocsc(), right).reshape(-1, 4)[:, :3]
