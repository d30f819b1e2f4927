"""From a receiver's observation types to GPS code and phase on two frequencies, in metres."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from odlib import time as times
from odlib._typing import Array, Time
from odlib.constants import F1, F2, WAVELENGTH1, WAVELENGTH2
from odlib.errors import InputError
from odlib.io import Observations

Band = tuple[float, float]  # the weights of the two frequencies in a combination
L1: Band = (1.0, 0.0)
L2: Band = (0.0, 1.0)
IONOSPHERE_FREE: Band = (F1**2 / (F1**2 - F2**2), -(F2**2) / (F1**2 - F2**2))
WAVELENGTHS = np.array([WAVELENGTH1, WAVELENGTH2])

# In order of preference. Precise clocks refer to the P(Y) codes; the C/A carrier is the quieter one on L1.
_PREFERRED = {
    "code1": "P1 C1W C1P C1Y C1 C1C CA C1X C1L C1S CB".split(),
    "code2": "P2 C2W C2P C2Y C2D C2 C2L C2X C2S C2C CC".split(),
    "phase1": "LA L1 L1C L1W L1P L1Y L1X L1L L1S LB".split(),
    "phase2": "L2 L2W L2P L2Y L2D L2L L2X L2S L2C LC".split(),
}
_LONGEST_GAP = 60.0  # s without phase, after which an ambiguity is not trusted to be the same


def combine(values: Array, band: Band) -> Array:
    """The combination of per-frequency `values` (2, ...). A frequency of weight zero may be missing."""
    return np.sum([weight * value for weight, value in zip(band, values, strict=True) if weight], axis=0)


def noise_growth(elevation: Array) -> Array:
    """Noise at an elevation (rad) relative to that at the zenith: twice as large at 10 deg, and level below 3 deg."""
    return np.sqrt(0.9 + 0.1 / np.sin(np.maximum(elevation, 0.05)) ** 2)


@dataclass(frozen=True, eq=False)
class Tracking:
    """GPS `code` and `phase`, each (2 frequencies, epochs, satellites) in m with NaN where there is none.

    `breaks` (epochs, satellites) marks where the phase may have a new ambiguity since that satellite's previous
    record: a loss-of-lock flag, a power failure or a gap. `signals` names the observation types that were chosen.
    """

    epochs: Array = field(repr=False)
    satellites: tuple[str, ...]
    code: Array = field(repr=False)
    phase: Array = field(repr=False)
    breaks: Array = field(repr=False)
    signals: dict[str, str]

    @property
    def interval(self) -> float:
        """The usual time between epochs, in s."""
        return float(np.median(times.seconds(self.epochs[1:], self.epochs[:-1])))

    def arc(self, start: Time | None = None, stop: Time | None = None, sampling: float | None = None) -> Self:
        """The epochs from `start` to `stop`, thinned to one in each `sampling` seconds. No break is lost."""
        start, stop = (self.epochs[k] if t is None else times.gps(t) for k, t in ((0, start), (-1, stop)))
        keep = np.flatnonzero((self.epochs >= start) & (self.epochs <= stop))
        if sampling is not None and not 0 < sampling < np.inf:
            raise InputError(f"sampling must be a positive number of seconds, not {sampling}")
        if sampling is not None:
            early = min(0.5, self.interval / 2)  # time tags may fall a few ms before the full second
            slots = np.floor((times.seconds(self.epochs[keep], times.GPS_EPOCH) + early) / sampling)
            keep = keep[np.unique(slots, return_index=True)[1]]
        if len(keep) < 2:
            raise InputError(
                f"fewer than two epochs lie between {times.label(start)} and {times.label(stop)}; "
                f"the observations run from {times.label(self.epochs[0])} to {times.label(self.epochs[-1])}"
            )
        breaks = np.diff(np.cumsum(self.breaks, axis=0)[keep], axis=0, prepend=0) > 0
        return replace(
            self, epochs=self.epochs[keep], code=self.code[:, keep], phase=self.phase[:, keep], breaks=breaks
        )


def select_signals(observations: Observations, signals: Mapping[str, str] | None = None, dual: bool = True) -> Tracking:
    """Pick the GPS code and phase on L1 and, if `dual`, on L2.

    Each is the most preferred type that has at least 80% as many values as the fullest one. `signals` overrides the
    choice, as in ``{"code1": "C1", "phase1": "L1"}``; its other keys are ``code2`` and ``phase2``.
    """
    columns = [k for k, name in enumerate(observations.satellites) if name[0] == "G"]
    epochs, rows = np.unique(observations.epochs, return_index=True)
    if len(epochs) < 2 or not columns:
        raise InputError("the observations must hold GPS satellites and at least two epochs")
    place = np.ix_(rows, np.array(columns))
    given = {str(role).lower(): str(kind).strip().upper() for role, kind in (signals or {}).items()}
    counts = {kind: n for kind, values in observations.values.items() if (n := np.isfinite(values[place]).sum())}
    if unknown := set(given) - set(_PREFERRED):
        raise InputError(f"unknown signal {min(unknown)!r}; the signals are {', '.join(_PREFERRED)}")
    for role, kind in given.items():
        if kind not in _PREFERRED[role] and kind[:2] != ("C" if "code" in role else "L") + role[-1]:
            raise InputError(f"{kind} cannot serve as {role}, which takes types such as {', '.join(_PREFERRED[role])}")
    chosen: dict[str, str] = {}
    code, phase = np.full((2, 2, len(epochs), len(columns)), np.nan)
    breaks = np.zeros(code.shape[1:], bool)
    if observations.power_failures is not None:
        breaks[observations.power_failures[rows]] = True
    for role in (role for role in _PREFERRED if dual or role[-1] == "1"):
        wanted, k = [given[role]] if role in given else _PREFERRED[role], int(role[-1]) - 1
        if not (present := [kind for kind in wanted if kind in counts]):
            raise InputError(f"the observations have no GPS {role} ({', '.join(wanted)}), only {', '.join(counts)}")
        kind = chosen[role] = next(x for x in present if counts[x] >= 0.8 * max(counts[y] for y in present))
        if role.startswith("code"):
            code[k] = observations.values[kind][place]
        else:
            phase[k] = observations.values[kind][place] * WAVELENGTHS[k]
            breaks |= (observations.lli[kind][place] & 1).astype(bool)

    tracking = Tracking(epochs, tuple(observations.satellites[k] for k in columns), code, phase, breaks, chosen)
    seen, t = np.isfinite(phase[: 2 if dual else 1]).all(axis=0), times.seconds(epochs, epochs[0])[:, None]
    last_seen = np.maximum.accumulate(np.where(seen, t, -np.inf), axis=0)
    breaks[1:] |= seen[1:] & (t[1:] - last_seen[:-1] > max(_LONGEST_GAP, 1.5 * tracking.interval))
    breaks[0] |= seen[0]
    return tracking
