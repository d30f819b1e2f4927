"""A short account of what a reader returned."""

from typing import Any

from odlib import time as times

_FACTS = ("name", "marker", "version", "frame", "time_system", "degree", "gm", "radius", "tide_system")


def describe(product: Any) -> dict[str, str]:
    """The main facts of any container, by name."""
    facts = {"content": type(product).__name__}
    facts |= {name: str(getattr(product, name)) for name in _FACTS if getattr(product, name, "") != ""}
    if hasattr(product, "epochs") and product.epochs.dtype.kind == "M":
        epochs = product.epochs
        span = f", {times.label(epochs.min())} to {times.label(epochs.max())} GPS" if len(epochs) else ""
        facts["epochs"] = f"{len(epochs)}{span}"
    for label, name in (("satellites", "satellites"), ("types", "values")):
        if hasattr(product, name):
            facts[label] = f"{len(getattr(product, name))} ({' '.join(getattr(product, name))})"
    return facts
