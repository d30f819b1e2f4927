"""A short account of what a reader returned."""

from collections import Counter
from typing import Any

import numpy as np

from odlib import time as times

_FACTS = "name marker version frame center time_system antenna_model degree gm radius tide_system".split()


def describe(product: Any) -> dict[str, str]:
    """The main facts of any container, by name."""
    facts = {"content": type(product).__name__}
    if isinstance(product, dict):
        return facts | {"arrays": ", ".join(f"{name} {values.shape}" for name, values in product.items())}
    for name in _FACTS:
        if found := [
            str(x) for part in getattr(product, "segments", [product]) if (x := getattr(part, name, "")) != ""
        ]:
            facts[name] = ", ".join(dict.fromkeys(found))
    if len(epochs := getattr(product, "epochs", ())):
        ends = np.min(epochs), np.max(epochs)
        span = "{} to {} GPS".format(*map(times.label, ends)) if ends[0].dtype.kind == "M" else "{} to {}".format(*ends)
        facts["epochs"] = f"{len(epochs)}, {span}"
    for label, name in (("satellites", "satellites"), ("types", "values")):
        if isinstance(getattr(product, name, None), tuple | dict):
            facts[label] = f"{len(getattr(product, name))} ({' '.join(getattr(product, name))})"
    for name in ("segments", "records", "antennas"):
        if hasattr(product, name):
            facts[name] = str(len(getattr(product, name)))
    if len(getattr(product, "variations", ())):
        facts["time-variable terms"] = ", ".join(f"{n} {x}" for x, n in Counter(product.variations["kind"]).items())
    if getattr(product, "predicted", None) is not None:
        missing = np.isnan(product.positions).any(axis=2).sum()
        facts["positions"] = (
            f"{product.predicted.size - missing}, {product.predicted.sum()} predicted, {missing} missing"
        )
        facts["velocities"] = "no" if product.velocities is None else "yes"
    return facts
