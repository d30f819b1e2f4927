"""Figures of the two lessons."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from odlib._typing import Array
from odlib.compendium.plots import COLOURS, panels

__all__ = ["force_budget", "growth", "step_errors"]


def force_budget(heights: Array, sizes: Mapping[str, Array]) -> Figure:
    """The size of each force (m/s^2) against height (m)."""
    figure, axis = panels(height=4.6)
    for k, (name, size) in enumerate(sizes.items()):
        style = "--" if name in ("drag", "sunlight") else "-"
        axis.loglog(heights / 1e3, np.where(size > 0, size, np.nan), style, color=COLOURS[k % 7], label=name)
    axis.set(xlabel="height (km)", ylabel="RMS acceleration (m/s²)", ylim=(1e-12, 30), title="The force budget")
    figure.legend(loc="outside right center")
    return figure


def growth(offsets: Array, errors: Mapping[str, Array], title: str) -> Figure:
    """Errors (m) against the time since the start (s), on a logarithmic scale."""
    figure, axis = panels(height=3.3)
    for name, error in errors.items():
        axis.semilogy(offsets[1:] / 3600, error[1:], label=name)
    axis.set(xlabel="time since the start (h)", ylabel="position error (m)", title=title)
    figure.legend(loc="outside right center")
    return figure


def step_errors(errors: pd.DataFrame) -> Figure:
    """Each integrator's error (m) against its step (s)."""
    figure, axis = panels(height=3.2)
    for name in errors:
        axis.loglog(errors.index, errors[name], "o-", label=name)
    axis.set_xticks(errors.index, [str(step) for step in errors.index], minor=False)
    axis.set_xticks([], minor=True)
    axis.set(xlabel="step (s)", ylabel="position error (m)", title="Error after three hours, against Kepler's solution")
    axis.legend()
    return figure
