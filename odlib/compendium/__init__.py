"""The notebook machinery: parameters, results, claims, plots and the command line."""

from odlib.compendium.run import Run
from odlib.compendium.runner import NotebookFailed, Outcome, execute
from odlib.compendium.sweeps import sweep

__all__ = ["NotebookFailed", "Outcome", "Run", "execute", "sweep"]
