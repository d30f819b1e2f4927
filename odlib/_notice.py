"""Says once that kernels are being compiled, since that looks like a hang."""

import sys
from typing import Any

from numba.core import event


class _Notice(event.Listener):
    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith("odlib."):
            self.said = True
            print("odlib is compiling its kernels. This takes up to a minute, the first time only.", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


def announce_compilation() -> None:
    """Listen for the first kernel that is not in the disk cache."""
    event.register("numba:compile", _Notice())
