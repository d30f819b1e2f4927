"""Positions from code alone, epoch by epoch, with no prior knowledge of the orbit."""

from dataclasses import dataclass, field

import numpy as np

from odlib import frames
from odlib import time as times
from odlib._typing import Array
from odlib.constants import C
from odlib.errors import InputError
from odlib.gnss.products import Products
from odlib.gnss.signals import IONOSPHERE_FREE, Band, Tracking, combine

_BLUNDER = 30.0  # m of standardised residual; smaller errors are left to the screening against an orbit


@dataclass(frozen=True, eq=False)
class Fixes:
    """True reception `time` (n,), GCRF antenna `position` (n, 3) in m, and receiver `clock` offset (n,) in s."""

    time: Array = field(repr=False)
    position: Array = field(repr=False)
    clock: Array = field(repr=False)


def point_positions(tracking: Tracking, products: Products, band: Band = IONOSPHERE_FREE) -> Fixes:
    """Metre-level fixes for the epochs that have five or more consistent codes, starting from the Earth's centre."""
    code = combine(tracking.code, band)
    row, column = np.nonzero(np.isfinite(code))
    tags = times.seconds(tracking.epochs, products.epoch)
    sent = tags[row] - code[row, column] / C  # by the transmitter's clock, so the receiver's offset drops out
    clock = products.clock(tracking.satellites, column, sent)[0]
    state = products.state(tracking.satellites, column, sent - clock)
    sender, ranges = np.full((*code.shape, 3), 1e7), np.zeros(code.shape)
    ranges[row, column] = code[row, column] + C * clock - 2 * np.vecdot(state[:, :3], state[:, 3:]) / C
    sender[row, column] = np.nan_to_num(state[:, :3], nan=1e7)
    used = np.isfinite(code) & np.isfinite(ranges)

    solution, good = np.zeros((len(code), 4)), np.zeros(len(code), bool)
    while len(todo := np.flatnonzero(~good & (used.sum(axis=1) >= 5))):
        solution[todo], misfit = _solve(sender[todo], np.nan_to_num(ranges[todo]), used[todo])
        good[todo] = misfit.max(axis=1) < _BLUNDER
        used[todo, misfit.argmax(axis=1)] &= good[todo]
    if good.sum() < 2:
        raise InputError("no two epochs have five consistent GPS codes; do the products belong to these observations?")
    offset = solution[good, 3] / C
    time = times.shift(tracking.epochs[good], -offset)
    return Fixes(time, frames.itrf_to_gcrf(time, products.to_itrf(solution[good, :3], tags[good] - offset)), offset)


def _solve(sender: Array, ranges: Array, used: Array) -> tuple[Array, Array]:
    """Position and clock (epochs, 4) by Gauss-Newton, and the size of each standardised residual."""
    x = np.zeros((len(ranges), 4))
    for _ in range(7):
        line = x[:, None, :3] - sender
        distance = np.linalg.norm(line, axis=2)
        design = np.dstack([line / distance[..., None], np.ones(used.shape)]) * used[..., None]
        residual = (ranges - distance - x[:, 3:]) * used
        gain = np.linalg.inv(design.mT @ design + 1e-9 * np.eye(4)) @ design.mT
        x += frames.rotate(gain, residual)
    freedom = np.maximum(1 - np.einsum("esk,eks->es", design, gain), 1e-6)
    return x, np.where(used, np.nan_to_num(np.abs(residual) / np.sqrt(freedom), nan=np.inf), 0.0)
