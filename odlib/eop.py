"""Earth orientation parameters: the IERS C04 series, continued by Bulletin A, with sub-daily terms."""

from dataclasses import dataclass
from functools import cache

import astropy_iers_data
import erfa
import numpy as np

from odlib import time as times
from odlib._interpolate import interpolate
from odlib._shipped import table
from odlib._typing import Array, Time
from odlib.constants import ARCSEC, DAY
from odlib.errors import InputError

__all__ = ["Orientation", "orientation", "tidal_arguments", "ut1"]

_FIRST_MJD = 41317  # 1972-01-01, when UTC took whole leap seconds


@dataclass(frozen=True)
class Orientation:
    """Pole (xp, yp) and celestial pole offsets (dx, dy) in rad; UT1 - TAI and excess length of day in s."""

    xp: Array
    yp: Array
    ut1_tai: Array
    lod: Array
    dx: Array
    dy: Array


def orientation(time: Time, subdaily: bool = True) -> Orientation:
    """Earth orientation at GPS times, interpolated cubically. Dates outside the table are refused.

    `subdaily` adds the ocean-tide terms in the pole and UT1, and libration in the pole (IERS 2010, tables 8.2,
    8.3 and 5.1a).
    """
    rows = _daily()
    day, fraction = times.julian(time, "UTC")
    position = np.asarray(day - 2400000.5 - _FIRST_MJD + fraction)
    if np.any(position > len(rows) - 1):
        last = np.datetime64("1972-01-01") + np.timedelta64(len(rows) - 1, "D")
        raise InputError(
            f"{times.label(np.max(times.gps(time)))} is after the end of the Earth-orientation table ({last}); "
            "upgrade the package astropy-iers-data"
        )
    xp, yp, ut1_tai, lod, dx, dy = np.moveaxis(interpolate(rows, position, 4), -1, 0)
    if subdaily:
        arguments, terms = tidal_arguments(time, ut1_tai), table("iers2010")
        pole = 1e-6 * ARCSEC * _series(arguments, np.vstack([terms["ocean_pole"], terms["libration_pole"]]))
        xp, yp = xp + pole[..., 0], yp + pole[..., 1]
        ut1_tai = ut1_tai + 1e-6 * _series(arguments, terms["ocean_ut1"])[..., 0]
    return Orientation(xp, yp, ut1_tai, lod, dx, dy)


def ut1(time: Time) -> Time:
    """What UT1 reads at GPS times."""
    return times.shift(times.to_scale(time, "TAI"), orientation(time).ut1_tai)


def tidal_arguments(time: Time, ut1_tai: Array) -> Array:
    """GMST + pi and the Delaunay arguments l, l', F, D, Omega in rad: (..., 6) (IERS 2010, eq. 5.43)."""
    tt, tai = times.julian(time, "TT"), times.julian(time, "TAI")
    centuries = (tt[0] - 2451545.0 + tt[1]) / 36525
    gamma = erfa.gmst06(tai[0], tai[1] + ut1_tai / DAY, *tt) + np.pi
    delaunay = (erfa.fal03, erfa.falp03, erfa.faf03, erfa.fad03, erfa.faom03)
    return np.stack([gamma, *(argument(centuries) for argument in delaunay)], axis=-1)


def _series(arguments: Array, terms: Array) -> Array:
    phase = arguments @ terms[:, :6].T
    return np.sin(phase) @ terms[:, 6::2] + np.cos(phase) @ terms[:, 7::2]


@cache
def _daily() -> Array:
    """One row a day from 1972, in the order of `Orientation`. UT1 - TAI has no leaps, so it can be interpolated."""
    rows = np.loadtxt(astropy_iers_data.IERS_B_FILE, usecols=(4, 5, 6, 7, 12, 8, 9))
    rows = rows[rows[:, 0] >= _FIRST_MJD]
    columns = ((7, 15), (18, 27), (37, 46), (58, 68), (79, 86), (97, 106), (116, 125))
    with open(astropy_iers_data.IERS_A_FILE) as file:
        lines = [line for line in file if line[58:68].strip() and float(line[7:15]) > rows[-1, 0]]
    # Predictions have no length of day, and the far ones no pole offsets; both are then taken as zero.
    recent = np.array([[float(line[a:b].strip() or 0) for a, b in columns] for line in lines]).reshape(-1, 7)
    rows = np.vstack([rows, recent * [1, 1, 1, 1, 1e-3, 1e-3, 1e-3]])
    noon = np.datetime64("1858-11-17T12") + rows[:, 0].astype(int).astype("timedelta64[D]")
    rows[:, 3] -= times.tai_minus_utc(noon)
    return rows[:, 1:] * [ARCSEC, ARCSEC, 1, 1, ARCSEC, ARCSEC]
