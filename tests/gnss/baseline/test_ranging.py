from types import SimpleNamespace

import numpy as np
import pytest

import odlib
from odlib import InputError, time
from odlib.gnss.baseline import range_residuals, read_ranges


def test_real_k_band_ranges_agree_with_the_navigation_files(formats):
    def orbit(letter):
        listed = odlib.read(formats / f"grace_l1b/GNV1B_2003-09-14_{letter}_00.asc")
        positions = dict(zip(listed.epochs, listed.positions[:, 0], strict=True))
        return SimpleNamespace(epoch=listed.epochs[0], stop=listed.epochs[-1], at=positions)

    first, second, ranges = orbit("A"), orbit("B"), read_ranges(formats / "grace_l1b/KBR1B_2003-09-14_X_00.asc")
    for one in (first, second):  # these orbits are known only at their own epochs
        one.state = lambda when, one=one: np.array([one.at[t] for t in when])
    keep = np.isin(ranges.epochs, list(first.at))
    ranges = type(ranges)(
        *(getattr(ranges, name)[keep] for name in ("epochs", "range", "range_rate", "breaks", "flags"))
    )
    found = range_residuals(first, second, ranges)
    assert len(found.time) > 3 and np.ptp(ranges.range) > 1 and found.rms < 0.02


def test_a_table_gets_a_bias_for_each_arc(formation, tmp_path):
    first, second = formation.orbits
    when = time.shift(first.epoch, np.r_[0:100:10, 500:700:10])
    biases, signal = np.repeat([5.0, -7.0, 100.0], 10), 1e-3 * (-1) ** np.arange(30)
    values = np.linalg.norm((second.state(when) - first.state(when))[:, :3], axis=1) + biases + signal
    rows = [f"{t},{value / 1e3:.10f},{k // 20}" for k, (t, value) in enumerate(zip(when, values, strict=True))]
    (path := tmp_path / "ranges.csv").write_text("\n".join(["time,range_km,arc", *rows, ""]))
    found = range_residuals(first, second, read_ranges(path))
    assert found.biases == pytest.approx([5, -7, 100], abs=1e-6)
    assert found.residuals == pytest.approx(signal, abs=1e-6)
    assert found.rms == pytest.approx(1e-3 * np.sqrt(30 / 27), rel=1e-3)


def test_ranges_of_another_day_are_refused(formation, formats):
    with pytest.raises(InputError, match="no continuous arc of ranges"):
        range_residuals(*formation.orbits, read_ranges(formats / "grace_l1b/KBR1B_2003-09-14_X_00.asc"))
