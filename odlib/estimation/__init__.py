"""Estimators. They know nothing of orbits."""

from odlib.estimation.normal import Adjustment, EpochwiseDesign, robust_sigma, solve_normal

__all__ = ["Adjustment", "EpochwiseDesign", "robust_sigma", "solve_normal"]
