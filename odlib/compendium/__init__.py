"""The notebook machinery: parameters, results, claims, plots and the command line."""

from odlib.compendium.run import Run
from odlib.compendium.runner import NotebookFailed, Outcome, execute

__all__ = ["NotebookFailed", "Outcome", "Run", "execute"]
