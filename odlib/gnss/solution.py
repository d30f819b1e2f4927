"""The settings of a precise orbit determination, and its result."""

import math
from dataclasses import dataclass, field

import numpy as np

from odlib import frames
from odlib._typing import Array
from odlib.dynamics import Burn, Trajectory, estimated_burns
from odlib.gnss.model import Geometry
from odlib.gnss.screening import Screening
from odlib.gnss.signals import Tracking
from odlib.io import Orbits


@dataclass(frozen=True)
class Settings:
    """Weights and limits of the batch adjustment, in m, s and rad.

    `code_sigma` and `phase_sigma` are for the ionosphere-free combinations at the zenith, and grow towards the horizon.
    Errors last for about `correlation_time`, so records closer than that share their weight: the balance between
    data and dynamics then does not depend on the sampling. `offset_sigma` (body x, y, z) and `pattern_sigma` are the
    priors of the in-flight antenna calibration; zero turns it off. `omit` names `CORRECTIONS` to leave out.
    A fit is refused if its phase residuals exceed `worst_rms`, beyond what the clock products explain.
    """

    code_sigma: float = 0.7
    phase_sigma: float = 0.005
    correlation_time: float = 300.0
    elevation_mask: float = math.radians(5)
    offset_sigma: tuple[float, float, float] = (0.0, 0.0, 0.1)
    pattern_sigma: float = 0.005
    outlier_sigmas: float = 4.0
    omit: tuple[str, ...] = ()
    tolerance: float = 1e-3
    max_iterations: int = 12
    worst_rms: float = 0.05


@dataclass(frozen=True, eq=False)
class Solution:
    """An orbit from GPS code and phase.

    Residuals are (epochs, satellites) in m, for rejected records too; `screening` says which were used. `clock` is the
    receiver's offset (epochs,) in s. `covariance` is formal, and covers the initial state and the force parameters.
    `ambiguities` (passes,), `antenna_correction` (body axes) and `pattern` (azimuths, zenith angles) are in m.
    """

    trajectory: Trajectory
    tracking: Tracking = field(repr=False)
    geometry: Geometry = field(repr=False)
    screening: Screening = field(repr=False)
    code_residuals: Array = field(repr=False)
    phase_residuals: Array = field(repr=False)
    clock: Array = field(repr=False)
    covariance: Array = field(repr=False)
    ambiguities: Array = field(repr=False)
    antenna_correction: Array
    pattern: Array = field(repr=False)
    iterations: int

    @property
    def phase_rms(self) -> float:
        """The unweighted RMS of the ionosphere-free phase residuals that were used, in m."""
        return math.sqrt(np.mean(self.phase_residuals[self.screening.phase] ** 2))

    @property
    def code_rms(self) -> float:
        """The same for code."""
        return math.sqrt(np.mean(self.code_residuals[self.screening.code] ** 2))

    @property
    def phase_used_fraction(self) -> float:
        """The share of the arc's dual-frequency phase records that was used; masked ones count as not used."""
        return float(self.screening.phase.sum() / np.isfinite(self.tracking.phase).all(axis=0).sum())

    @property
    def burns(self) -> list[Burn]:
        """The estimated burns, with their formal uncertainties."""
        return estimated_burns(self.trajectory.model, self.covariance)

    def position_sigma(self, time: Array) -> Array:
        """Formal standard deviations (n, 3) of the position in RTN, in m, at GPS times (n,)."""
        partials = frames.rtn_axes(self.trajectory.state(time)) @ self.trajectory.partials(time)
        return np.sqrt(np.vecdot(partials @ self.covariance, partials))

    def orbits(self, time: Array, sp3_id: str = "L01", frame: str = "ITRF") -> Orbits:
        """The Earth-fixed centre of mass at GPS times (n,), for ``io.write_sp3``. `frame` is only a label."""
        state = self.trajectory.itrf(time)[:, None]
        return Orbits(time, (sp3_id,), state[..., :3], velocities=state[..., 3:], frame=frame)
