"""Real data: GSI's stations 0759 and 3040, 3.3 km apart."""

import numpy as np
import pytest

import odlib
from odlib import InputError, gnss
from odlib.gnss.baseline import ground_baseline
from odlib.gnss.broadcast import Broadcast

HALF = "2005-04-02T00:29:45"
# The files' APPROX POSITION XYZ, which are good to some decimetres
HEADERS = np.array([[-3976219.5082, 3382372.5671, 3652512.9849], [-3978242.4348, 3382841.1715, 3649902.7667]])


@pytest.fixture(scope="module")
def stations(formats):
    first, second = (gnss.select_signals(odlib.read(formats / f"rinex_obs/{n}0920.05o")) for n in ("0759", "3040"))
    return first, second, Broadcast.of(odlib.read(formats / "rinex_nav/07590920.05n"))


def test_the_two_half_hours_are_fixed_and_agree(stations):
    first, second, products = stations
    halves = [ground_baseline(arc, second, products) for arc in (first.arc(stop=HALF), first.arc(start=HALF))]
    for half in halves:
        assert half.resolution.narrow.fixed.sum() >= 5 and np.nanmin(half.resolution.narrow.ratios) >= 3
        assert np.linalg.norm(half.vector - (HEADERS[1] - HEADERS[0])) < 0.3
    apart = np.linalg.norm(halves[0].vector - halves[1].vector)
    assert apart < 0.02 < np.linalg.norm(halves[0].floating - halves[1].floating)


def test_swapping_the_stations_turns_the_vector(stations):
    first, second, products = stations
    forth = ground_baseline(first, second, products, HEADERS[0])
    back = ground_baseline(second, first, products, HEADERS[0] + forth.vector)
    assert forth.vector == pytest.approx(-back.vector, abs=1e-3)


def test_bad_input(stations):
    first, second, products = stations
    with pytest.raises(InputError, match="no common epochs.*00:29:30.*00:29:59"):
        ground_baseline(first.arc(stop=HALF), second.arc(start=HALF), products)
    with pytest.raises(InputError, match="ITRF x, y, z in m"):
        ground_baseline(first, second, products, HEADERS[0] / 1e3)
