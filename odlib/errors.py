"""The errors and warnings that odlib raises on purpose."""

import os

__all__ = ["ConvergenceError", "DataUnavailable", "InputError", "InputWarning", "SubstituteWarning"]


class InputError(ValueError):
    """Bad input. The message names the cause and, where they apply, the file and the line."""

    def __init__(self, cause: str, path: str | os.PathLike[str] | None = None, line: int | None = None) -> None:
        self.cause, self.path, self.line = cause, path, line
        place = "" if path is None else f"{os.fspath(path)}: " if line is None else f"{os.fspath(path)}, line {line}: "
        super().__init__(place + cause)


class ConvergenceError(RuntimeError):
    """An estimator or integrator failed to reach an answer that can be trusted."""


class DataUnavailable(RuntimeError):
    """A registered file is in neither the cache nor the mirror, and cannot be downloaded."""


class InputWarning(UserWarning):
    """Input that was usable only in part."""


class SubstituteWarning(UserWarning):
    """One model stands in for another. A notebook run records these in its results."""
