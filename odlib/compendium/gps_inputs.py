"""From the file parameters of a GPS flight notebook to tracking, products, spacecraft and reference orbit."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from odlib import io
from odlib import time as times
from odlib._typing import Array
from odlib.compendium.run import Run
from odlib.errors import InputError
from odlib.gnss import Products, Spacecraft, Tracking, select_signals
from odlib.sensors.positions import single_orbit

__all__ = ["GpsInputs", "read_gps_inputs"]

_GRACE_DAY = {
    "observations": "graa0800.07o.gz",
    "gps_orbits": "cod14193.sp3.gz",
    "gps_clocks": "cod14193.clk.gz",
    "antex": "igs05_1402.atx.gz",
    "navigation": "brdc0800.07n.gz",
    "reference": "GRAA_07_080.sp3.gz",
}
_LAST_STEP = 900.0  # s; a daily orbit file ends one step before midnight


@dataclass(frozen=True)
class GpsInputs:
    """What a GPS flight notebook works on. The `reference` orbit serves only to score.

    `navigation` is None unless the notebook has that parameter. `products` is None if a user gives only navigation.
    """

    tracking: Tracking
    products: Products | None
    spacecraft: Spacecraft
    reference: io.Orbits | None
    navigation: io.Navigation | None = None

    @property
    def output_times(self) -> Array:
        """Round GPS times across the arc for an orbit file, at the sampling but at most 30 s apart."""
        step = min(30.0, round(self.tracking.interval, 1) or self.tracking.interval)
        first, last = self.tracking.epochs[[0, -1]]
        day = first.astype("datetime64[D]")
        slack = min(0.1, step / 2)  # time tags may miss the full second by a few ms
        return times.grid(
            times.shift(day, -((slack - times.seconds(first, day)) // step) * step), times.shift(last, slack), step
        )


def read_gps_inputs(run: Run, dual: bool = True) -> GpsInputs:
    """Read what the run's parameters name. Without `observations` the GRACE-A day fills in; with them nothing does.

    The parameters are those of notebook 40. `dual` is whether L2 is needed as well as L1.
    """
    given = run.parameters

    def paths(name: str) -> list[Path]:
        if name not in given:
            return []
        if isinstance(given[name], list):
            return [run.input(f"{name}[{k}]", path) for k, path in enumerate(given[name])]
        if given[name] is not None:
            return [run.input(name, given[name])]
        # Clocks fit only the orbits that they were estimated with.
        own = given["observations"] is not None or (name == "gps_clocks" and given["gps_orbits"] is not None)
        return [] if own else [run.fetch(f"grace-a-2007-080/{_GRACE_DAY[name]}")]

    files = {name: paths(name) for name in _GRACE_DAY}
    precise = bool(files["gps_orbits"] or not files["navigation"])
    if missing := [name for name in ("gps_orbits", "antex") if precise and not files[name]]:
        raise InputError(f"with your own observations, also give {' and '.join(missing)}")
    observations = io.read_as(files["observations"][0], io.Observations)
    spacecraft = Spacecraft.of(given["spacecraft"] or _spacecraft_from_marker(run, observations.marker))
    products = Products.read(files["gps_orbits"], files["antex"][0], files["gps_clocks"]) if precise else None
    messages = [io.read_as(path, io.Navigation) for path in files["navigation"]]

    tracking = select_signals(observations, given.get("signals"), dual)
    start, stop = (_time(name, given[name]) for name in ("start", "stop"))
    first, last = tracking.arc(start, stop).epochs[[0, -1]]
    covered = products.cover(first, last, trim=_LAST_STEP) if products else (first, last)
    if products:
        products.cover(covered[0] if start is None else first, covered[1] if stop is None else last)
    tracking = tracking.arc(*covered, given["sampling"])
    if covered != (first, last):
        run.note(
            f"the arc is cut to {times.label(covered[0])} - {times.label(covered[1])}, which the GPS products cover"
        )
    if products and products.clocks is None:
        run.note("no clock file is given, so the clocks of the orbit file are interpolated, and weighted accordingly")

    reference = io.read_as(files["reference"][0], io.Orbits) if files["reference"] else None
    if reference is not None:
        try:
            single_orbit(reference, tracking.epochs[0], tracking.epochs[-1])
        except InputError as error:
            raise InputError(error.cause, files["reference"][0]) from error
    return GpsInputs(tracking, products, spacecraft, reference, io.Navigation.merge(messages) if messages else None)


def _spacecraft_from_marker(run: Run, marker: str) -> str:
    if not (match := re.fullmatch(r"grace[-_ ]?([ab])", marker.lower())):
        raise InputError("give spacecraft: grace-a, grace-b, or a mapping of mass, area and antenna_offset")
    run.note(f"the spacecraft is grace-{match[1]}, as the observation file's marker says")
    return f"grace-{match[1]}"


def _time(name: str, value: Any) -> Any:
    try:
        return None if value is None else times.gps(value)
    except InputError as error:
        raise InputError(f"parameter {name}: {error.cause}") from error
