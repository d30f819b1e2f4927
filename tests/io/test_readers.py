import numpy as np
import pytest

import odlib
from odlib import io, time


def test_grace_observations(flight):
    data = odlib.read(flight("grace-a-2007-080/graa0800.07o.gz"))
    assert (len(data.epochs), np.isfinite(data.values["L1"]).sum()) == (8640, 71922)
    assert (data.values["L1"][0, 0], data.lli["L1"][0, 0], data.lli["L1"][1, 0]) == (125648581.665, 5, 4)


@pytest.mark.parametrize("plain, compact", [("AJAC3550.21O", "AJAC3550.21D"), ("VLNS0010.22O", "VLNS0010.22D")])
def test_hatanaka_equals_plain(formats, plain, compact):
    a, b = (odlib.read(formats / "rinex_obs" / name) for name in (plain, compact))
    assert a.satellites == b.satellites and len(a.satellites) in (26, 18)
    np.testing.assert_equal(a.values, b.values)


def test_sp3_round_trip(tmp_path):
    rng = np.random.default_rng(0)
    positions, velocities = rng.normal(0, 1e7, (5, 2, 3)), rng.normal(0, 3e3, (5, 2, 3))
    positions[2, 1] = np.nan
    epochs = time.grid("2010-07-03T23:59:59.5", "2010-07-04T00:00:01.5", 0.5)
    flags = rng.random((2, 5, 2)) < 0.5
    orbits = io.Orbits(
        epochs, ("G05", "L09"), positions, rng.normal(0, 1e-4, (5, 2)), velocities, "IGS05", "GPS", *flags
    )
    io.write_sp3(tmp_path / "a.sp3", orbits, ["two\nlines"])
    back = odlib.read(tmp_path / "a.sp3")
    assert (back.satellites, back.frame) == (orbits.satellites, "IGS05") and np.array_equal(back.epochs, epochs)
    assert np.array_equal([back.predicted, back.maneuver], flags)
    for name, tolerance in (("positions", 5e-4), ("velocities", 5e-8), ("clocks", 5e-13)):
        np.testing.assert_allclose(getattr(back, name), getattr(orbits, name), rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    "content, cause", [(b"", "empty"), (b"hello", "not a format"), (b"\x1f\x8bxx", "decompressed")]
)
def test_unreadable_files_name_file_and_cause(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(odlib.InputError, match=f"file.*{cause}"):
        odlib.read(tmp_path / "file")
