"""The magnetic field against ppigrf and the test values of WMM2005."""

import datetime

import erfa
import numpy as np
import pandas as pd
import ppigrf
import pytest

from odlib import InputError, geomagnetic
from odlib.errors import SubstituteWarning


def local_axes(latitude, longitude):
    """Rows up, north and east."""
    up = np.stack([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1)
    east = np.stack([-np.sin(longitude), np.cos(longitude), 0 * longitude], -1)
    return np.stack([up, np.cross(up, east), east], -2)


@pytest.mark.parametrize("date, limit", [("1980-01-01", 1e-6), ("2007-03-21", 0.2), ("2026-08-01", 0.2)])
def test_igrf_matches_ppigrf(date, limit):
    """Between epochs ppigrf counts days where we count years, which differs by under a day."""
    latitude, longitude, radius = np.random.default_rng(0).uniform([-89, -180, 6400], [89, 180, 9000], (50, 3)).T
    up, south, east = np.squeeze(
        ppigrf.igrf_gc(radius, 90 - latitude, longitude, datetime.datetime.fromisoformat(date))
    )
    axes = local_axes(*np.radians([latitude, longitude]))
    ours = np.einsum("kij,kj->ik", axes, geomagnetic.load().field(date, 1e3 * radius[:, None] * axes[:, 0]))
    np.testing.assert_allclose(1e9 * ours, [up, -south, east], atol=limit, rtol=0)


def test_wmm2005_matches_its_test_declinations(flight, formats):
    model = geomagnetic.load(flight("models/WMM2005.COF"))
    rows = pd.read_csv(formats / "wmm" / "wmm2005_test_declinations.csv")
    assert set(rows.year) == {2006.0} and geomagnetic.load("wmm2005").name == model.name
    latitude, longitude = np.radians([rows.lat_deg, rows.lon_deg])
    points = erfa.gd2gc(erfa.WGS84, longitude, latitude, 1e3 * rows.height_km.to_numpy())
    _, north, east = np.einsum("kij,kj->ik", local_axes(latitude, longitude), model.field("2006-01-01", points))
    minutes = np.round(60 * rows.declination_deg)  # the values are whole minutes of arc, written as degrees
    np.testing.assert_allclose(minutes / 60, rows.declination_deg, atol=0.005, rtol=0)
    np.testing.assert_allclose(60 * np.degrees(np.arctan2(east, north)), minutes, atol=0.51, rtol=0)
    with pytest.raises(InputError, match="covers 2005 to 2010"):
        model.field("2011-01-01", points)


def test_gradient_matches_differences_even_at_the_pole():
    model, point = geomagnetic.load(), np.array([0, 0, 7e6])
    differences = (model.field("2020-01-01", point + np.eye(3)) - model.field("2020-01-01", point - np.eye(3))) / 2
    np.testing.assert_allclose(model.gradient("2020-01-01", point), differences, atol=1e-18)
    assert np.degrees(np.arcsin(model.dipole_axis("2020-01-01")[2])) == pytest.approx(80.6, abs=0.05)


def test_igrf_is_the_announced_substitute(monkeypatch, tmp_path):
    monkeypatch.delenv("ODLIB_MIRROR", raising=False)
    monkeypatch.setenv("ODLIB_CACHE", str(tmp_path))
    with pytest.warns(SubstituteWarning, match="IGRF"):
        assert geomagnetic.load("WMM2005").degree == 12


def test_bad_requests_are_refused():
    with pytest.raises(InputError, match="magnetic models"):
        geomagnetic.load("wmm2006")
    with pytest.raises(InputError, match="degrees 1 to 13"):
        geomagnetic.load(degree=14)
