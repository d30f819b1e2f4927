"""The weighted observation equations of code and phase about one orbit (Ju 2016, eq. 7), and their solution."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from odlib._typing import Array
from odlib.errors import ConvergenceError
from odlib.estimation import Adjustment, EpochwiseDesign, robust_sigma
from odlib.gnss.antennas import MAP_SHAPE, map_design
from odlib.gnss.model import Geometry
from odlib.gnss.screening import Screening
from odlib.gnss.signals import noise_growth
from odlib.gnss.solution import Settings

_SETTLED = 2e-4  # the share of records whose verdict may still change when outlier removal stops
_AMBIGUITY_SIGMA = 100.0  # m; only keeps the equations regular when a whole pass is rejected


@dataclass(frozen=True, eq=False)
class Fit:
    """One linear solution, in m: the `step` of the orbit parameters, and the other unknowns in full.

    `antenna` is the offset correction (3), then the pattern. `residuals` are (code or phase, epochs, satellites).
    """

    adjustment: Adjustment
    step: Array
    antenna: Array
    ambiguities: Array
    clock: Array
    residuals: Array
    screening: Screening


class Linearisation:
    """A row for each code record and each phase record in a pass.

    `partials` (epochs, 3, parameters) are the orbit's, and `residuals` (2, epochs, satellites) those of code and phase.
    """

    def __init__(
        self, partials: Array, geometry: Geometry, residuals: Array, screening: Screening, settings: Settings
    ) -> None:
        self.screening, self.settings = screening, settings
        self.place = np.nonzero(np.isfinite(residuals) & [np.ones_like(screening.code), screening.passes >= 0])
        self.is_phase, records = self.place[0] == 1, self.place[1:]
        self.screened = np.array([screening.code, screening.phase])[self.place]
        if not (self.screened & self.is_phase).any():
            raise ConvergenceError("no phase record passed the screening")

        # Ambiguities can be thousands of km, so each pass's mean is taken off before the equations are formed.
        self.residual, passes = residuals[self.place], screening.passes[records][self.is_phase]
        shape = len(self.residual), screening.passes.max() + 1
        members = sparse.csr_array((np.ones(len(passes)), (np.flatnonzero(self.is_phase), passes)), shape)
        self.means = members.T @ self.residual / np.maximum(members.sum(axis=0), 1)
        self.residual -= members @ self.means

        elevation = geometry.elevation[records]
        calibrated = self.is_phase & (settings.pattern_sigma > 0)
        pattern = sparse.diags_array(1.0 * calibrated) @ map_design(elevation, geometry.azimuth[records])
        local = sparse.hstack([sparse.csr_array(-geometry.body_direction[records]), pattern, members], format="csr")
        self.design = EpochwiseDesign(partials, records[0], -geometry.direction[records], local)
        self.noise = (np.where(self.is_phase, settings.phase_sigma, settings.code_sigma) * noise_growth(elevation)) ** 2
        self.product_noise = geometry.variance[records]

    def solve(self, sigma: Array, offset: Array, interval: float, clock_interval: float, rejections: int) -> Fit:
        """Solve under the orbit's prior (`sigma`, and x0 - x), with up to `rejections` rounds of outlier removal."""
        settings, nodes = self.settings, math.prod(MAP_SHAPE)
        local = np.r_[settings.offset_sigma, [settings.pattern_sigma] * nodes, [_AMBIGUITY_SIGMA] * len(self.means)]
        variance = self.noise * max(1, settings.correlation_time / interval)
        variance += self.product_noise * max(1, clock_interval / interval)
        used = self.screened
        for remaining in range(rejections, -1, -1):
            weight = used / variance
            adjustment = self.design.solve(self.residual, weight, np.r_[sigma, local], np.r_[offset, 0 * local])
            after = self.residual - self.design.predict(adjustment.correction)
            clock = self.design.offsets(after, weight)
            after -= clock[self.design.epoch]
            inliers = self._inliers(after) if remaining else used
            if np.mean(inliers != used) <= (_SETTLED if remaining < rejections else 0):
                break
            used = inliers
        shape = (2, *self.screening.code.shape)
        residuals, kept = np.full(shape, np.nan), np.zeros(shape, bool)
        residuals[self.place], kept[self.place] = after, used
        step, antenna, ambiguities = np.split(adjustment.correction, [len(sigma), len(sigma) + 3 + nodes])
        screening = replace(self.screening, code=kept[0], phase=kept[1])
        return Fit(adjustment, step, antenna, self.means + ambiguities, clock, residuals, screening)

    def _inliers(self, residual: Array) -> Array:
        """The limit widens if the residuals are larger than their weights assume, and never narrows."""
        size = np.abs(residual) / np.sqrt(self.noise + self.product_noise)
        code, phase = (max(1.0, robust_sigma(size[self.screened & kind])) for kind in (~self.is_phase, self.is_phase))
        return self.screened & (size < self.settings.outlier_sigmas * np.where(self.is_phase, phase, code))
