"""Baselines between two GPS receivers: double differences, integer ambiguities, and validation against ranges."""

from odlib.gnss.baseline.adjustment import BaselineSettings, Resolution
from odlib.gnss.baseline.differences import Differences, common_tracking, double_difference
from odlib.gnss.baseline.ground import GroundBaseline, ground_baseline
from odlib.gnss.baseline.orbits import Baseline, determine_baseline, difference_orbits
from odlib.gnss.baseline.ranging import RangeResiduals, range_residuals, read_ranges

__all__ = [
    "Baseline",
    "BaselineSettings",
    "Differences",
    "GroundBaseline",
    "RangeResiduals",
    "Resolution",
    "common_tracking",
    "determine_baseline",
    "difference_orbits",
    "double_difference",
    "ground_baseline",
    "range_residuals",
    "read_ranges",
]
